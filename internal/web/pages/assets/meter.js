/** @typedef {{bytes: number, seconds: number}} Transfer */

const SAMPLE_S = 0.25;
/** So many of the latest samples stay as they are. Older ones are merged, which keeps reports small. */
const [FINE, COARSE_S, KEPT] = [12, 1.5, 26];
const MOST_DISCOUNT_S = 0.2;

/** A meter records how fast bytes arrive while any request is open. Idle time does not count. */
export class Meter {
  /** The seconds from a request to its answer, lately. */
  roundTrip = 0;
  /** @type {Transfer[]} */
  #closed = [];
  #open = { bytes: 0, seconds: 0 };
  #requests = 0;
  #since = 0;
  /** Whether to leave out the round trip before a first byte, which makes a fast link look slow after small requests. */
  discountsDelay = false;
  #leastDelay = MOST_DISCOUNT_S;
  /** Whether nothing has been answered since the link was idle. */
  #waking = false;

  /** @param {number} change in the number of open requests */
  count(change) {
    this.add(0);
    this.#waking ||= this.#requests === 0;
    this.#requests += change;
  }

  /** @param {number} seconds that a request took to be answered */
  answered(seconds) {
    this.roundTrip = this.roundTrip ? 0.75 * this.roundTrip + 0.25 * seconds : seconds;
    this.#leastDelay = Math.min(this.#leastDelay, seconds);
    if (this.#waking && this.discountsDelay) {
      this.#since += 0.8 * this.#leastDelay; // the rest may be the answer's header on its way
    }
    this.#waking = false;
  }

  /** @param {number} bytes */
  add(bytes) {
    const now = performance.now() / 1000;
    this.#open.bytes += bytes;
    this.#open.seconds = Math.max(0, this.#open.seconds + (this.#requests > 0 ? now - this.#since : 0));
    this.#since = now;
    if (this.#open.seconds >= SAMPLE_S) {
      this.#close();
      this.#open = { bytes: 0, seconds: 0 };
    }
  }

  #close() {
    const closed = this.#closed;
    /** @param {number} i the sample that takes in the next */
    const merge = (i) => closed.splice(i, 2, { bytes: closed[i].bytes + closed[i + 1].bytes, seconds: closed[i].seconds + closed[i + 1].seconds });
    closed.push(this.#open);
    const aged = closed.length - FINE - 1;
    if (this.#open.bytes === 0 && closed.at(-2)?.bytes === 0) {
      merge(closed.length - 2); // or a long silence would push out all that is known of the link
    } else if (aged > 0 && closed[aged - 1].seconds < COARSE_S && closed[aged - 1].bytes > 0 && closed[aged].seconds < 1) {
      merge(aged - 1);
    }
    this.#closed = closed.slice(-KEPT);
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
