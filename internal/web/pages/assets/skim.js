// Skimming: a moment of each part of a long message, from whatever has arrived.

import { byID, say } from "./page.js";

/** @import { Stream } from "./stream.js" */

/** How long each place is shown. */
const GLANCE_S = 1.5;
/** A shorter message is as quickly seen by seeking. */
const LONG_S = 120;

/** @type {{stream: Stream, from: number, shown: number} | undefined} */
let skim;

/**
 * Goes on to the next place that is held, or from the end back to the first.
 * @param {HTMLMediaElement} player
 */
function hop(player) {
  if (!skim || player.paused || player.seeking || (player.currentTime < skim.shown + GLANCE_S && player.readyState > 2)) {
    return;
  }
  const places = [];
  for (let i = 0, ranges = player.buffered; i < ranges.length; i++) {
    for (let at = ranges.start(i) + 0.02; at + GLANCE_S < ranges.end(i) && at + GLANCE_S + 1 < player.duration; at += player.duration / 32) {
      places.push(at);
    }
  }
  const after = skim.shown + GLANCE_S;
  const next = places.find((at) => at > after) ?? places[0];
  if (next !== undefined) {
    player.currentTime = skim.shown = next;
  }
}

/**
 * @param {HTMLMediaElement} player
 * @param {() => Stream | undefined} current
 */
export function offerSkimming(player, current) {
  const end = (/** @type {boolean} */ back) => {
    const ended = skim;
    skim = undefined;
    ended?.stream.skim(false);
    player.currentTime = (back ? ended?.from : ended?.shown) ?? player.currentTime;
  };
  byID("skim").addEventListener("click", () => {
    const stream = current();
    if (skim) {
      end(true);
    } else if (stream) {
      skim = { stream, from: player.currentTime, shown: player.currentTime };
      stream.skim(true);
      player.play().catch(() => {});
    }
  });
  byID("skim-stay").addEventListener("click", () => end(false));
  setInterval(() => {
    const stream = current();
    skim = skim?.stream === stream ? skim : undefined;
    byID("skim").hidden = !stream || !(skim || player.duration >= LONG_S || (stream.wait > 10 && player.duration >= LONG_S / 4));
    byID("skim-stay").hidden = !skim;
    say("skim", skim ? "Stop skimming" : "Skim");
    hop(player);
  }, 100);
}
