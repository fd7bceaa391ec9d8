// What the browser's own controls lack: speed, quality, keys that work anywhere, and memory.

/** @import { Rendition } from "./track.js" */

/**
 * @param {HTMLSelectElement} menu
 * @param {HTMLMediaElement} player
 * @param {(speed: number) => void} setSpeed
 */
export function offerSpeeds(menu, player, setSpeed) {
  menu.addEventListener("change", () => setSpeed(Number(menu.value)));
  player.addEventListener("ratechange", () => {
    if ([...menu.options].some((option) => Number(option.value) === player.playbackRate)) {
      menu.value = String(player.playbackRate);
    }
  });
}

/**
 * @param {HTMLSelectElement} menu
 * @param {HTMLVideoElement} player
 * @param {Rendition[]} renditions
 * @param {(name: string) => void} choose
 */
export function offerQualities(menu, player, renditions, choose) {
  for (const [i, { name, lines }] of renditions.entries()) {
    const twin = renditions[i + 1]?.lines === lines;
    menu.add(new Option(`${lines}p${twin ? ", low" : ""}`, name), 1);
  }
  const showCurrent = () => {
    const lines = Math.min(player.videoWidth, player.videoHeight);
    menu.options[0].text = menu.value || !lines ? "Auto" : `Auto (${lines}p)`;
  };
  player.addEventListener("resize", showCurrent);
  menu.addEventListener("change", () => (choose(menu.value), showCurrent()));
}

/**
 * Gives the page the keys that video sites have.
 * @param {HTMLMediaElement} player
 * @param {HTMLSelectElement} speeds
 */
export function listenToKeys(player, speeds) {
  const toggle = () => (player.paused ? player.play().catch(() => {}) : player.pause());
  const skip = (/** @type {number} */ seconds) => () => (player.currentTime = Math.max(0, player.currentTime + seconds));
  const faster = (/** @type {number} */ steps) => () => {
    speeds.selectedIndex = Math.min(Math.max(speeds.selectedIndex + steps, 0), speeds.length - 1);
    speeds.dispatchEvent(new Event("change"));
  };
  /** @type {Record<string, () => unknown>} */
  const actions = {
    " ": toggle, k: toggle, ArrowLeft: skip(-5), ArrowRight: skip(5), j: skip(-10), l: skip(10), "<": faster(-1), ">": faster(1),
    m: () => (player.muted = !player.muted),
    f: () => player instanceof HTMLVideoElement && (document.fullscreenElement ? document.exitFullscreen() : (player.closest("#show") ?? player).requestFullscreen()),
  };
  for (let tenth = 0; tenth < 10; tenth++) {
    actions[tenth] = () => Number.isFinite(player.duration) && (player.currentTime = (player.duration * tenth) / 10);
  }
  document.addEventListener("keydown", (event) => {
    const target = /** @type {Element} */ (event.target);
    // The player and the buttons answer to space and the arrows by themselves.
    const taken = /^( |Arrow)/.test(event.key) ? "audio, video, button, label, summary, select, input, textarea" : "input, textarea";
    if (Object.hasOwn(actions, event.key) && !(event.ctrlKey || event.metaKey || event.altKey || target.closest(taken))) {
      event.preventDefault();
      actions[event.key]();
    }
  });
}

/**
 * Keeps the position in this browser, and returns the one that it kept last time.
 * @param {HTMLMediaElement} player
 * @param {string} key
 */
export function remember(player, key) {
  const MARGIN_S = 2;
  try {
    const kept = Number(localStorage.getItem(key));
    player.addEventListener("timeupdate", () => {
      if (player.currentTime > MARGIN_S && player.currentTime < player.duration - MARGIN_S) {
        localStorage.setItem(key, String(player.currentTime));
      } else if (player.readyState > 0) {
        localStorage.removeItem(key);
      }
    });
    return kept > 0 ? kept : 0;
  } catch {
    return 0; // storage is switched off
  }
}
