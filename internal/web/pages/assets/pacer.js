// When the playhead has to wait. It is held by a playback rate of 0, so the element is not paused.

import { hasDueSegment } from "./steps.js";
import { Stretcher } from "./stretcher.js";

/**
 * @import { Plan } from "./planner.js"
 * @import { PlayerState } from "./steps.js"
 */

/** A shorter wait is not worth announcing. */
const NOTABLE_WAIT_S = 2;
/** A connection is safe if it has this many times the bit rate of the lowest renditions. */
const SAFETY_FACTOR = 3;

/** A Pacer sets a media element's playback rate. */
export class Pacer {
  speed = 1;
  /** The seconds until it is safe to play, while the playhead is held for that. */
  wait = 0;
  /** Whether the viewer prefers stalls to waiting. */
  waitDeclined = false;

  #element;
  #state;
  #stretcher;

  /**
   * @param {HTMLMediaElement} element
   * @param {() => PlayerState} state
   */
  constructor(element, state) {
    this.#element = element;
    this.#state = state;
    this.#stretcher = new Stretcher(element, {
      playableUntil: () => playableUntil(state()),
      mayFallBehind: () => mayFallBehind(state()),
      onChange: () => this.applyRate(),
    });
  }

  get stretching() {
    return this.#stretcher.holding;
  }

  /** Whether there is nothing to play at the playhead. */
  get starved() {
    const element = this.#element;
    return element.readyState < element.HAVE_FUTURE_DATA || this.stretching || lacksSlide(this.#state());
  }

  /**
   * Starts, updates or ends a wait as a new plan says.
   * @param {Plan} plan
   * @param {boolean} starved Whether there was nothing to play when the plan was requested.
   */
  follow(plan, starved) {
    this.#stretcher.addPauses(plan.pauses_s ?? []);
    const state = this.#state();
    const startsWait = starved && plan.wait_s > NOTABLE_WAIT_S && !this.waitDeclined && !state.trickPlay;
    if (this.wait > 0 || startsWait) {
      // Once Play is pressed, waiting helps only while the buffer grows.
      const isBuffering = state.inFlight.size > 0 || plan.preview || state.slides || hasDueSegment(state);
      this.hold(isBuffering || !state.playPressed ? plan.wait_s : 0);
    }
  }

  /** @param {number} seconds The time until the rest will arrive in time, or 0 to play on. */
  hold(seconds) {
    if (seconds > 0 && this.wait > 0) {
      // The estimate is noisy and is shown as a countdown, so it is smoothed.
      this.wait = 0.8 * Math.max(this.wait - 1, 0.1) + 0.2 * seconds;
    } else {
      this.wait = seconds;
    }
    this.applyRate();
  }

  stopStretching() {
    this.#stretcher.release();
  }

  tick() {
    this.#stretcher.check(this.speed);
    this.applyRate();
  }

  applyRate() {
    const state = this.#state();
    const mustWait = this.wait > 0 || this.stretching || lacksSlide(state);
    const rate = mustWait && !state.skimming && !state.stopped ? 0 : this.speed;
    if (this.#element.playbackRate !== rate) {
      this.#element.playbackRate = rate;
    }
  }
}

/** @param {PlayerState} state */
function lacksSlide({ slides, position }) {
  return slides !== undefined && slides.playableUntil(position) <= position;
}

/**
 * Returns how far the playhead can go with what has arrived.
 * @param {PlayerState} state
 */
function playableUntil({ tracks, slides, position }) {
  const incomplete = tracks.filter((track) => !track.isCompleteFrom(position));
  const gaps = incomplete.map((track) => track.startOf(track.firstMissing(position)));
  return Math.min(...gaps, slides?.playableUntil(position) ?? Infinity);
}

/**
 * Reports whether even the lowest renditions may arrive too late.
 * @param {PlayerState} state
 */
function mayFallBehind(state) {
  if (state.skimming || state.trickPlay) {
    return false;
  }
  if (state.slides) {
    // A presentation is fetched just in time, so its buffer never reaches the next pause, even on a
    // good connection. Only the plan can tell.
    return (state.plan?.wait_s ?? 0) > 0;
  }
  const lowestBitRate = state.tracks.reduce((sum, track) => sum + track.index.renditions[0].rate_bps, 0);
  return 8 * state.meter.bytesPerSecond() < SAFETY_FACTOR * state.speed * lowestBitRate;
}
