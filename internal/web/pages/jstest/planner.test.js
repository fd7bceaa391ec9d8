import assert from "node:assert/strict";
import { test } from "node:test";

import { Planner, buildReport, planLifetimeMs } from "../assets/planner.js";
import { RefusedError } from "../assets/transfer.js";
import { fakeClock, fakeFetch, fakeMeter, newPlan, newStep, newTrack, playerState, timeRanges } from "./fakes.js";

const plan = newPlan([newStep("video", 0)]);

/** Returns a planner whose server answers with the status that server.status has. */
function setUp(t) {
  const server = { status: 200 };
  fakeFetch(t, () => new Response(JSON.stringify(plan), server));
  return { planner: new Planner("/link"), clock: fakeClock(t), server };
}

test("a plan serves for its lifetime, which counts from the request", async (t) => {
  const { planner, clock } = setUp(t);
  const answer = planner.request({}, 1000);
  clock.advance(999);
  assert.deepEqual(await answer, plan);
  assert.equal(planner.ageMs, 999);
  assert.equal(planner.isDue, false);
  clock.advance(1);
  assert.equal(planner.isDue, true);
});

test("renewWithin only shortens the lifetime", async (t) => {
  const { planner, clock } = setUp(t);
  await planner.request({}, 1000);
  planner.renewWithin(250);
  planner.renewWithin(5000);
  clock.advance(250);
  assert.equal(planner.isDue, true);
});

test("a plan that was in flight during a discard is dropped", async (t) => {
  const { planner } = setUp(t);
  const answer = planner.request({}, 1000);
  planner.discard();
  assert.equal(await answer, undefined);
  assert.equal(planner.plan, undefined);
  assert.equal(planner.isDue, true);
});

test("one slow plan is stale, and the second in a row is used", async (t) => {
  const { planner, clock } = setUp(t);
  for (const want of [undefined, plan]) {
    const answer = planner.request({}, 1000);
    clock.advance(2500);
    assert.equal(planner.failing, true);
    assert.deepEqual(await answer, want);
    assert.equal(planner.failing, false);
  }
});

test("an error drops the plan and counts as failing at once", async (t) => {
  const { planner, server } = setUp(t);
  await planner.request({}, 1000);
  server.status = 500;
  assert.equal(await planner.request({}, 1000), undefined);
  assert.equal(planner.plan, undefined);
  assert.equal(planner.failing, true);
});

test("a refusal is thrown", async (t) => {
  const { planner, server } = setUp(t);
  server.status = 410;
  await assert.rejects(planner.request({}, 1000), RefusedError);
});

test("a slow connection plans less often, unless the viewer is waiting", () => {
  const meter = fakeMeter(10_000);
  assert.equal(planLifetimeMs(playerState()), 1000);
  assert.equal(planLifetimeMs(playerState({ meter })), 3000);
  assert.equal(planLifetimeMs(playerState({ meter, waiting: true })), 1000);
});

test("the report has what is buffered and what is in flight", () => {
  const video = newTrack({ buffered: [[0, 2], [10, 14], [40, 42]] });
  const inFlight = new Map([[video, { step: newStep("video", 7), download: { received: 300 } }]]);
  const state = playerState({ tracks: [video], position: 11, inFlight });
  const played = timeRanges([[0, 1.8], [10, 11]]);
  assert.deepEqual(buildReport(state, false, played), {
    transfers: [],
    position_s: 11,
    watched_s: 3,
    speed: 1,
    next: { video: 8 },
    held: { video: [20] },
    waiting: false,
    skim: false,
    pending_bytes: 700,
    startup_s: 0,
    buffer_bytes: 48e6,
  });
  assert.deepEqual(buildReport({ ...state, skimming: true }, false, played).held, { video: [0, 20] });
});

test("a starved player allows less time for a sharp start once Play is pressed", () => {
  const startup = (playPressed) => buildReport(playerState({ playPressed }), true, timeRanges([])).startup_s;
  assert.equal(startup(false), 0.6);
  assert.equal(startup(true), 0.3);
});

test("a presentation's report has its slides and its trick play", () => {
  const slides = { report: () => ({ 2: 900 }), pendingBytes: () => 400 };
  const trickPlay = { from_s: 8, stride_s: 8, glance_s: 1.5 };
  const report = buildReport(playerState({ slides, trickPlay }), false, timeRanges([]));
  assert.deepEqual(report.slides, { 2: 900 });
  assert.equal(report.pending_bytes, 400);
  assert.equal(report.winding, trickPlay);
  assert.equal(report.round_trip_s, 0.05);
});
