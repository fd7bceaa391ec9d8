// The exchange with the server's scheduler: a report goes out, and a plan comes back.

import { SEGMENT_ROOM, freeBytes, isSlowConnection, nextSegment } from "./steps.js";
import { RefusedError, fetchOK } from "./transfer.js";

/**
 * @import { PlayerState } from "./steps.js"
 * @import { Track } from "./track.js"
 *
 * @typedef {object} Step
 * @property {string} kind
 * @property {number} segment
 * @property {string} rendition
 * @property {number} [from]
 * @property {number} bytes
 * @property {number} [least_bytes] The size of this segment in the lowest rendition.
 * @property {number} [at_s]
 *
 * @typedef {object} Plan
 * @property {Step[]} steps
 * @property {number} wait_s
 * @property {number} ahead_s
 * @property {boolean} making
 * @property {boolean} [preview]
 * @property {number[]} [pauses_s]
 */

/** How long a plan may take before the lowest rendition is fetched without one. */
const OVERDUE_MS = 1500;
/** A plan that took this long was delayed by an outage and is stale. Two in a row mean a slow connection. */
const STALE_MS = 2000;
const TIMEOUT_MS = 10_000;
/** How long the start may be delayed for a sharper first picture. */
const STARTUP_S = { beforePlay: 0.6, afterPlay: 0.3 };
const MAX_REPORTED_SEGMENTS = 3000;

/** A Planner requests plans, and keeps each for as long as it is valid. */
export class Planner {
  /** @type {Plan | undefined} */
  plan;

  #url;
  #requestedAt = 0;
  #dueAt = 0;
  /** Counts calls of discard, which also invalidate a plan that is in flight. */
  #generation = 0;
  #unansweredSince = Infinity;
  #lastWasSlow = false;

  /** @param {string} path The link's path. */
  constructor(path) {
    this.#url = `${path}/plan`;
  }

  /** The times in a plan count from its request. */
  get ageMs() {
    return performance.now() - this.#requestedAt;
  }

  get isDue() {
    return performance.now() >= this.#dueAt;
  }

  /** Whether it is of no use to wait for a plan. */
  get failing() {
    return performance.now() - this.#unansweredSince >= OVERDUE_MS;
  }

  /** @param {number} ms */
  renewWithin(ms) {
    this.#dueAt = Math.min(this.#dueAt, performance.now() + ms);
  }

  discard() {
    this.plan = undefined;
    this.#dueAt = 0;
    this.#generation++;
  }

  /**
   * Returns the new plan, or undefined if the request failed or the plan is already out of date.
   * @param {object} report
   * @param {number} lifetimeMs
   */
  async request(report, lifetimeMs) {
    const generation = this.#generation;
    const requestedAt = performance.now();
    this.#dueAt = requestedAt + lifetimeMs;
    this.#unansweredSince = Math.min(this.#unansweredSince, requestedAt);

    /** @type {Plan} */
    let plan;
    try {
      const body = JSON.stringify(report);
      const response = await fetchOK(this.#url, { method: "POST", body, signal: AbortSignal.timeout(TIMEOUT_MS) });
      plan = await response.json();
    } catch (error) {
      if (error instanceof RefusedError) {
        throw error;
      }
      this.plan = undefined;
      this.#unansweredSince = -Infinity;
      return undefined;
    }
    this.#unansweredSince = Infinity;

    const wasSlow = performance.now() - requestedAt > STALE_MS;
    const isStale = wasSlow && !this.#lastWasSlow;
    this.#lastWasSlow = wasSlow;
    if (isStale) {
      this.discard();
    }
    if (generation !== this.#generation) {
      return undefined;
    }
    this.#requestedAt = requestedAt;
    this.plan = plan;
    return plan;
  }
}

/** @param {PlayerState} state */
export function planLifetimeMs(state) {
  return isSlowConnection(state) && !state.waiting ? 3000 : 1000;
}

/**
 * @param {PlayerState} state
 * @param {boolean} starved
 * @param {TimeRanges} played
 */
export function buildReport(state, starved, played) {
  const { tracks, slides, meter } = state;
  const startup = state.playPressed ? STARTUP_S.afterPlay : STARTUP_S.beforePlay;
  const report = {
    transfers: meter.history(),
    position_s: state.position,
    watched_s: totalSeconds(played),
    speed: state.speed,
    next: Object.fromEntries(tracks.map((track) => [track.kind, nextSegment(state, track)])),
    held: Object.fromEntries(tracks.map((track) => [track.kind, scatteredSegments(state, track)])),
    waiting: state.waiting,
    skim: state.skimming,
    pending_bytes: pendingBytes(state),
    startup_s: starved ? startup : 0,
    buffer_bytes: Math.max(freeBytes(state), SEGMENT_ROOM),
  };
  if (!slides) {
    return report;
  }
  return {
    ...report,
    slides: slides.report(),
    paused: state.paused,
    winding: state.trickPlay,
    round_trip_s: meter.roundTrip,
  };
}

/**
 * Returns the segments, buffered or in flight, that lie beyond the first gap. Those behind the
 * playhead count too if it may jump back.
 * @param {PlayerState} state
 * @param {Track} track
 */
function scatteredSegments(state, track) {
  const segments = track.bufferedSegments();
  const request = state.inFlight.get(track);
  if (request) {
    segments.push(request.step.segment);
  }
  const current = track.segmentAt(state.position);
  const next = nextSegment(state, track);
  const mayJumpBack = state.skimming || state.trickPlay;
  const scattered = segments.filter((segment) => segment >= next || (mayJumpBack && segment < current));
  return scattered.slice(0, MAX_REPORTED_SEGMENTS);
}

/** @param {PlayerState} state */
function pendingBytes({ slides, inFlight }) {
  let bytes = slides?.pendingBytes() ?? 0;
  for (const { step, download } of inFlight.values()) {
    bytes += Math.max(0, step.bytes - download.received);
  }
  return bytes;
}

/** @param {TimeRanges} ranges */
function totalSeconds(ranges) {
  let seconds = 0;
  for (let i = 0; i < ranges.length; i++) {
    seconds += Math.round(ranges.end(i) - ranges.start(i));
  }
  return seconds;
}
