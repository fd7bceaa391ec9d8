/** @import { Meter } from "./meter.js" */

/** An answer that asking again will not change. Its message is for the viewer. */
export class Refused extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The server is there, but cannot read what was asked for. */
export class Broken extends Error {}

/**
 * Fetches, and throws unless the answer is good.
 * @param {string} url
 * @param {RequestInit} [options]
 */
export async function ask(url, options) {
  const response = await fetch(url, options);
  if (response.status === 410) {
    throw new Refused(410, "This link no longer works. Reload the page to see why.");
  } else if (response.status === 403) {
    throw new Refused(410, "This link needs a new code. Reload the page to ask for one.");
  } else if (response.status === 422) {
    throw new Refused(422, (await response.text()).trim());
  } else if (response.status === 409) {
    throw new Refused(409, "");
  } else if (response.status === 503 && response.headers.get("Retry-After") === "60") {
    throw new Broken();
  } else if (!response.ok) {
    throw new Error(`${response.status} ${response.statusText}`);
  }
  return response;
}

/** @param {number} seconds */
export function sleep(seconds) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

/**
 * Fetches JSON that may not have been made yet, for as long as that takes.
 * @param {string} url
 * @returns {Promise<any>}
 */
export async function insist(url) {
  for (let tries = 0; ; tries++) {
    try {
      return await (await ask(url)).json();
    } catch (error) {
      if (error instanceof Refused) {
        throw error;
      }
      await sleep(Math.min(1 + tries, 10));
    }
  }
}

/** A download is one metered request, whose progress can be watched. */
export class Download {
  received = 0;
  began = performance.now();
  /** When bytes last arrived. */
  #heard = performance.now();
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

  get hangs() {
    return performance.now() - this.#heard > 25_000;
  }

  abort() {
    this.#controller.abort();
  }

  /**
   * @param {Meter} meter
   * @param {Record<string, string>} [headers]
   */
  async #read(meter, headers) {
    meter.count(+1);
    try {
      const response = await ask(this.url, { headers, signal: this.#controller.signal });
      meter.answered((performance.now() - this.began) / 1000);
      const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader();
      const chunks = [];
      for (let chunk; (chunk = (await reader.read()).value); ) {
        chunks.push(chunk);
        meter.add(chunk.length);
        this.received += chunk.length;
        this.#heard = performance.now();
      }
      const all = new Uint8Array(this.received);
      chunks.reduce((offset, chunk) => (all.set(chunk, offset), offset + chunk.length), 0);
      return all;
    } finally {
      meter.count(-1);
    }
  }
}
