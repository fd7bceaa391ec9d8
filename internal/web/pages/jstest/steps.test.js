import assert from "node:assert/strict";
import { test } from "node:test";

import * as steps from "../assets/steps.js";
import { fakeMeter, newPlan, newStep, newTrack, playerState } from "./fakes.js";

/** Returns the choice for a video that is buffered up to a time, like "video-high 3". */
function choice(bufferedUntil, changes) {
  const video = newTrack({ buffered: [[0, bufferedUntil]] });
  const step = steps.chooseSegment(playerState({ tracks: [video], ...changes }), video);
  return step ? `${step.rendition} ${step.segment}` : "nothing";
}

const plan = newPlan([0, 1, 2, 3].map((segment) => newStep("video", segment)));
const failing = { plansFail: true };

for (const [name, bufferedUntil, changes, want] of [
  ["the first missing segment is fetched as planned", 4, { plan }, "video-high 2"],
  ["a segment that the plan leaves out waits", 8, { plan }, "nothing"],
  ["a plan that is on its way is waited for", 0, {}, "nothing"],
  ["the start is fetched before Play", 2, { plan, playPressed: false }, "video-high 1"],
  ["no more than the start is fetched before Play", 4, { plan, playPressed: false }, "nothing"],
  ["the plan says how far ahead to fetch", 4, { plan: { ...plan, ahead_s: 4 } }, "nothing"],
  ["a full buffer stops fetching", 4, { plan, capacity: steps.SEGMENT_ROOM }, "nothing"],
  ["skimming ignores an ordinary plan", 4, { plan, skimming: true }, "nothing"],
  ["without plans, the lowest rendition is fetched", 0, failing, "video-low 0"],
  ["without plans, only what is urgent is fetched", 2, failing, "nothing"],
  ["without plans, each arrival extends the lead", 2, { ...failing, arrivedWithoutPlan: 1 }, "video-low 1"],
  ["without plans, a higher speed extends the lead", 2, { ...failing, speed: 2 }, "video-low 1"],
  ["without plans, a stretched pause is urgent", 10, { ...failing, stretching: true }, "video-low 5"],
  ["nothing follows the last segment", 60, { ...failing, position: 59 }, "nothing"],
]) {
  test(name, () => assert.equal(choice(bufferedUntil, changes), want));
}

test("a track waits while another lacks an earlier segment", () => {
  const video = newTrack({ buffered: [[0, 6]] });
  const behind = playerState({ plan, tracks: [video, newTrack({ kind: "audio", buffered: [[0, 2]] })] });
  const close = playerState({ plan, tracks: [video, newTrack({ kind: "audio", buffered: [[0, 4]] })] });
  assert.equal(steps.chooseSegment(behind, video), undefined);
  assert.equal(steps.chooseSegment(close, video).segment, 3);
});

test("a preview is fetched in the plan's order, without what has arrived", () => {
  const preview = newPlan([0, 15, 7].map((segment) => newStep("video", segment)), { preview: true });
  assert.equal(choice(2, { plan: preview, skimming: true }), "video-high 15");
});

test("a presentation's step waits for its time", () => {
  const timed = { plan: newPlan([newStep("video", 0, { at_s: 2 })]), slides: {} };
  assert.equal(choice(0, { ...timed, planAgeMs: 1999 }), "nothing");
  assert.equal(choice(0, { ...timed, planAgeMs: 2000 }), "video-high 0");
});

test("a slide waits until it is among the next two steps, and is fetched until it has its bytes", () => {
  const slide = newStep("slide", 4, { from: 500, bytes: 1000 });
  const chosen = (bufferedUntil, slideBytes) => steps.chooseSlide(playerState({
    tracks: [newTrack({ buffered: [[0, bufferedUntil]] })],
    plan: newPlan([newStep("video", 0), newStep("video", 1), slide]),
    slides: { bytes: () => slideBytes },
  }));
  assert.equal(chosen(0, 0), undefined);
  assert.equal(chosen(2, 1499), slide);
  assert.equal(chosen(2, 1500), undefined);
});

const complete = [newTrack({ buffered: [[0, 60]] })];

for (const [name, changes, want] of [
  ["while a segment is due", {}, true],
  ["when all has arrived", { tracks: complete }, false],
  ["during a wait", { tracks: complete, waiting: true }, true],
  ["while skimming", { tracks: complete, skimming: true }, true],
  ["while a presentation plays", { slides: {}, plan: newPlan([]) }, true],
  ["for a paused presentation with nothing to do", { slides: {}, plan: newPlan([]), paused: true }, false],
]) {
  test(`needsPlan is ${want} ${name}`, () => assert.equal(steps.needsPlan(playerState(changes)), want));
}

test("a slow connection plans ahead only when the plan runs out", () => {
  const meter = fakeMeter(10_000);
  assert.equal(steps.shouldPlanAhead(playerState({ plan })), true);
  assert.equal(steps.shouldPlanAhead(playerState({ plan, meter })), false);
  assert.equal(steps.shouldPlanAhead(playerState({ plan: newPlan(plan.steps.slice(2)), meter })), true);
});

test("conversion is awaited only for an incomplete track that has no step", () => {
  const empty = newPlan([], { making: true });
  assert.equal(steps.awaitsConversion(playerState(), empty), true);
  assert.equal(steps.awaitsConversion(playerState(), newPlan([])), false);
  assert.equal(steps.awaitsConversion(playerState(), { ...plan, making: true }), false);
  assert.equal(steps.awaitsConversion(playerState({ tracks: complete }), empty), false);
});

test("a stream is fully loaded when it has tracks, and all are complete and idle", () => {
  assert.equal(steps.isFullyLoaded(playerState({ tracks: complete })), true);
  assert.equal(steps.isFullyLoaded(playerState({ tracks: [] })), false);
  assert.equal(steps.isFullyLoaded(playerState()), false);
  assert.equal(steps.isFullyLoaded(playerState({ tracks: complete, inFlight: new Map([[complete[0], {}]]) })), false);
});
