// Sends a form with its recording. Its markup is the template "sender".

import { byID, setText } from "./page.js";
import { RefusedError } from "./transfer.js";

/**
 * @import { Recorder } from "./recorder.js"
 * @import { Uploader } from "./upload.js"
 *
 * @typedef {object} SendOptions
 * @property {Uploader} uploader
 * @property {string} url Where the fields are posted, after the upload.
 * @property {boolean} [recordingIsOptional]
 * @property {() => object} fields
 * @property {(answer: any) => void} onSent
 */

/** After these statuses, the same try would fail in the same way. */
const REFUSED_AS_IT_IS = [413, 415, 422];

const progressBar = /** @type {HTMLProgressElement} */ (byID("send-progress"));
const saveLink = /** @type {HTMLAnchorElement} */ (byID("send-save"));

/**
 * Sends a form when it is submitted. If that fails, everything stays as it was for another try.
 * @param {HTMLFormElement} form
 * @param {Recorder} recorder
 * @param {SendOptions} options
 */
export function sendOnSubmit(form, recorder, { uploader, url, recordingIsOptional, fields, onSent }) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (recorder.empty && !recordingIsOptional) {
      setText("send-trouble", "Record something, or choose a file, first.");
      return;
    }
    setText("send-trouble", "");
    saveLink.hidden = true;
    form.inert = true;

    const file = recorder.empty ? undefined : await recorder.finish();
    try {
      const values = { ...fields(), name: recorder.fileName || undefined };
      const answer = await (file ? uploader.postWithFile(url, values, file, showProgress) : uploader.post(url, values));
      recorder.erase();
      onSent(answer);
    } catch (error) {
      setText("send-trouble", explain(error, file ? recorder : undefined));
      if (file && !recorder.fileName) {
        offerToSave(file);
      }
    } finally {
      form.inert = false;
      progressBar.hidden = true;
      setText("send-state", "");
    }
  });
}

/** @param {number} fraction */
function showProgress(fraction) {
  progressBar.hidden = false;
  progressBar.value = fraction;
  setText("send-state", fraction < 1 ? "" : "The server is checking the file.");
}

/**
 * @param {unknown} error
 * @param {Recorder} [recorder] Given if it has a file or a recording.
 */
function explain(error, recorder) {
  const reason = error instanceof Error ? error.message : "";
  const status = error instanceof RefusedError ? error.status : undefined;
  // Without an answer, or while an earlier try is at work, the server may yet send it.
  const isUncertain = status === undefined || status === 409;
  const outcome = isUncertain ? "As far as this page knows, it was not sent." : "It was not sent.";
  if (!recorder || REFUSED_AS_IT_IS.includes(status ?? 0)) {
    return `${outcome} ${reason}`;
  }
  return `${outcome} ${reason} Your ${recorder.fileName ? "file" : "recording"} is still here, so you can try again.`;
}

/** @param {Blob} recording */
function offerToSave(recording) {
  saveLink.href = URL.createObjectURL(recording);
  saveLink.download = recording.type.includes("mp4") ? "recording.mp4" : "recording.webm";
  saveLink.hidden = false;
}
