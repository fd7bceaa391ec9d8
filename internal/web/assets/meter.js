/** @typedef {{bytes: number, seconds: number}} Transfer */

const SAMPLE_S = 0.25;
const KEPT = 48;

/** A meter records how fast bytes arrive while any request is open. Idle time does not count. */
export class Meter {
  /** The seconds from a request to its answer, lately. */
  roundTrip = 0;
  /** @type {Transfer[]} */
  #closed = [];
  #open = { bytes: 0, seconds: 0 };
  #requests = 0;
  #since = 0;

  /** @param {number} change in the number of open requests */
  count(change) {
    this.add(0);
    this.#requests += change;
  }

  /** @param {number} seconds that a request took to be answered */
  answered(seconds) {
    this.roundTrip = this.roundTrip ? 0.75 * this.roundTrip + 0.25 * seconds : seconds;
  }

  /** @param {number} bytes */
  add(bytes) {
    const now = performance.now() / 1000;
    this.#open.bytes += bytes;
    this.#open.seconds += this.#requests > 0 ? now - this.#since : 0;
    this.#since = now;
    if (this.#open.seconds >= SAMPLE_S) {
      this.#closed = [...this.#closed.slice(1 - KEPT), this.#open];
      this.#open = { bytes: 0, seconds: 0 };
    }
  }

  /** @returns {Transfer[]} oldest first */
  history() {
    this.add(0);
    return [...this.#closed, this.#open].map((t) => ({ bytes: t.bytes, seconds: Math.ceil(t.seconds * 1000) / 1000 }));
  }

  /** @returns {number} bytes per second, over the last half second or so */
  recent() {
    const last = this.history().slice(-3);
    return last.reduce((sum, t) => sum + t.bytes, 0) / last.reduce((sum, t) => sum + t.seconds, 0.001);
  }
}
