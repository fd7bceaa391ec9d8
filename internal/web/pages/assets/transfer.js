/** @import { Meter } from "./meter.js" */

/** A download is given up after this long without data. */
const IDLE_TIMEOUT_MS = 25_000;
const MAX_RETRY_DELAY_S = 10;

/** A RefusedError is an answer that a retry will not change. Its message is for the viewer. */
export class RefusedError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** An UnreadableError means that the server is up, but cannot read what was requested. */
export class UnreadableError extends Error {}

/** @param {unknown} error */
export function errorName(error) {
  return error instanceof Error ? error.name : "";
}

/** @param {number} seconds */
export function sleep(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

/**
 * Fetches, and throws unless the status is a success.
 * @param {string} url
 * @param {RequestInit} [options]
 */
export async function fetchOK(url, options) {
  const response = await fetch(url, options);
  switch (response.status) {
    case 403:
      throw new RefusedError(410, "This link needs a new code. Reload the page to ask for one.");
    case 409:
      throw new RefusedError(409, "");
    case 410:
      throw new RefusedError(410, "This link no longer works. Reload the page to see why.");
    case 422:
      throw new RefusedError(422, (await response.text()).trim());
  }
  // The server marks damage by a long Retry-After, and an outage by a short one.
  if (response.status === 503 && response.headers.get("Retry-After") === "60") {
    throw new UnreadableError();
  }
  if (!response.ok) {
    throw new Error(`${response.status} ${response.statusText}`);
  }
  return response;
}

/**
 * Fetches JSON that the server may not have made yet, for as long as that takes.
 * @param {string} url
 * @returns {Promise<any>}
 */
export async function fetchJSONWithRetry(url) {
  for (let attempt = 1; ; attempt++) {
    try {
      const response = await fetchOK(url);
      return await response.json();
    } catch (error) {
      if (error instanceof RefusedError) {
        throw error;
      }
      await sleep(Math.min(attempt, MAX_RETRY_DELAY_S));
    }
  }
}

/** A Download is one request that reports its progress to a meter. */
export class Download {
  received = 0;
  began = performance.now();

  #lastDataAt = performance.now();
  #controller = new AbortController();

  /**
   * @param {string} url
   * @param {Meter} meter
   * @param {Record<string, string>} [headers]
   */
  constructor(url, meter, headers) {
    this.url = url;
    this.bytes = this.#read(meter, headers);
  }

  get timedOut() {
    return performance.now() - this.#lastDataAt > IDLE_TIMEOUT_MS;
  }

  abort() {
    this.#controller.abort();
  }

  /**
   * @param {Meter} meter
   * @param {Record<string, string>} [headers]
   */
  async #read(meter, headers) {
    meter.requestStarted();
    try {
      const response = await fetchOK(this.url, { headers, signal: this.#controller.signal });
      meter.responseStarted((performance.now() - this.began) / 1000);
      const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader();
      const chunks = [];
      for (;;) {
        const { value: chunk } = await reader.read();
        if (!chunk) {
          return concatenate(chunks, this.received);
        }
        chunks.push(chunk);
        meter.add(chunk.length);
        this.received += chunk.length;
        this.#lastDataAt = performance.now();
      }
    } finally {
      meter.requestEnded();
    }
  }
}

/**
 * @param {Uint8Array[]} chunks
 * @param {number} length
 */
function concatenate(chunks, length) {
  const bytes = new Uint8Array(length);
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}
