// Sends a form with its recording. Its markup is the template "sender".

import { byID, setText } from "./page.js";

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
      const uploadID = file ? await uploadWithProgress(uploader, file) : undefined;
      const answer = await uploader.post(url, { ...fields(), upload: uploadID, name: recorder.fileName || undefined });
      recorder.erase();
      onSent(answer);
    } catch (error) {
      const reason = error instanceof Error ? error.message : "";
      const advice = file ? " Your recording is still here, so you can try again." : "";
      setText("send-trouble", `It was not sent. ${reason}${advice}`);
      if (file && !recorder.fileName) {
        offerToSave(file);
      }
    } finally {
      form.inert = false;
      progressBar.hidden = true;
    }
  });
}

/**
 * @param {Uploader} uploader
 * @param {Blob} file
 */
function uploadWithProgress(uploader, file) {
  progressBar.hidden = false;
  progressBar.value = 0;
  return uploader.upload(file, (fraction) => {
    progressBar.value = fraction;
  });
}

/** @param {Blob} recording */
function offerToSave(recording) {
  saveLink.href = URL.createObjectURL(recording);
  saveLink.download = recording.type.includes("mp4") ? "recording.mp4" : "recording.webm";
  saveLink.hidden = false;
}
