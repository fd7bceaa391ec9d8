import assert from "node:assert/strict";
import { test } from "node:test";

import { Pacer } from "../assets/pacer.js";
import { fakeClock, fakeMeter, newPlan, newTrack, playerState } from "./fakes.js";

function setUp(changes) {
  const state = playerState(changes);
  const element = { currentTime: 0, paused: false, playbackRate: 1, readyState: 4, HAVE_FUTURE_DATA: 3 };
  return { state, element, pacer: new Pacer(element, () => state) };
}

const longWait = newPlan([], { wait_s: 40 });

for (const [name, changes, plan, starved, wait] of [
  ["a starved player waits as long as the plan says", {}, longWait, true, 40],
  ["a player that has something to play goes on", {}, longWait, false, 0],
  ["a short wait is not worth holding for", {}, newPlan([], { wait_s: 2 }), true, 0],
  ["trick play does not wait", { trickPlay: {} }, longWait, true, 0],
  ["there is no wait when the buffer cannot grow", { capacity: 0 }, longWait, true, 0],
  ["before Play, the wait is known even then", { capacity: 0, playPressed: false }, longWait, true, 40],
]) {
  test(name, () => {
    const { pacer, element } = setUp(changes);
    pacer.follow(plan, starved);
    assert.equal(pacer.wait, wait);
    assert.equal(element.playbackRate, wait > 0 ? 0 : 1);
  });
}

test("a viewer who has declined to wait is not held", () => {
  const { pacer } = setUp();
  pacer.waitDeclined = true;
  pacer.follow(longWait, true);
  assert.equal(pacer.wait, 0);
});

test("a wait counts down smoothly, and ends at the chosen speed", () => {
  const { pacer, element } = setUp();
  pacer.speed = 2;
  pacer.follow(longWait, true);
  pacer.follow(newPlan([], { wait_s: 89 }), false);
  assert.equal(Math.round(pacer.wait), 49);
  pacer.follow(newPlan([]), false);
  assert.equal(element.playbackRate, 2);
});

test("skimming and stopping both override a wait", () => {
  for (const changes of [{ skimming: true }, { stopped: true }]) {
    const { pacer, element } = setUp(changes);
    pacer.hold(40);
    assert.equal(element.playbackRate, 1);
  }
});

test("a missing slide holds the playhead", () => {
  const { pacer, element } = setUp({ position: 6, slides: { playableUntil: () => 6 } });
  pacer.applyRate();
  assert.equal(pacer.starved, true);
  assert.equal(element.playbackRate, 0);
});

/** Plays speech that is buffered for 4 s from the start into its pause at 1 s. */
function playIntoPause(t, pauses, changes) {
  const clock = fakeClock(t);
  const player = setUp({ tracks: [newTrack({ buffered: [[0, 4]] })], meter: fakeMeter(20_000), ...changes });
  player.pacer.follow(newPlan([], { pauses_s: pauses }), false);
  player.pacer.tick();
  player.element.currentTime = 0.96;
  clock.advance(960);
  return player;
}

for (const [name, pauses, changes, stretches] of [
  ["the next phrase is incomplete", [1, 5], {}, true],
  ["the next phrase ends too near the end of the buffer", [1, 3.8], {}, true],
  ["the next phrase is buffered", [1, 3], {}, false],
  ["the sound after it goes on too long to be speech", [1, 20], {}, false],
  ["the connection is fast", [1, 5], { meter: fakeMeter(1e6) }, false],
  ["the viewer is skimming", [1, 5], { skimming: true }, false],
  ["the timer has missed it", [0.5, 5], {}, false],
]) {
  test(`a pause is ${stretches ? "" : "not "}stretched if ${name}`, (t) => {
    const { pacer, element } = playIntoPause(t, pauses, changes);
    assert.equal(pacer.stretching, stretches);
    assert.equal(element.playbackRate, stretches ? 0 : 1);
  });
}

test("a stretched pause ends when the phrase has arrived", (t) => {
  const { pacer, element, state } = playIntoPause(t, [1, 5]);
  pacer.tick();
  assert.equal(element.playbackRate, 0);
  state.tracks = [newTrack({ buffered: [[0, 6]] })];
  pacer.tick();
  assert.equal(element.playbackRate, 1);
});
