import assert from "node:assert/strict";
import { test } from "node:test";

import { Loader } from "../assets/loader.js";
import { SEGMENT_ROOM } from "../assets/steps.js";
import { UnreadableError } from "../assets/transfer.js";
import { FakeBuffer, fakeClock, fakeFetch, fakeMeter, newStep, newTrack, skipDelays } from "./fakes.js";

function newLoader(onFailure = () => {}) {
  return new Loader("/link", { currentTime: 0 }, onFailure);
}

test("what the probe has fetched is not fetched again", async (t) => {
  const urls = fakeFetch(t, (url) => new Response(url));
  const buffer = new FakeBuffer();
  const track = newTrack({ buffer });
  const loader = newLoader();
  await loader.probe([track]);
  await loader.load(track, newStep("video", 0, { rendition: "video-low" }));
  assert.deepEqual(urls, ["/link/video-low/0.m4s?play", "/link/video-low/init.mp4?play"]);
  assert.deepEqual(buffer.updates, [urls[1], urls[0]]);
});

test("a failure marks the loader offline until a segment arrives", async (t) => {
  const delays = skipDelays(t);
  let status = 502;
  fakeFetch(t, () => new Response("data", { status }));
  const onFailure = t.mock.fn();
  const loader = newLoader(onFailure);

  await loader.load(newTrack(), newStep("video", 0));
  assert.equal(loader.offline, true);
  status = 200;
  await loader.load(newTrack(), newStep("video", 0));
  assert.equal(loader.offline, false);
  assert.equal(onFailure.mock.calls.length, 1);
  assert.deepEqual(delays, [1000]);
});

test("a segment that the server cannot read is given up on the third try", async (t) => {
  skipDelays(t);
  fakeFetch(t, () => new Response("", { status: 503, headers: { "Retry-After": "60" } }));
  const loader = newLoader();
  const load = () => loader.load(newTrack(), newStep("video", 0));
  await load();
  await load();
  await assert.rejects(load(), UnreadableError);
});

test("a full buffer lowers the capacity, and is not an outage", async (t) => {
  skipDelays(t);
  fakeFetch(t, () => new Response("data"));
  const buffer = new FakeBuffer();
  buffer.appendBuffer = () => {
    throw new DOMException("", "QuotaExceededError");
  };
  const loader = newLoader();
  await loader.load(newTrack({ buffer }), newStep("video", 0));
  assert.equal(loader.capacity, 2 * SEGMENT_ROOM);
  assert.equal(loader.offline, false);
});

// A segment of 1 MB is due in 4 s, and has been downloading for 3 s at 50 KB a second.
const late = { speed: 1, ageMs: 3000, received: 0, bytesPerSecond: 50_000, least_bytes: 50_000, timedOut: false };

for (const [name, changes, abandoned] of [
  ["would be late", {}, true],
  ["has only begun", { ageMs: 1000 }, false],
  ["is nearly complete", { received: 950_000 }, false],
  ["will be in time", { bytesPerSecond: 1e6 }, false],
  ["is of the lowest rendition", { least_bytes: undefined }, false],
  ["is of a quality that the viewer chose", { speed: 0 }, false],
  ["has timed out", { speed: 0, timedOut: true }, true],
]) {
  test(`a download is ${abandoned ? "abandoned" : "kept"} if it ${name}`, (t) => {
    fakeClock(t);
    const { speed, ageMs, received, bytesPerSecond, least_bytes, timedOut } = { ...late, ...changes };
    const download = { began: performance.now() - ageMs, received, timedOut, abort: t.mock.fn() };
    const loader = newLoader();
    loader.meter = { ...fakeMeter(bytesPerSecond), add() {} };
    loader.inFlight.set(newTrack(), { step: newStep("video", 2, { bytes: 1e6, least_bytes }), download });
    loader.abandonSlow(speed);
    assert.equal(download.abort.mock.calls.length > 0, abandoned);
  });
}
