// Sends a form with its recording. Its markup is the template "sender".

import { byID, say } from "./page.js";

/** @import { Recorder } from "./recorder.js" */

const PIECE = 2 << 20;
const RETRIES = 5;

/** The server's own words for why it will not. */
class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * XMLHttpRequest, because fetch does not tell how much has been sent.
 * @param {string} method
 * @param {string} url
 * @param {Record<string, string>} headers
 * @param {Blob | string} body
 * @param {(bytes: number) => void} [progress]
 * @returns {Promise<any>}
 */
function request(method, url, headers, body, progress) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    let silence = setTimeout(() => xhr.abort(), 60_000);
    xhr.open(method, url);
    xhr.responseType = "json";
    Object.entries(headers).forEach(([name, value]) => xhr.setRequestHeader(name, value));
    xhr.upload.addEventListener("progress", (event) => {
      clearTimeout(silence);
      silence = setTimeout(() => xhr.abort(), 60_000);
      progress?.(event.loaded);
    });
    xhr.addEventListener("loadend", () => {
      clearTimeout(silence);
      if (xhr.response?.error) {
        reject(new Refusal(xhr.status, xhr.response.error));
      } else if (xhr.response && xhr.status < 500) {
        resolve(xhr.response);
      } else {
        reject(new Error("The server cannot be reached."));
      }
    });
    xhr.send(body);
  });
}

/** @type {WeakMap<Blob, string>} uploads that were begun, so that another try goes on with them */
const begun = new WeakMap();

/**
 * @param {string} base
 * @param {Record<string, string>} headers
 * @param {Blob} file
 * @param {HTMLProgressElement} bar
 * @returns {Promise<string>} the upload's id
 */
async function upload(base, headers, file, bar) {
  // An offset of -1 sends nothing, and is answered with the right one.
  for (let offset = -1, failures = 0; offset < file.size; ) {
    try {
      if (!begun.has(file)) {
        begun.set(file, (await request("POST", `${base}/uploads`, headers, JSON.stringify({ size: file.size }))).id);
        offset = 0;
      }
      const from = offset;
      const piece = from < 0 ? "" : file.slice(from, from + PIECE);
      const progress = (/** @type {number} */ sent) => (bar.value = (from + sent) / file.size);
      ({ offset } = await request("PATCH", `${base}/uploads/${begun.get(file)}`, { ...headers, "Upload-Offset": String(from) }, piece, progress));
      failures = offset > from && from >= 0 ? 0 : failures;
    } catch (error) {
      const forgotten = error instanceof Refusal && error.status === 404 && begun.delete(file);
      if ((error instanceof Refusal && !forgotten) || ++failures > RETRIES) {
        throw error;
      }
      offset = -1;
      await new Promise((resolve) => setTimeout(resolve, forgotten ? 0 : 500 * failures));
    }
  }
  return begun.get(file) ?? "";
}

/**
 * @typedef {object} Sending
 * @property {string} base below which /uploads is
 * @property {string} url that takes the fields
 * @property {Record<string, string>} [headers]
 * @property {boolean} [optional] whether it may go without a recording
 * @property {() => object} fields
 * @property {(answer: any) => void} done
 */

/**
 * Sends a form when it is submitted. If that fails, all stays as it was for another try.
 * @param {HTMLFormElement} form
 * @param {Recorder} recorder
 * @param {Sending} sending
 */
export function sendOnSubmit(form, recorder, { base, url, headers = {}, optional, fields, done }) {
  const bar = /** @type {HTMLProgressElement} */ (byID("send-progress"));
  const save = /** @type {HTMLAnchorElement} */ (byID("send-save"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (recorder.empty && !optional) {
      say("send-trouble", "Record something, or choose a file, first.");
      return;
    }
    say("send-trouble", "");
    form.inert = save.hidden = true;
    const file = recorder.empty ? undefined : await recorder.finish();
    try {
      [bar.hidden, bar.value] = [!file, 0];
      const id = file && (await upload(base, headers, file, bar));
      const answer = await request("POST", url, headers, JSON.stringify({ ...fields(), upload: id, name: recorder.name || undefined }));
      recorder.erase();
      done(answer);
    } catch (error) {
      say("send-trouble", `It was not sent. ${error instanceof Error ? error.message : ""}${file ? " Your recording is still here, so you can try again." : ""}`);
      if (file && !recorder.name) {
        [save.href, save.download, save.hidden] = [URL.createObjectURL(file), `recording.${file.type.includes("mp4") ? "mp4" : "webm"}`, false];
      }
    } finally {
      form.inert = false;
      bar.hidden = true;
    }
  });
}
