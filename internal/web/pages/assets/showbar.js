// The controls of a presentation. The browser's own belong to one video, which fills only its own region.

import { byID, inputByID, onClick, play, setText, toggleFullscreen, togglePlay } from "./page.js";
import { formatTime } from "./times.js";

/**
 * @typedef {object} TrickPlay Fast forward or rewind: play for glance_s, then jump by stride_s.
 * @property {number} from_s
 * @property {number} stride_s Negative for rewind.
 * @property {number} glance_s
 */

const STRIDE_S = 8;
const GLANCE_S = 1.5;
const POLL_MS = 40;
/** A seek that lands further than this from the glance was made by the viewer. */
const SEEK_TOLERANCE_S = 0.1;

/**
 * Returns the trick play that continues at a time, and where to seek for it. Rewinding stops at
 * the start. Fast forward stops where it is when no whole glance is left.
 * @param {number} from
 * @param {number} stride 0 to stop.
 * @param {number} duration
 * @returns {{trickPlay?: TrickPlay, seekTo?: number}}
 */
export function trickPlayAt(from, stride, duration) {
  const glanceFits = from + GLANCE_S < duration;
  if (stride === 0 || !glanceFits) {
    return {};
  }
  if (from < 0) {
    return { seekTo: 0 };
  }
  return { trickPlay: { from_s: from, stride_s: stride, glance_s: GLANCE_S }, seekTo: from };
}

/**
 * @param {HTMLMediaElement} player
 * @param {(trickPlay?: TrickPlay) => void} onChange
 */
function setUpTrickPlay(player, onChange) {
  /** @type {TrickPlay | undefined} */
  let current;

  /**
   * @param {number} from
   * @param {number} stride
   */
  function jump(from, stride) {
    const { trickPlay, seekTo } = trickPlayAt(from, stride, player.duration);
    current = trickPlay;
    byID("rewind").ariaPressed = String(current !== undefined && stride < 0);
    byID("forward").ariaPressed = String(current !== undefined && stride > 0);
    onChange(current);
    if (seekTo !== undefined) {
      player.currentTime = seekTo;
    }
  }

  function stop() {
    if (current) {
      jump(0, 0);
    }
  }

  /** @param {number} stride */
  function toggle(stride) {
    if (current?.stride_s === stride) {
      stop();
    } else {
      jump(player.currentTime + stride, stride);
    }
    play(player);
  }

  onClick("rewind", () => toggle(-STRIDE_S));
  onClick("forward", () => toggle(STRIDE_S));
  player.addEventListener("pause", stop);
  player.addEventListener("seeking", () => {
    if (current && Math.abs(player.currentTime - current.from_s) > SEEK_TOLERANCE_S) {
      stop();
    }
  });
  setInterval(() => {
    if (current && player.currentTime >= current.from_s + GLANCE_S) {
      jump(current.from_s + current.stride_s, current.stride_s);
    }
  }, POLL_MS);
}

/**
 * @param {HTMLMediaElement} player
 * @param {number} duration
 * @param {(trickPlay?: TrickPlay) => void} onTrickPlay
 */
export function setUpControlBar(player, duration, onTrickPlay) {
  const slider = inputByID("position");
  const draw = () => {
    const position = Math.min(player.currentTime, duration);
    const total = formatTime(Math.round(duration));
    const elapsed = player.ended ? total : formatTime(position);
    byID("play").ariaLabel = player.paused ? "Play" : "Pause";
    byID("mute").ariaPressed = String(player.muted);
    slider.value = String(position);
    slider.ariaValueText = formatTime(position);
    setText("clock", `${elapsed} / ${total}`);
  };
  for (const type of ["timeupdate", "seeking", "play", "pause", "volumechange"]) {
    player.addEventListener(type, draw);
  }

  slider.max = String(duration);
  slider.addEventListener("input", () => {
    player.currentTime = slider.valueAsNumber;
  });
  onClick("play", () => togglePlay(player));
  onClick("stage", () => togglePlay(player));
  onClick("mute", () => {
    player.muted = !player.muted;
  });
  byID("enlarge").hidden = !document.fullscreenEnabled;
  onClick("enlarge", () => toggleFullscreen(byID("show")));
  setUpTrickPlay(player, onTrickPlay);

  draw();
  byID("bar").hidden = false;
}
