// What the browser's own controls lack: speed, quality, keyboard shortcuts and resuming.

import { toggleFullscreen, togglePlay } from "./page.js";

/** @import { Rendition } from "./track.js" */

/** A position this near the start or the end is not remembered. */
const RESUME_MARGIN_S = 2;
const TEXT_FIELDS = "input, textarea";
/** These elements handle the space bar and the arrow keys themselves. */
const INTERACTIVE = `audio, video, button, label, summary, select, ${TEXT_FIELDS}`;

/**
 * @param {HTMLSelectElement} menu
 * @param {HTMLMediaElement} player
 * @param {(speed: number) => void} setSpeed
 */
export function setUpSpeedMenu(menu, player, setSpeed) {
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
export function setUpQualityMenu(menu, player, renditions, choose) {
  for (const [i, { name, lines }] of renditions.entries()) {
    const nextHasSameSize = renditions[i + 1]?.lines === lines;
    const label = nextHasSameSize ? `${lines}p, low` : `${lines}p`;
    menu.add(new Option(label, name), 1);
  }
  const labelAuto = () => {
    const lines = Math.min(player.videoWidth, player.videoHeight);
    menu.options[0].text = menu.value || !lines ? "Auto" : `Auto (${lines}p)`;
  };
  player.addEventListener("resize", labelAuto);
  menu.addEventListener("change", () => {
    choose(menu.value);
    labelAuto();
  });
}

/**
 * Gives the page the shortcuts that video sites have.
 * @param {HTMLMediaElement} player
 * @param {HTMLSelectElement} speedMenu
 */
export function setUpKeys(player, speedMenu) {
  const actions = keyActions(player, speedMenu);
  document.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) {
      return;
    }
    const target = /** @type {Element} */ (event.target);
    const isSpaceOrArrow = /^( |Arrow)/.test(event.key);
    if (!target.closest(isSpaceOrArrow ? INTERACTIVE : TEXT_FIELDS)) {
      event.preventDefault();
      actions[event.key]();
    }
  });
}

/**
 * @param {HTMLMediaElement} player
 * @param {HTMLSelectElement} speedMenu
 */
function keyActions(player, speedMenu) {
  /** @param {number} seconds */
  const skip = (seconds) => {
    player.currentTime = Math.max(0, player.currentTime + seconds);
  };
  /** @param {number} steps */
  const changeSpeed = (steps) => {
    speedMenu.selectedIndex = Math.min(Math.max(speedMenu.selectedIndex + steps, 0), speedMenu.length - 1);
    speedMenu.dispatchEvent(new Event("change"));
  };

  /** @type {Record<string, () => void>} */
  const actions = {
    " ": () => togglePlay(player),
    k: () => togglePlay(player),
    ArrowLeft: () => skip(-5),
    ArrowRight: () => skip(5),
    j: () => skip(-10),
    l: () => skip(10),
    "<": () => changeSpeed(-1),
    ">": () => changeSpeed(1),
    m: () => {
      player.muted = !player.muted;
    },
    f: () => {
      if (player instanceof HTMLVideoElement) {
        void toggleFullscreen(player.closest("#show") ?? player);
      }
    },
  };
  for (let digit = 0; digit < 10; digit++) {
    actions[digit] = () => {
      if (Number.isFinite(player.duration)) {
        player.currentTime = (player.duration * digit) / 10;
      }
    };
  }
  return actions;
}

/**
 * Stores the position in this browser as it changes, and returns the one from the last visit.
 * @param {HTMLMediaElement} player
 * @param {string} key
 */
export function rememberPosition(player, key) {
  let stored;
  try {
    stored = Number(localStorage.getItem(key));
  } catch {
    // The browser's storage is turned off.
    return 0;
  }
  player.addEventListener("timeupdate", () => {
    const position = player.currentTime;
    if (position > RESUME_MARGIN_S && position < player.duration - RESUME_MARGIN_S) {
      localStorage.setItem(key, String(position));
    } else if (player.readyState > 0) {
      localStorage.removeItem(key);
    }
  });
  return stored > 0 ? stored : 0;
}
