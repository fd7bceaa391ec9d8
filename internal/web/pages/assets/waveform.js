import { insist } from "./transfer.js";

/**
 * Draws the sound, marks what has been played, and seeks on a click. The player's own
 * slider does the same for those who use the keyboard or a screen reader.
 * @param {SVGSVGElement} svg
 * @param {HTMLMediaElement} player
 * @param {string} url
 */
export async function drawWaveform(svg, player, url) {
  svg.removeAttribute("hidden");
  /** @type {number[]} */
  const peaks = await insist(url).catch(() => []);
  svg.toggleAttribute("hidden", peaks.length === 0);
  const count = Math.min(peaks.length, Math.max(20, Math.floor(svg.clientWidth / 6)));
  const loudest = Math.max(16, ...peaks);
  svg.setAttribute("viewBox", `0 -1 ${count} 2`);
  const bars = Array.from({ length: count }, (_, i) => {
    const own = peaks.slice(Math.floor((i * peaks.length) / count), Math.floor(((i + 1) * peaks.length) / count));
    const height = Math.max(0.03, (Math.max(...own) / loudest) ** 0.7);
    const bar = document.createElementNS("http://www.w3.org/2000/svg", "path");
    bar.setAttribute("d", `M${i + 0.2} ${-height}h0.6V${height}h-0.6z`);
    return bar;
  });
  svg.replaceChildren(...bars);

  const mark = () => bars.forEach((bar, i) => bar.classList.toggle("played", (i + 0.5) / count <= player.currentTime / player.duration));
  mark();
  player.addEventListener("timeupdate", mark);
  svg.addEventListener("click", (event) => {
    const box = svg.getBoundingClientRect();
    if (Number.isFinite(player.duration)) {
      player.currentTime = (player.duration * (event.clientX - box.left)) / box.width;
    }
  });
}
