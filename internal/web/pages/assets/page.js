// Helpers for the elements of every page.

const STOP_POLL_MS = 20;

/** @param {string} id */
export function byID(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id */
export function inputByID(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/**
 * @param {string} id
 * @param {(event: MouseEvent) => unknown} listener
 */
export function onClick(id, listener) {
  byID(id).addEventListener("click", listener);
}

/**
 * Changes a text only if it differs, because screen readers announce every change.
 * @param {string} id
 * @param {string} text
 */
export function setText(id, text) {
  const element = byID(id);
  if (element.textContent !== text) {
    element.textContent = text;
  }
}

/**
 * Starts playing. A failure is left to the element's error event.
 * @param {HTMLMediaElement} element
 */
export function play(element) {
  element.play().catch(() => {});
}

/** @param {HTMLMediaElement} element */
export function togglePlay(element) {
  if (element.paused) {
    play(element);
  } else {
    element.pause();
  }
}

/** @param {Element} element */
export function toggleFullscreen(element) {
  return document.fullscreenElement ? document.exitFullscreen() : element.requestFullscreen();
}

/**
 * Pauses a playing element when it reaches a time.
 * @param {HTMLMediaElement} element
 * @param {number} time
 * @returns {Promise<boolean>} False if it was paused before that.
 */
export function stopAt(element, time) {
  return new Promise((resolve) => {
    const timer = setInterval(() => {
      const reached = element.ended || element.currentTime >= time - STOP_POLL_MS / 1000;
      const arrived = reached && !element.seeking;
      if (arrived || element.paused) {
        clearInterval(timer);
        element.pause();
        resolve(arrived);
      }
    }, STOP_POLL_MS);
  });
}

/** Removes "?unconfirmed" on a real click, so that the download counts. Mail scanners do not click. */
export function confirmDownloads() {
  const link = /** @type {HTMLAnchorElement} */ (byID("download"));
  for (const type of ["click", "auxclick", "contextmenu"]) {
    link.addEventListener(type, (event) => {
      if (event.isTrusted) {
        link.search = "";
      }
    });
  }
}
