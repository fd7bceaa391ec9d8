import assert from "node:assert/strict";
import { test } from "node:test";

import { isWorthSkimming, nextPlace } from "../assets/skim.js";
import { timeRanges } from "./fakes.js";

/** Returns the seconds of the first places that are shown of a message of 320 s. */
function skimOrder(buffered, count) {
  const places = [];
  let shown = 0;
  for (let i = 0; i < count; i++) {
    shown = nextPlace(timeRanges(buffered), 320, shown);
    places.push(Math.round(shown));
  }
  return places;
}

test("skimming visits each buffered range, and then starts over", () => {
  assert.deepEqual(skimOrder([[0, 2], [100, 102], [200, 202]], 4), [100, 200, 0, 100]);
});

test("a long range has a place for every 32nd of the message", () => {
  assert.deepEqual(skimOrder([[0, 31]], 3), [10, 20, 0]);
});

test("a range that is too short, or that would end the message, is left out", () => {
  assert.deepEqual(skimOrder([[0, 2], [100, 101], [318, 320]], 2), [0, 0]);
  assert.equal(nextPlace(timeRanges([]), 320, 0), undefined);
});

test("skimming is offered for a long message, or for a shorter one with a long wait", () => {
  assert.equal(isWorthSkimming(120, 0), true);
  assert.equal(isWorthSkimming(119, 10), false);
  assert.equal(isWorthSkimming(30, 11), true);
  assert.equal(isWorthSkimming(29, 11), false);
  assert.equal(isWorthSkimming(NaN, 11), false);
});
