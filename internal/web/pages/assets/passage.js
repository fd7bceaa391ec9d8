// Marking a passage of what a link plays, and showing who speaks in each passage of a reply.

import { byID, inputByID, onClick, setText, stopAt } from "./page.js";
import { formatExactTime, parseTime } from "./times.js";

/**
 * @typedef {object} Passage
 * @property {number} start_s
 * @property {number} end_s
 * @property {string} author
 * @property {boolean} [unverified] The author is only what someone claims.
 * @property {boolean} quote
 * @property {boolean} gone
 */

/**
 * Returns the passage between two typed times, or undefined if there is none.
 * @param {string} fromText
 * @param {string} toText
 * @param {number} duration NaN if it is not known.
 */
export function parsePassage(fromText, toText, duration) {
  const from = parseTime(fromText);
  const to = Math.min(parseTime(toText), duration || Infinity);
  return to > from ? { from, to: Math.round(100 * to) / 100 } : undefined;
}

/**
 * Reads a media fragment such as "#t=25,42". A time that is left out is 0.
 * @param {string} hash
 */
export function parseFragment(hash) {
  const [, from, to] = /^#t=(?:npt:)?([\d:.]*),?([\d:.]*)$/.exec(hash) ?? [];
  if (!from && !to) {
    return undefined;
  }
  return { from: parseTime(from) || 0, to: parseTime(to) || 0 };
}

/** @param {Passage} passage */
export function describePassage({ author, unverified, quote, gone }) {
  const given = author.replace(/\s*<[^<>]*>$/, "") || author;
  const name = unverified ? `${given} (not verified)` : given;
  if (gone) {
    return quote ? `The quote from ${name} is no longer available` : "This part is no longer available";
  }
  return quote ? `Quote from ${name}` : name;
}

/**
 * Returns the marked passage, or tells the viewer how to mark one.
 * @param {HTMLMediaElement} player
 */
export function markedPassage(player) {
  const passage = parsePassage(inputByID("passage-from").value, inputByID("passage-to").value, player.duration);
  setText("passage-state", passage ? "" : "Mark where the passage starts and where it ends, like 0:25 and 0:42.");
  return passage;
}

/**
 * Returns the time at which the page's URL asks to start, if it does.
 * @param {HTMLMediaElement} player
 */
export function setUpPassageMarking(player) {
  onClick("mark", () => byID("passage").toggleAttribute("hidden"));
  onClick("mark-from", () => mark("passage-from", player.currentTime));
  onClick("mark-to", () => mark("passage-to", player.currentTime));
  onClick("passage-copy", () => copyPassageLink(player));

  const fragment = parseFragment(location.hash);
  if (fragment && fragment.to > 0) {
    mark("passage-from", fragment.from);
    mark("passage-to", fragment.to);
    const stopAtEnd = () => {
      if (player.currentTime < fragment.to) {
        void stopAt(player, fragment.to);
      }
    };
    player.addEventListener("play", stopAtEnd, { once: true });
  }
  return fragment?.from;
}

/**
 * @param {string} id
 * @param {number} time
 */
function mark(id, time) {
  inputByID(id).value = formatExactTime(time);
}

/** @param {HTMLMediaElement} player */
async function copyPassageLink(player) {
  const passage = markedPassage(player);
  if (!passage) {
    return;
  }
  const url = `${location.origin}${player.dataset.path}#t=${passage.from},${passage.to}`;
  try {
    await navigator.clipboard.writeText(url);
    setText("passage-state", `Copied: ${url}`);
  } catch {
    // The clipboard is refused, or missing because the page is not on https.
    setText("passage-state", `Copy this: ${url}`);
  }
}

/**
 * Draws a reply's timeline, and names whoever is speaking.
 * @param {HTMLMediaElement} player
 * @param {Passage[]} passages
 */
export function showPassages(player, passages) {
  const buttons = passages.map((passage) => passageButton(player, passage));
  byID("timeline").hidden = passages.length === 0;
  byID("passages").replaceChildren(...buttons);
  // Unlike addEventListener, this replaces the handler of an earlier call.
  player.ontimeupdate = () => {
    const begun = passages.filter((passage) => passage.start_s <= player.currentTime + 0.01);
    const current = Math.max(0, begun.length - 1);
    for (const [i, button] of buttons.entries()) {
      button.ariaCurrent = String(i === current);
    }
    setText("speaker", passages[current] ? describePassage(passages[current]) : "");
  };
  player.dispatchEvent(new Event("timeupdate"));
}

/**
 * @param {HTMLMediaElement} player
 * @param {Passage} passage
 */
function passageButton(player, passage) {
  const button = document.createElement("button");
  button.title = describePassage(passage);
  button.className = passage.quote ? "quote" : "";
  button.ariaLabel = `${button.title}, at ${formatExactTime(passage.start_s)}`;
  button.style.flexGrow = String(passage.end_s - passage.start_s);
  button.addEventListener("click", () => {
    player.currentTime = passage.start_s;
  });
  return button;
}
