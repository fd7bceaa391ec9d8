/** Sound that goes on for longer without a pause is not taken for speech, and is not waited for. */
const MAX_PHRASE_S = 15;
/** A pause this near is the one that the playhead is in. */
const SAME_PAUSE_S = 0.1;
/** A browser stops this far before the end of its buffer. */
const BUFFER_MARGIN_S = 0.3;
/** Sound that has reached the device plays on for about twice this long, so the hold starts early. */
const STOP_EARLY_S = 0.04;
/** A timer that fires further from its pause has missed it. */
const TOLERANCE_S = 0.15;

/**
 * A Stretcher lengthens a pause in speech if the phrase after it may not arrive in time.
 * Otherwise the player would stall in the middle of a word.
 */
export class Stretcher {
  holding = false;

  /** @type {number[]} In ascending order. */
  #pauses = [];
  #timer = 0;
  #element;
  #player;

  /**
   * @param {HTMLMediaElement} element
   * @param {object} player
   * @param {() => number} player.playableUntil
   * @param {() => boolean} player.mayFallBehind
   * @param {() => void} player.onChange Called when holding changes.
   */
  constructor(element, player) {
    this.#element = element;
    this.#player = player;
  }

  /** @param {number[]} pauses */
  addPauses(pauses) {
    const kept = this.#pauses.filter((pause) => pause > this.#element.currentTime - 1);
    const unique = new Set([...kept, ...pauses]);
    this.#pauses = [...unique].sort((a, b) => a - b);
  }

  /**
   * Must be called a few times a second.
   * @param {number} speed
   */
  check(speed) {
    const position = this.#element.currentTime;
    clearTimeout(this.#timer);
    if (this.holding) {
      if (!this.#lacksPhrase(position)) {
        this.release();
      }
      return;
    }
    const next = this.#pauses.find((pause) => pause > position);
    if (next !== undefined && !this.#element.paused) {
      const delayMs = (1000 * Math.max(0, next - position - STOP_EARLY_S)) / speed;
      this.#timer = setTimeout(() => this.#onPause(next), delayMs);
    }
  }

  release() {
    clearTimeout(this.#timer);
    this.holding = false;
    this.#player.onChange();
  }

  /** @param {number} pause */
  #onPause(pause) {
    const isAtPause = Math.abs(this.#element.currentTime - pause) < TOLERANCE_S;
    if (isAtPause && this.#lacksPhrase(pause) && this.#player.mayFallBehind()) {
      this.holding = true;
      this.#player.onChange();
    }
  }

  /** @param {number} start */
  #lacksPhrase(start) {
    const end = this.#pauses.find((pause) => pause > start + SAME_PAUSE_S) ?? Infinity;
    return end - start < MAX_PHRASE_S && this.#player.playableUntil() < end + BUFFER_MARGIN_S;
  }
}
