import assert from "node:assert/strict";
import { test } from "node:test";

import { FakeBuffer, newTrack } from "./fakes.js";

test("times map to segments of equal length", () => {
  const track = newTrack({ end_s: 59 });
  assert.deepEqual([0, 1.99, 1.9999999, 2, 1000].map((time) => track.segmentAt(time)), [0, 0, 1, 1, 29]);
  assert.deepEqual([0, 29, 30].map((segment) => track.startOf(segment)), [0, 58, 59]);
});

test("a reply has segments of any length, and an initialisation section for each passage", () => {
  const track = newTrack({ starts_s: [0, 0.5, 3], segments: 3, end_s: 4, joints: [0, 2] });
  assert.deepEqual([0.4, 0.5, 3.5, 9].map((time) => track.segmentAt(time)), [0, 1, 2, 2]);
  assert.deepEqual([1, 3].map((segment) => track.startOf(segment)), [0.5, 4]);
  assert.deepEqual([1, 2].map((segment) => track.initName("v", segment)), ["v/init.mp4", "v/init2.mp4"]);
});

test("only whole segments count as buffered, within a tolerance", () => {
  const track = newTrack({ buffered: [[0.005, 3.995], [10, 13], [58, 60]] });
  assert.deepEqual(track.bufferedSegments(), [0, 1, 5, 29]);
  assert.deepEqual([0, 7, 10, 12.5, 59].map((position) => track.firstMissing(position)), [2, 3, 6, 6, 30]);
});

test("an initialisation section is appended only when the rendition changes", async () => {
  const buffer = new FakeBuffer([[0, 6]]);
  const track = newTrack({ buffer });
  const encoder = new TextEncoder();
  for (const [segment, rendition] of ["low", "low", "high"].entries()) {
    await track.append(rendition, segment, encoder.encode(rendition), encoder.encode(`#${segment}`));
  }
  assert.deepEqual(buffer.updates, ["low", "#0", "#1", "high", "#2"]);
  assert.equal(track.bufferedBytes(), 6);
  assert.equal(track.bytesAhead(2), 4);
});

test("trimming keeps half a minute, and updates take turns", async () => {
  const buffer = new FakeBuffer([[0, 60]]);
  const track = newTrack({ buffer });
  await Promise.all([track.trim(20), track.trim(41), track.clear()]);
  assert.deepEqual(buffer.updates, ["remove 0 to 9.99", "remove 0 to Infinity"]);
});
