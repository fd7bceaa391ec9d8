// What the pages share.

/** @param {string} id */
export const byID = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * Changes a text only if it differs, or screen readers would repeat it.
 * @param {string} id
 * @param {string} text
 */
export function say(id, text) {
  if (byID(id).textContent !== text) {
    byID(id).textContent = text;
  }
}

/** @param {number} seconds */
export function clock(seconds) {
  const text = new Date(1000 * Math.floor(seconds)).toISOString().slice(11, 19);
  return text.replace(/^(00:0?|0)/, "");
}

/**
 * Writes a time with its tenths, if it has any.
 * @param {number} seconds
 */
export function exactClock(seconds) {
  const tenths = Math.round(10 * seconds);
  return clock(tenths / 10) + (tenths % 10 ? `.${tenths % 10}` : "");
}

/**
 * Reads "85", "1:25" or "0:01:25.5". Anything else is NaN.
 * @param {string} text
 */
export function readClock(text) {
  return /^\d+(:\d+){0,2}([.,]\d+)?$/.test(text.trim()) ? text.replace(",", ".").split(":").reduce((sum, part) => 60 * sum + Number(part), 0) : NaN;
}

/**
 * Plays an element from one time to another.
 * @param {HTMLMediaElement} element
 * @param {number} from
 * @param {number} to
 * @returns {Promise<boolean>} whether it got there, and was not paused on the way
 */
export function playRange(element, from, to) {
  element.currentTime = from;
  element.play().catch(() => {});
  return stopAt(element, to);
}

/**
 * Pauses a playing element at a time.
 * @param {HTMLMediaElement} element
 * @param {number} to
 * @returns {Promise<boolean>} whether it got there
 */
export function stopAt(element, to) {
  return new Promise((resolve) => {
    const timer = setInterval(() => {
      const arrived = !element.seeking && (element.ended || element.currentTime >= to - 0.02);
      if (arrived || element.paused) {
        clearInterval(timer);
        element.pause();
        resolve(arrived);
      }
    }, 20);
  });
}
