// Skimming plays a moment of each part of a long message, from whatever has arrived.

import { byID, onClick, play, setText } from "./page.js";

/** @import { Stream } from "./stream.js" */

/** How long each place is shown. */
const GLANCE_S = 1.5;
const PLACES_PER_MESSAGE = 32;
/** A shorter message is seen as quickly by seeking, unless the viewer has to wait for it. */
const LONG_MESSAGE_S = 120;
const LONG_WAIT_S = 10;
const POLL_MS = 100;

/**
 * Returns the next buffered place after the one that was shown, or else the first.
 * @param {TimeRanges} buffered
 * @param {number} duration
 * @param {number} shown
 * @returns {number | undefined}
 */
export function nextPlace(buffered, duration, shown) {
  const places = [];
  for (let i = 0; i < buffered.length; i++) {
    // The last second is left out, so that a glance never ends the message.
    const end = Math.min(buffered.end(i), duration - 1);
    for (let place = buffered.start(i) + 0.02; place + GLANCE_S < end; place += duration / PLACES_PER_MESSAGE) {
      places.push(place);
    }
  }
  return places.find((place) => place > shown + GLANCE_S) ?? places[0];
}

/**
 * @param {number} duration
 * @param {number} wait The seconds until it is safe to play.
 */
export function isWorthSkimming(duration, wait) {
  return duration >= (wait > LONG_WAIT_S ? LONG_MESSAGE_S / 4 : LONG_MESSAGE_S);
}

/**
 * @param {HTMLMediaElement} player
 * @param {() => Stream | undefined} currentStream
 */
export function setUpSkimming(player, currentStream) {
  /** @type {{stream: Stream, startedAt: number, shown: number} | undefined} */
  let skim;

  /** @param {number} position */
  function stop(position) {
    const stream = skim?.stream;
    skim = undefined;
    stream?.setSkimming(false);
    player.currentTime = position;
  }

  function toggle() {
    const stream = currentStream();
    if (skim) {
      stop(skim.startedAt);
    } else if (stream) {
      skim = { stream, startedAt: player.currentTime, shown: player.currentTime };
      stream.setSkimming(true);
      play(player);
    }
  }

  function advance() {
    if (!skim || player.paused || player.seeking) {
      return;
    }
    const isShowing = player.currentTime < skim.shown + GLANCE_S && player.readyState >= player.HAVE_FUTURE_DATA;
    if (isShowing) {
      return;
    }
    const next = nextPlace(player.buffered, player.duration, skim.shown);
    if (next !== undefined) {
      skim.shown = next;
      player.currentTime = next;
    }
  }

  onClick("skim", toggle);
  onClick("skim-stay", () => stop(skim?.shown ?? player.currentTime));
  setInterval(() => {
    const stream = currentStream();
    if (skim?.stream !== stream) {
      skim = undefined;
    }
    const isOffered = stream && (skim || isWorthSkimming(player.duration, stream.pacer.wait));
    byID("skim").hidden = !isOffered;
    byID("skim-stay").hidden = !skim;
    setText("skim", skim ? "Stop skimming" : "Skim");
    advance();
  }, POLL_MS);
}
