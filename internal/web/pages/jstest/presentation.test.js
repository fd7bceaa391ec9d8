import assert from "node:assert/strict";
import { test } from "node:test";

import { Meter } from "../assets/meter.js";
import { trickPlayAt } from "../assets/showbar.js";
import { Slides } from "../assets/slides.js";
import { fakeFetch, replace, skipDelays } from "./fakes.js";

test("trick play goes on until either end", () => {
  assert.deepEqual(trickPlayAt(8, 8, 60), { trickPlay: { from_s: 8, stride_s: 8, glance_s: 1.5 }, seekTo: 8 });
  assert.deepEqual(trickPlayAt(-3, -8, 60), { seekTo: 0 });
  assert.deepEqual(trickPlayAt(59, 8, 60), {});
  assert.deepEqual(trickPlayAt(8, 0, 60), {});
});

/** Returns two slides of 20 s each. Each has 100 bytes, of which 40 are its first scan. */
function newSlides(t) {
  skipDelays(t);
  replace(t, globalThis, "Image", class {
    async decode() {}
  });
  const items = [0, 1].map((source) => ({ source, kind: "picture", start_s: 20 * source, end_s: 20 * source + 20 }));
  return new Slides({ items, pieces: [{ scans: [40, 100] }, { scans: [40, 100] }] }, "/link");
}

function serveRange(url, { headers }) {
  const [first, last] = headers.Range.match(/\d+/g).map(Number);
  return new Response(new Uint8Array(last - first + 1));
}

test("a slide can be shown from its first scan on", async (t) => {
  fakeFetch(t, serveRange);
  const slides = newSlides(t);
  await slides.load(0, 39, 0, new Meter());
  assert.equal(slides.playableUntil(0), 0);

  const loading = slides.load(0, 50, 0, new Meter());
  assert.equal(slides.pendingBytes(), 11);
  assert.deepEqual(slides.report(), { 0: 50 });
  await loading;
  assert.equal(slides.playableUntil(0), 20);
});

test("a whole file in answer to a range replaces what had arrived", async (t) => {
  let answer = serveRange;
  fakeFetch(t, (url, options) => answer(url, options));
  const slides = newSlides(t);
  await slides.load(0, 40, 0, new Meter());
  answer = () => new Response(new Uint8Array(100));
  await slides.load(0, 60, 0, new Meter());
  assert.equal(slides.bytes(0), 100);
});

test("without a plan, whole slides are fetched ten seconds ahead", async (t) => {
  fakeFetch(t, serveRange);
  const slides = newSlides(t);
  await slides.loadNext(0, new Meter());
  await slides.loadNext(9, new Meter());
  assert.deepEqual(slides.report(), { 0: 100 });
  await slides.loadNext(10, new Meter());
  assert.deepEqual(slides.report(), { 0: 100, 1: 100 });
});
