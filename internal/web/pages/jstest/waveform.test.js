import assert from "node:assert/strict";
import { test } from "node:test";

import { barHeights } from "../assets/waveform.js";

test("each bar has the loudest of its peaks, and silence stays visible", () => {
  const peaks = Array(40).fill(0);
  peaks[3] = 200;
  assert.deepEqual(barHeights(peaks, 0), [0.03, 1, ...Array(18).fill(0.03)]);
});

test("there is a bar for every six pixels, if there are enough peaks", () => {
  assert.equal(barHeights(Array(500).fill(1), 600).length, 100);
  assert.equal(barHeights(Array(5).fill(1), 600).length, 5);
});

test("a nearly silent recording is not scaled up", () => {
  assert.ok(barHeights([1], 600)[0] < 0.2);
});
