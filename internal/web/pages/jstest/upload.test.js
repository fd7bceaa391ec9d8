import assert from "node:assert/strict";
import { test } from "node:test";

import { RefusedError } from "../assets/transfer.js";
import { Uploader } from "../assets/upload.js";
import { skipDelays } from "./fakes.js";

const MiB = 1 << 20;
const file = new Blob([new Uint8Array(5 * MiB)]);
const lost = new Error("The server cannot be reached.");

/**
 * Returns an uploader, and a log of what its server was asked. failure is given the number of each
 * request, from 1, after that has taken effect. It may return an error to replace the answer.
 */
function setUp(t, failure = () => undefined) {
  const log = [];
  const sizes = [];

  function answer({ method, url, headers, body }) {
    if (method === "POST") {
      log.push("create");
      sizes.push(0);
      return { id: String(sizes.length - 1) };
    }
    const id = Number(url.split("/").at(-1));
    const offset = Number(headers["Upload-Offset"]);
    log.push(offset < 0 ? "ask" : `send ${offset / MiB}`);
    if (offset === sizes[id]) {
      sizes[id] += body.size;
    }
    return { offset: sizes[id] };
  }

  const uploader = new Uploader("/link", {}, async (request) => {
    const result = answer(request);
    const error = failure(log.length);
    if (error) {
      throw error;
    }
    return result;
  });
  return { upload: () => uploader.upload(file, () => {}), log, delays: skipDelays(t) };
}

test("a file goes in chunks of 2 MiB", async (t) => {
  const { upload, log } = setUp(t);
  assert.equal(await upload(), "0");
  assert.deepEqual(log, ["create", "send 0", "send 2", "send 4"]);
});

test("after a lost answer, the server says where to go on", async (t) => {
  const { upload, log } = setUp(t, (n) => n === 3 && lost);
  await upload();
  assert.deepEqual(log, ["create", "send 0", "send 2", "ask", "send 4"]);
});

test("an upload that the server has dropped begins again at once", async (t) => {
  const { upload, log, delays } = setUp(t, (n) => n === 3 && new RefusedError(404, ""));
  assert.equal(await upload(), "1");
  assert.deepEqual(log.slice(3), ["create", "send 0", "send 2", "send 4"]);
  assert.deepEqual(delays, [0]);
});

for (const [name, request, status] of [["a refused chunk", 2, 413], ["a 404 before there is an upload", 1, 404]]) {
  test(`${name} is not retried`, async (t) => {
    const { upload, log } = setUp(t, (n) => n === request && new RefusedError(status, ""));
    await assert.rejects(upload(), RefusedError);
    assert.equal(log.length, request);
  });
}

test("it gives up after five retries, and a later try resumes", async (t) => {
  const { upload, log, delays } = setUp(t, (n) => n >= 2 && n <= 7 && lost);
  await assert.rejects(upload(), lost);
  assert.deepEqual(delays, [500, 1000, 1500, 2000, 2500]);
  assert.equal(await upload(), "0");
  assert.deepEqual(log.slice(7), ["ask", "send 2", "send 4"]);
});

test("progress resets the count of failures", async (t) => {
  const { upload, delays } = setUp(t, (n) => [2, 3, 6].includes(n) && lost);
  await upload();
  assert.deepEqual(delays, [500, 1000, 500]);
});

test("a complete upload is not sent again", async (t) => {
  const { upload, log } = setUp(t);
  await upload();
  await upload();
  assert.deepEqual(log.slice(4), ["ask"]);
});

/** Returns a function that posts a form with a small file, and the URLs that it asks for. */
function setUpForm(formErrors) {
  const log = [];
  const small = new Blob(["sound"]);
  const uploader = new Uploader("", {}, async ({ url }) => {
    log.push(url);
    if (url === "/form" && formErrors.length > 0) {
      throw formErrors.shift();
    }
    return { id: "0", offset: small.size };
  });
  return { send: () => uploader.postWithFile("/form", {}, small, () => {}), log };
}

test("after the answer to a form is lost, only the form is sent again", async () => {
  const { send, log } = setUpForm([lost]);
  await assert.rejects(send(), lost);
  await send();
  assert.deepEqual(log, ["/uploads", "/uploads/0", "/form", "/form"]);
});

test("a form whose upload has gone uploads its file anew", async () => {
  const { send, log } = setUpForm([lost, new RefusedError(404, "")]);
  await assert.rejects(send(), lost);
  await send();
  assert.deepEqual(log.slice(3), ["/form", "/uploads", "/uploads/0", "/form"]);
});
