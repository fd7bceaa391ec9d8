// The controls of a presentation. The browser's own belong to one video, which has only its region here.

import { byID, clock, field, say } from "./page.js";

/** @typedef {{from_s: number, stride_s: number, glance_s: number}} Winding */

/** Fast forward and rewind show a glance at every stride. */
const STRIDE_S = 8;
const GLANCE_S = 1.5;

/**
 * @param {HTMLMediaElement} player
 * @param {(winding?: Winding) => void} tell is called whenever the winding changes
 */
function offerWinding(player, tell) {
  /** @type {Winding | undefined} */
  let winding;
  /**
   * @param {number} from
   * @param {number} stride 0 to stop
   */
  const wind = (from, stride) => {
    winding = stride && from >= 0 && from + GLANCE_S < player.duration ? { from_s: from, stride_s: stride, glance_s: GLANCE_S } : undefined;
    byID("rewind").ariaPressed = String(Boolean(winding) && stride < 0);
    byID("forward").ariaPressed = String(Boolean(winding) && stride > 0);
    tell(winding);
    if (stride && from + GLANCE_S < player.duration) {
      player.currentTime = Math.max(0, from);
    }
  };
  for (const [id, stride] of /** @type {const} */ ([["rewind", -STRIDE_S], ["forward", STRIDE_S]])) {
    byID(id).addEventListener("click", () => {
      wind(player.currentTime + stride, winding?.stride_s === stride ? 0 : stride);
      player.play().catch(() => {});
    });
  }
  player.addEventListener("pause", () => winding && wind(0, 0));
  player.addEventListener("seeking", () => winding && Math.abs(player.currentTime - winding.from_s) > 0.1 && wind(0, 0));
  setInterval(() => winding && player.currentTime >= winding.from_s + GLANCE_S && wind(winding.from_s + winding.stride_s, winding.stride_s), 40);
}

/**
 * @param {HTMLMediaElement} player
 * @param {number} duration
 * @param {(winding?: Winding) => void} wind
 */
export function offerBar(player, duration, wind) {
  const slider = field("position");
  const update = () => {
    const now = Math.min(player.currentTime, duration);
    byID("play").ariaLabel = player.paused ? "Play" : "Pause";
    byID("mute").ariaPressed = String(player.muted);
    slider.value = String(now);
    slider.ariaValueText = clock(now);
    say("clock", `${clock(player.ended ? Math.round(duration) : now)} / ${clock(Math.round(duration))}`);
  };
  slider.max = String(duration);
  slider.addEventListener("input", () => (player.currentTime = slider.valueAsNumber));
  for (const type of ["timeupdate", "seeking", "play", "pause", "volumechange"]) {
    player.addEventListener(type, update);
  }
  for (const id of ["play", "stage"]) {
    byID(id).addEventListener("click", () => (player.paused ? player.play().catch(() => {}) : player.pause()));
  }
  byID("mute").addEventListener("click", () => (player.muted = !player.muted));
  byID("enlarge").hidden = !document.fullscreenEnabled;
  byID("enlarge").addEventListener("click", () => (document.fullscreenElement ? document.exitFullscreen() : byID("show").requestFullscreen()));
  offerWinding(player, wind);
  update();
  byID("bar").hidden = false;
}
