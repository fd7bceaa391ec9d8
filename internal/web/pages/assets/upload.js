// Resumable uploads. A file goes in chunks, and the server answers each with how much it has.

import { RefusedError, sleep } from "./transfer.js";

/**
 * @typedef {object} Request
 * @property {string} method
 * @property {string} url
 * @property {Record<string, string>} headers
 * @property {Blob | string} body
 * @property {(sentBytes: number) => void} [onProgress]
 * @property {number} [timeoutMS] How long it may go without progress.
 */

const CHUNK_BYTES = 2 << 20;
const MAX_RETRIES = 5;
const RETRY_STEP_S = 0.5;
/** A request is given up after this long without progress. */
const IDLE_TIMEOUT_MS = 60_000;
/** The server may take this long to scan a file for viruses, and to answer. */
const SCAN_TIMEOUT_MS = 32 * 60_000;
/** A request with this offset carries no data. The server answers it with the right offset. */
const UNKNOWN_OFFSET = -1;

/** An Uploader sends files, and the forms that they belong to. */
export class Uploader {
  #base;
  #headers;
  #send;
  /** @type {WeakMap<Blob, string>} The ID of each upload that has begun, so that another try resumes it. */
  #ids = new WeakMap();
  /** @type {WeakSet<Blob>} The files whose form has been posted. */
  #posted = new WeakSet();

  /**
   * @param {string} base The path that has /uploads below it.
   * @param {Record<string, string>} [headers] Sent with every request.
   * @param {(request: Request) => Promise<any>} [send]
   */
  constructor(base, headers = {}, send = sendRequest) {
    this.#base = base;
    this.#headers = headers;
    this.#send = send;
  }

  /**
   * Posts a value as JSON, and returns the answer.
   * @param {string} url
   * @param {object} value
   */
  post(url, value) {
    return this.#send({ method: "POST", url, headers: this.#headers, body: JSON.stringify(value) });
  }

  /**
   * Uploads a file, posts the form that it belongs to, and returns the answer. A second try starts with the form. If
   * only the answer was lost, the server then repeats that, and nothing is sent twice.
   * @param {string} url
   * @param {object} fields
   * @param {Blob} file
   * @param {(fraction: number) => void} onProgress
   */
  async postWithFile(url, fields, file, onProgress) {
    if (this.#posted.has(file)) {
      try {
        return await this.#postForm(url, fields, file, onProgress);
      } catch (error) {
        if (!(error instanceof RefusedError && error.status === 404)) {
          throw error;
        }
        this.#posted.delete(file);
        this.#ids.delete(file);
      }
    }
    await this.upload(file, onProgress);
    this.#posted.add(file);
    return this.#postForm(url, fields, file, onProgress);
  }

  /**
   * @param {string} url
   * @param {object} fields
   * @param {Blob} file
   * @param {(fraction: number) => void} onProgress
   */
  #postForm(url, fields, file, onProgress) {
    onProgress(1);
    const body = JSON.stringify({ ...fields, upload: this.#ids.get(file) });
    return this.#send({ method: "POST", url, headers: this.#headers, body, timeoutMS: SCAN_TIMEOUT_MS });
  }

  /**
   * @param {Blob} file
   * @param {(fraction: number) => void} onProgress
   * @returns {Promise<string>} The upload's ID.
   */
  async upload(file, onProgress) {
    let offset = UNKNOWN_OFFSET;
    let failures = 0;
    while (offset < file.size) {
      try {
        if (!this.#ids.has(file)) {
          const { id } = await this.post(`${this.#base}/uploads`, { size: file.size });
          this.#ids.set(file, id);
          offset = 0;
        }
        const received = await this.#sendChunk(file, offset, onProgress);
        if (offset !== UNKNOWN_OFFSET && received > offset) {
          failures = 0;
        }
        offset = received;
      } catch (error) {
        failures++;
        await this.#prepareRetry(file, error, failures);
        offset = UNKNOWN_OFFSET;
      }
    }
    return this.#ids.get(file) ?? "";
  }

  /**
   * @param {Blob} file
   * @param {number} offset
   * @param {(fraction: number) => void} onProgress
   * @returns {Promise<number>} How many bytes of the file the server has.
   */
  async #sendChunk(file, offset, onProgress) {
    const answer = await this.#send({
      method: "PATCH",
      url: `${this.#base}/uploads/${this.#ids.get(file)}`,
      headers: { ...this.#headers, "Upload-Offset": String(offset) },
      body: offset === UNKNOWN_OFFSET ? "" : file.slice(offset, offset + CHUNK_BYTES),
      onProgress: (sentBytes) => onProgress((offset + sentBytes) / file.size),
    });
    return answer.offset;
  }

  /**
   * Waits until it is time for another try, or throws the error if there will be none.
   * @param {Blob} file
   * @param {unknown} error
   * @param {number} failures In a row, this one included.
   */
  async #prepareRetry(file, error, failures) {
    const refused = error instanceof RefusedError;
    // If the server has dropped the upload, a new one begins at once.
    const dropped = refused && error.status === 404 && this.#ids.has(file);
    if (dropped) {
      this.#ids.delete(file);
    }
    if ((refused && !dropped) || failures > MAX_RETRIES) {
      throw error;
    }
    await sleep(dropped ? 0 : RETRY_STEP_S * failures);
  }
}

/**
 * Returns the server's JSON answer. It uses XMLHttpRequest, because fetch does not tell how much
 * has been sent.
 * @param {Request} request
 * @returns {Promise<any>}
 */
function sendRequest({ method, url, headers, body, onProgress, timeoutMS = IDLE_TIMEOUT_MS }) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    let idleTimer = setTimeout(() => xhr.abort(), timeoutMS);
    xhr.open(method, url);
    xhr.responseType = "json";
    for (const [name, value] of Object.entries(headers)) {
      xhr.setRequestHeader(name, value);
    }

    xhr.upload.addEventListener("progress", (event) => {
      clearTimeout(idleTimer);
      idleTimer = setTimeout(() => xhr.abort(), timeoutMS);
      onProgress?.(event.loaded);
    });
    xhr.addEventListener("loadend", () => {
      clearTimeout(idleTimer);
      if (xhr.response?.error) {
        reject(new RefusedError(xhr.status, xhr.response.error));
      } else if (xhr.response && xhr.status < 500) {
        resolve(xhr.response);
      } else {
        reject(new Error("The server cannot be reached."));
      }
    });
    xhr.send(body);
  });
}
