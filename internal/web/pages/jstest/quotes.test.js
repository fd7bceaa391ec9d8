import assert from "node:assert/strict";
import { test } from "node:test";

import { describePassage, parseFragment, parsePassage } from "../assets/passage.js";
import { arrangePieces } from "../assets/quotes.js";

// The recording is 10 s long. The first quote is of 100 to 101 s, and the second of 200 to 201 s.
for (const [name, positions, want] of [
  ["without quotes, the recording is one piece", [], ["0-10"]],
  ["a quote cuts the recording", [4], ["0-4", "100-101", "4-10"]],
  ["quotes play in the order of their positions", [7, 2], ["0-2", "200-201", "2-7", "100-101", "7-10"]],
  ["quotes at one position keep their order", [0, 0], ["100-101", "200-201", "0-10"]],
  ["a quote past the end comes last", [99], ["0-10", "100-101"]],
  ["a moment before a quote joins the piece after it", [0.05], ["100-101", "0-10"]],
]) {
  test(name, () => {
    const quotes = positions.map((at_s, i) => ({ at_s, from_s: 100 * (i + 1), to_s: 100 * (i + 1) + 1 }));
    assert.deepEqual(arrangePieces(quotes, 10).map(({ from, to }) => `${from}-${to}`), want);
  });
}

test("a marked passage ends after it starts, and within the message", () => {
  assert.deepEqual(parsePassage("0:25", "0:42.5", NaN), { from: 25, to: 42.5 });
  assert.deepEqual(parsePassage("0:25", "9:00", 30.004), { from: 25, to: 30 });
  assert.equal(parsePassage("0:25", "0:25", 60), undefined);
  assert.equal(parsePassage("1:10", "1:20", 60), undefined);
  assert.equal(parsePassage("", "0:25", 60), undefined);
});

test("a media fragment may leave out either time", () => {
  assert.deepEqual(parseFragment("#t=npt:0:25,42.5"), { from: 25, to: 42.5 });
  assert.deepEqual(parseFragment("#t=25"), { from: 25, to: 0 });
  assert.deepEqual(parseFragment("#t=,42"), { from: 0, to: 42 });
  assert.equal(parseFragment("#t="), undefined);
  assert.equal(parseFragment("#comment"), undefined);
});

test("a passage is described by its author's name, or else the address", () => {
  const author = "Bob <bob@example.org>";
  assert.equal(describePassage({ author }), "Bob");
  assert.equal(describePassage({ author, unverified: true, quote: true }), "Quote from Bob (not verified)");
  assert.equal(describePassage({ author: "<bob@example.org>", quote: true }), "Quote from <bob@example.org>");
  assert.equal(describePassage({ author, quote: true, gone: true }), "The quote from Bob is no longer available");
  assert.equal(describePassage({ author, gone: true }), "This part is no longer available");
});
