// Putting a reply together on a link's page (thesis §3.9.2). It is loaded when Reply is pressed.

import { byID, exactClock, field, playRange, readClock, say } from "./page.js";
import { marked } from "./passage.js";
import { Recorder } from "./recorder.js";
import { sendOnSubmit } from "./sender.js";

/** @typedef {{at_s: number, from_s: number, to_s: number}} Quote */

const player = /** @type {HTMLMediaElement} */ (byID("player"));
const recorder = new Recorder();
/** @type {Quote[]} */
let quotes = [];

/** Returns the reply in the order of playing. */
function pieces() {
  /** @type {{from: number, to: number, quote?: Quote}[]} */
  const all = [];
  let reached = 0;
  const addOwn = (/** @type {number} */ until) => {
    if (until - reached >= 0.1) {
      all.push({ from: reached, to: (reached = until) });
    }
  };
  for (const quote of [...quotes].sort((a, b) => a.at_s - b.at_s)) {
    addOwn(Math.min(quote.at_s, recorder.duration));
    all.push({ from: quote.from_s, to: quote.to_s, quote });
  }
  addOwn(recorder.duration);
  return all;
}

let drawn = "";

function draw() {
  const all = pieces();
  byID("preview").hidden = quotes.length === 0;
  if (drawn === JSON.stringify(all)) {
    return;
  }
  drawn = JSON.stringify(all);
  byID("pieces").replaceChildren(...(quotes.length === 0 ? [] : all).map(({ from, to, quote }) => {
    const template = /** @type {HTMLTemplateElement} */ (byID(quote ? "quoted-piece" : "own-piece"));
    const item = /** @type {HTMLElement} */ (template.content.firstElementChild?.cloneNode(true));
    item.querySelector("span")?.append(`${exactClock(from)} to ${exactClock(to)}`);
    const at = item.querySelector("input");
    if (quote && at) {
      at.value = exactClock(quote.at_s);
      at.addEventListener("change", () => ((quote.at_s = readClock(at.value) || 0), setTimeout(draw)));
      item.querySelector("button")?.addEventListener("click", () => ((quotes = quotes.filter((q) => q !== quote)), draw()));
    }
    return item;
  }));
}

async function preview() {
  await recorder.stop();
  for (const [i, { from, to, quote }] of pieces().entries()) {
    const element = quote ? player : recorder.element;
    const item = byID("pieces").children[i];
    element.scrollIntoView({ block: "nearest" });
    item?.setAttribute("aria-current", "true");
    const arrived = await playRange(element, from, to);
    item?.removeAttribute("aria-current");
    if (!arrived) {
      return;
    }
  }
}

recorder.addEventListener("change", draw);
byID("preview").addEventListener("click", preview);
for (const id of ["record-voice", "record-camera"]) {
  byID(id).addEventListener("click", () => player.pause()); // or the microphone would hear it
}
byID("passage-quote").addEventListener("click", () => {
  const passage = marked(player);
  if (passage) {
    quotes.push({ at_s: Math.round(100 * recorder.position) / 100, from_s: passage.from, to_s: passage.to });
    draw();
  }
});

const path = player.dataset.path ?? "";
sendOnSubmit(/** @type {HTMLFormElement} */ (byID("reply")), recorder, {
  base: path,
  url: `${path}/reply`,
  fields: () => ({ quotes, text: field("reply-text").value }),
  done() {
    [quotes, field("reply-text").value] = [[], ""];
    draw();
    byID("reply").hidden = byID("passage").hidden = byID("passage-quote").hidden = true;
    say("replied", "Your reply is on its way.");
  },
});
