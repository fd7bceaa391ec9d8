import { fetchJSONWithRetry } from "./transfer.js";

const PIXELS_PER_BAR = 6;
const MIN_BARS = 20;
/** A quieter recording is not scaled up to the full height. */
const MIN_FULL_SCALE = 16;
const MIN_HEIGHT = 0.03;

/**
 * Returns the height of each bar, from 0 to 1.
 * @param {number[]} peaks
 * @param {number} width Pixels.
 */
export function barHeights(peaks, width) {
  const count = Math.min(peaks.length, Math.max(MIN_BARS, Math.floor(width / PIXELS_PER_BAR)));
  const fullScale = Math.max(MIN_FULL_SCALE, ...peaks);
  return Array.from({ length: count }, (_, i) => {
    const from = Math.floor((i * peaks.length) / count);
    const to = Math.floor(((i + 1) * peaks.length) / count);
    const level = Math.max(...peaks.slice(from, to)) / fullScale;
    // The exponent lifts quiet sound.
    return Math.max(MIN_HEIGHT, level ** 0.7);
  });
}

/**
 * Draws the sound, marks what has been played, and seeks on a click. The player's own slider
 * does the same for those who use the keyboard or a screen reader.
 * @param {SVGSVGElement} svg
 * @param {HTMLMediaElement} player
 * @param {string} url
 */
export async function drawWaveform(svg, player, url) {
  svg.removeAttribute("hidden");
  /** @type {number[]} */
  const peaks = await fetchJSONWithRetry(url).catch(() => []);
  svg.toggleAttribute("hidden", peaks.length === 0);

  const bars = barHeights(peaks, svg.clientWidth).map((height, i) => {
    const bar = document.createElementNS("http://www.w3.org/2000/svg", "path");
    bar.setAttribute("d", `M${i + 0.2} ${-height}h0.6V${height}h-0.6z`);
    return bar;
  });
  svg.setAttribute("viewBox", `0 -1 ${bars.length} 2`);
  svg.replaceChildren(...bars);

  const markPlayed = () => {
    const progress = player.currentTime / player.duration;
    for (const [i, bar] of bars.entries()) {
      bar.classList.toggle("played", (i + 0.5) / bars.length <= progress);
    }
  };
  markPlayed();
  player.addEventListener("timeupdate", markPlayed);
  svg.addEventListener("click", (event) => {
    const box = svg.getBoundingClientRect();
    if (Number.isFinite(player.duration)) {
      player.currentTime = (player.duration * (event.clientX - box.left)) / box.width;
    }
  });
}
