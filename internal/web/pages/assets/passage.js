// Marking a passage of what a link plays, and showing whose the passages of a reply are.

import { byID, exactClock, field, readClock, say, stopAt } from "./page.js";

/** @typedef {{start_s: number, end_s: number, author: string, quote: boolean, gone: boolean}} Passage */

/**
 * Returns the marked passage, or says what is wrong with it.
 * @param {HTMLMediaElement} player
 */
export function marked(player) {
  const from = readClock(field("passage-from").value);
  const to = Math.min(readClock(field("passage-to").value), player.duration || Infinity);
  say("passage-state", to > from ? "" : "Mark where the passage starts and where it ends, like 0:25 and 0:42.");
  return to > from ? { from, to: Math.round(100 * to) / 100 } : undefined;
}

/**
 * Sets the marking up, and returns where the page's own address asks to start.
 * @param {HTMLMediaElement} player
 */
export function offerPassages(player) {
  byID("mark").addEventListener("click", () => (byID("passage").hidden = !byID("passage").hidden));
  for (const end of ["from", "to"]) {
    byID(`mark-${end}`).addEventListener("click", () => (field(`passage-${end}`).value = exactClock(player.currentTime)));
  }
  byID("passage-copy").addEventListener("click", async () => {
    const passage = marked(player);
    if (passage) {
      const url = `${location.origin}${player.dataset.path}#t=${passage.from},${passage.to}`;
      const copied = await navigator.clipboard?.writeText(url).then(() => true, () => false);
      say("passage-state", `${copied ? "Copied" : "Copy this"}: ${url}`);
    }
  });

  const [, from = "", to = ""] = /^#t=(?:npt:)?([\d:.]*),?([\d:.]*)$/.exec(location.hash) ?? [];
  if (readClock(to) > 0) {
    [field("passage-from").value, field("passage-to").value] = [exactClock(readClock(from) || 0), exactClock(readClock(to))];
    player.addEventListener("play", () => player.currentTime < readClock(to) && stopAt(player, readClock(to)), { once: true });
  }
  return from || to ? readClock(from) || 0 : undefined;
}

/** @param {Passage} passage */
function describe({ author, quote, gone }) {
  const name = author.replace(/\s*<[^<>]*>$/, "") || author;
  return gone ? `${quote ? `The quote from ${name}` : "This part"} is no longer available` : quote ? `Quote from ${name}` : name;
}

/**
 * Draws a reply's timeline, and names whoever is speaking.
 * @param {HTMLMediaElement} player
 * @param {Passage[]} passages
 */
export function showPassages(player, passages) {
  byID("timeline").hidden = passages.length === 0;
  const buttons = passages.map((passage) => {
    const button = Object.assign(document.createElement("button"), { title: describe(passage), className: passage.quote ? "quote" : "" });
    button.ariaLabel = `${describe(passage)}, at ${exactClock(passage.start_s)}`;
    button.style.flexGrow = String(passage.end_s - passage.start_s);
    button.addEventListener("click", () => (player.currentTime = passage.start_s));
    return button;
  });
  byID("passages").replaceChildren(...buttons);
  player.ontimeupdate = () => {
    const now = Math.max(0, passages.filter((p) => p.start_s <= player.currentTime + 0.01).length - 1);
    buttons.forEach((button, i) => (button.ariaCurrent = String(i === now)));
    say("speaker", passages[now] ? describe(passages[now]) : "");
  };
  player.dispatchEvent(new Event("timeupdate"));
}
