// The outbox's page for a new mail.

import { byID, inputByID } from "./page.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";
import { Uploader } from "./upload.js";

const form = /** @type {HTMLFormElement} */ (byID("compose"));
const outboxPath = form.dataset.home;
const csrfToken = form.dataset.csrfToken ?? "";

sendOnSubmit(form, new Recorder(), {
  uploader: new Uploader(`${outboxPath}/api`, { "Outbox-Proof": csrfToken }),
  url: `${outboxPath}/api/mail`,
  fields: () => ({
    to: inputByID("to").value,
    subject: inputByID("subject").value,
    text: inputByID("text").value,
  }),
  onSent: () => location.assign(`${outboxPath}?done=sent`),
});
