/** The longest that is waited for as one piece. Without a pause in that time, there is no speech to spare. */
const LONGEST_UNIT_S = 15;
/** A browser stops this much short of the end of what it holds. */
const MARGIN_S = 0.3;
/** Sound that the device has taken plays on for about twice this long. */
const BRAKING_S = 0.04;

/**
 * A stretcher lengthens a pause in speech when what follows it, up to the next pause, may not
 * arrive in time. Otherwise the player would run dry in the middle of a word.
 */
export class Stretcher {
  holding = false;
  /** @type {number[]} in order */
  #pauses = [];
  #timer = 0;
  #element;
  #reach;
  #struggles;
  #changed;

  /**
   * @param {HTMLMediaElement} element
   * @param {() => number} reach how far the playhead can go with what is held
   * @param {() => boolean} struggles whether the connection gives cause to doubt
   * @param {() => void} changed is called when holding changes
   */
  constructor(element, reach, struggles, changed) {
    this.#element = element;
    this.#reach = reach;
    this.#struggles = struggles;
    this.#changed = changed;
  }

  /** @param {number[]} pauses */
  learn(pauses) {
    const recent = this.#pauses.filter((at) => at > this.#element.currentTime - 1);
    this.#pauses = [...new Set([...recent, ...pauses])].sort((a, b) => a - b);
  }

  /**
   * Reports whether the piece that follows a moment is not all there.
   * @param {number} from
   */
  #lacks(from) {
    const end = this.#pauses.find((at) => at > from + 0.1) ?? Infinity;
    return end - from < LONGEST_UNIT_S && this.#reach() < end + MARGIN_S;
  }

  /**
   * Must be called a few times a second.
   * @param {number} speed
   */
  check(speed) {
    const now = this.#element.currentTime;
    const next = this.#pauses.find((at) => at > now);
    clearTimeout(this.#timer);
    if (this.holding && !this.#lacks(now)) {
      this.release();
    } else if (!this.holding && !this.#element.paused && next !== undefined) {
      this.#timer = setTimeout(() => this.#arrive(next), (1000 * Math.max(0, next - now - BRAKING_S)) / speed);
    }
  }

  /** @param {number} pause */
  #arrive(pause) {
    if (Math.abs(this.#element.currentTime - pause) < 0.15 && this.#lacks(pause) && this.#struggles()) {
      this.holding = true;
      this.#changed();
    }
  }

  release() {
    clearTimeout(this.#timer);
    this.holding = false;
    this.#changed();
  }
}
