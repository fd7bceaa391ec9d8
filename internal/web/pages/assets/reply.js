// Putting a reply together on a link's page (thesis §3.9.2). This is loaded when Reply is pressed.

import { byID, inputByID, onClick, play, setText, stopAt } from "./page.js";
import { markedPassage } from "./passage.js";
import { arrangePieces } from "./quotes.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";
import { formatExactTime, parseTime } from "./times.js";
import { Uploader } from "./upload.js";

/** @import { Piece, Quote } from "./quotes.js" */

const form = /** @type {HTMLFormElement} */ (byID("reply"));
const player = /** @type {HTMLMediaElement} */ (byID("player"));
const path = player.dataset.path ?? "";
const recorder = new Recorder();

/** @type {Quote[]} */
let quotes = [];
/** The pieces that are listed, as JSON. The list is redrawn only if they change, so that it keeps the focus. */
let listed = "";

function drawPieces() {
  byID("preview").hidden = quotes.length === 0;
  const pieces = arrangePieces(quotes, recorder.duration);
  const json = JSON.stringify(pieces);
  if (json === listed) {
    return;
  }
  listed = json;
  const items = quotes.length > 0 ? pieces.map(pieceItem) : [];
  byID("pieces").replaceChildren(...items);
}

/** @param {Piece} piece */
function pieceItem({ from, to, quote }) {
  const template = /** @type {HTMLTemplateElement} */ (byID(quote ? "quoted-piece" : "own-piece"));
  const item = /** @type {HTMLElement} */ (template.content.firstElementChild?.cloneNode(true));
  item.querySelector("span")?.append(`${formatExactTime(from)} to ${formatExactTime(to)}`);

  const positionField = item.querySelector("input");
  if (!quote || !positionField) {
    return item;
  }
  positionField.value = formatExactTime(quote.at_s);
  positionField.addEventListener("change", () => {
    quote.at_s = parseTime(positionField.value) || 0;
    // Redrawing removes this field, so it waits until the event is over.
    setTimeout(drawPieces);
  });
  item.querySelector("button")?.addEventListener("click", () => {
    quotes = quotes.filter((other) => other !== quote);
    drawPieces();
  });
  return item;
}

function quoteMarkedPassage() {
  const passage = markedPassage(player);
  if (!passage) {
    return;
  }
  const position = Math.round(100 * recorder.position) / 100;
  quotes.push({ at_s: position, from_s: passage.from, to_s: passage.to });
  drawPieces();
}

/** Plays the pieces in turn, until the viewer pauses one. */
async function previewReply() {
  await recorder.stop();
  const pieces = arrangePieces(quotes, recorder.duration);
  for (const [i, { from, to, quote }] of pieces.entries()) {
    const element = quote ? player : recorder.element;
    const item = byID("pieces").children[i];
    element.scrollIntoView({ block: "nearest" });
    item?.setAttribute("aria-current", "true");
    element.currentTime = from;
    play(element);
    const finished = await stopAt(element, to);
    item?.removeAttribute("aria-current");
    if (!finished) {
      return;
    }
  }
}

function closeReply() {
  quotes = [];
  inputByID("reply-text").value = "";
  drawPieces();
  form.hidden = true;
  byID("passage").hidden = true;
  byID("passage-quote").hidden = true;
  setText("replied", "Your reply is on its way.");
}

recorder.addEventListener("change", drawPieces);
onClick("preview", previewReply);
onClick("passage-quote", quoteMarkedPassage);
// The microphone would pick up a message that is playing.
onClick("record-voice", () => player.pause());
onClick("record-camera", () => player.pause());

sendOnSubmit(form, recorder, {
  uploader: new Uploader(path),
  url: `${path}/reply`,
  fields: () => ({ quotes, text: inputByID("reply-text").value }),
  onSent: closeReply,
});
