import assert from "node:assert/strict";
import { test } from "node:test";

import { Meter } from "../assets/meter.js";
import { fakeClock } from "./fakes.js";

/** Feeds a meter at a steady rate, four times a second. */
function receive(meter, clock, bytesPerSecond, seconds) {
  for (let i = 0; i < 4 * seconds; i++) {
    clock.advance(250);
    meter.add(bytesPerSecond / 4);
  }
}

function assertNear(got, want) {
  assert.ok(Math.abs(got - want) < 0.02 * want, `got ${got}, want about ${want}`);
}

test("idle time does not lower the estimate", (t) => {
  const clock = fakeClock(t);
  const meter = new Meter();
  meter.requestStarted();
  receive(meter, clock, 100_000, 1);
  meter.requestEnded();
  clock.advance(60_000);
  assertNear(meter.bytesPerSecond(), 100_000);
});

test("the estimate follows a drop within a second", (t) => {
  const clock = fakeClock(t);
  const meter = new Meter();
  meter.requestStarted();
  receive(meter, clock, 1_000_000, 10);
  receive(meter, clock, 40_000, 1);
  assertNear(meter.bytesPerSecond(), 40_000);
});

test("old samples are merged without losing bytes, and the history is bounded", (t) => {
  const clock = fakeClock(t);
  const meter = new Meter();
  meter.requestStarted();
  receive(meter, clock, 4000, 6);
  assert.deepEqual(meter.history().map((sample) => sample.bytes), [6000, 6000, ...Array(12).fill(1000), 0]);

  receive(meter, clock, 4000, 600);
  assert.equal(meter.history().length, 27);
});

test("an outage is one sample, and keeps what was known before it", (t) => {
  const clock = fakeClock(t);
  const meter = new Meter();
  meter.requestStarted();
  receive(meter, clock, 4000, 0.25);
  receive(meter, clock, 0, 60);
  assert.deepEqual(meter.history().slice(0, -1), [{ bytes: 1000, seconds: 0.25 }, { bytes: 0, seconds: 60 }]);
});

for (const [discountsLatency, seconds] of [[false, 0.2], [true, 0.12]]) {
  test(`with discountsLatency ${discountsLatency}, a small request counts as ${seconds} s`, (t) => {
    const clock = fakeClock(t);
    const meter = new Meter();
    meter.discountsLatency = discountsLatency;
    meter.requestStarted();
    clock.advance(100);
    meter.responseStarted(0.1);
    clock.advance(100);
    meter.add(1000);
    assertNear(meter.history()[0].seconds, seconds);
  });
}

test("the round trip is a moving average", () => {
  const meter = new Meter();
  meter.responseStarted(1);
  meter.responseStarted(5);
  assert.equal(meter.roundTrip, 2);
});
