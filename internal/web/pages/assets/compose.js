import { byID, field } from "./page.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";

const form = /** @type {HTMLFormElement} */ (byID("compose"));
const home = form.dataset.home;

sendOnSubmit(form, new Recorder(), {
  base: `${home}/api`,
  url: `${home}/api/mail`,
  headers: { "Outbox-Proof": form.dataset.proof ?? "" },
  fields: () => ({ to: field("to").value, subject: field("subject").value, text: field("text").value }),
  done: () => location.assign(`${home}?done=sent`),
});
