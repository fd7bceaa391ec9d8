import assert from "node:assert/strict";
import { test } from "node:test";

import { formatExactTime, formatTime, parseTime } from "../assets/times.js";

test("times are written without leading zeros", () => {
  assert.deepEqual([0, 7.9, 600, 3723, 36_000].map(formatTime), ["0:00", "0:07", "10:00", "1:02:03", "10:00:00"]);
  assert.deepEqual([25, 25.54, 59.96].map(formatExactTime), ["0:25", "0:25.5", "1:00"]);
});

test("times are read as people type them", () => {
  assert.deepEqual(["85", " 1:25 ", "0:01:25.5", "1:25,5"].map(parseTime), [85, 85, 85.5, 85.5]);
  for (const text of ["", "soon", "-1", "1:", "1:2:3:4", "1e3"]) {
    assert.equal(parseTime(text), NaN, text);
  }
});
