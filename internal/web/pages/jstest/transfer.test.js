import assert from "node:assert/strict";
import { test } from "node:test";

import { RefusedError, UnreadableError, fetchJSONWithRetry, fetchOK } from "../assets/transfer.js";
import { fakeFetch, skipDelays } from "./fakes.js";

for (const [status, retryAfter, type, message] of [
  [403, "", RefusedError, /needs a new code/],
  [409, "", RefusedError, /^$/],
  [410, "", RefusedError, /no longer works/],
  [422, "", RefusedError, /^The reason\.$/],
  [503, "60", UnreadableError, /^$/],
  [503, "5", Error, /^503/],
]) {
  test(`status ${status} with Retry-After "${retryAfter}" throws ${type.name}`, async (t) => {
    fakeFetch(t, () => new Response("The reason.\n", { status, headers: { "Retry-After": retryAfter } }));
    const error = await fetchOK("/link").catch((thrown) => thrown);
    assert.equal(error.constructor, type);
    assert.match(error.message, message);
  });
}

test("JSON is retried with a delay that grows to ten seconds", async (t) => {
  const delays = skipDelays(t);
  fakeFetch(t, () => new Response("[1]", { status: delays.length < 12 ? 503 : 200 }));
  assert.deepEqual(await fetchJSONWithRetry("/link"), [1]);
  assert.deepEqual(delays.map((ms) => ms / 1000), [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10]);
});

test("a refusal ends the retries", async (t) => {
  fakeFetch(t, () => new Response("", { status: 410 }));
  await assert.rejects(fetchJSONWithRetry("/link"), RefusedError);
});
