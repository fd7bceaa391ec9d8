// What to fetch next, as functions of the player's state.

/**
 * @import { Meter } from "./meter.js"
 * @import { Plan, Step } from "./planner.js"
 * @import { TrickPlay } from "./showbar.js"
 * @import { Slides } from "./slides.js"
 * @import { Track } from "./track.js"
 * @import { Download } from "./transfer.js"
 *
 * @typedef {object} PlayerState
 * @property {Track[]} tracks
 * @property {Slides} [slides]
 * @property {number} position The playhead, in seconds.
 * @property {boolean} paused
 * @property {boolean} playPressed Whether Play was ever pressed.
 * @property {boolean} stopped
 * @property {boolean} skimming
 * @property {TrickPlay} [trickPlay]
 * @property {number} speed
 * @property {boolean} waiting Whether the playhead is held until it is safe to play.
 * @property {boolean} stretching Whether the playhead is held in a pause of speech.
 * @property {Plan} [plan]
 * @property {number} planAgeMs
 * @property {boolean} plansFail
 * @property {number} arrivedWithoutPlan Segments that have arrived since plans began to fail.
 * @property {Map<Track, {step: Step, download: Download}>} inFlight
 * @property {number} capacity The bytes that the browser can buffer.
 * @property {Meter} meter
 */

/** The bytes that one segment of any rendition fits in. */
export const SEGMENT_ROOM = 4e6;
/** How much is fetched before Play is pressed. */
const PRELOAD_S = 3;
const DEFAULT_AHEAD_S = 30;
/** How far ahead the lowest renditions are fetched when plans first fail. The rest can wait for a plan. */
const UNPLANNED_AHEAD_S = 2;
/** Below this many bytes a second, a plan for each segment would use too much of the connection. */
const SLOW_CONNECTION = 20_000;
/** Steps of a timed plan overlap by this many, so that the connection is not idle for a round trip. */
const PARALLEL_STEPS = { preview: 3, presentation: 2 };

/** @param {PlayerState} state */
export function isSlowConnection(state) {
  return state.meter.bytesPerSecond() < SLOW_CONNECTION;
}

/**
 * Returns the first segment from the playhead on that is neither buffered nor in flight.
 * @param {PlayerState} state
 * @param {Track} track
 */
export function nextSegment(state, track) {
  const missing = track.firstMissing(state.position);
  const isInFlight = state.inFlight.get(track)?.step.segment === missing;
  return isInFlight ? missing + 1 : missing;
}

/** @param {PlayerState} state */
export function freeBytes(state) {
  const used = state.tracks.reduce((sum, track) => sum + track.bytesAhead(state.position), 0);
  return state.capacity - used;
}

/**
 * Reports whether a segment is near enough to fetch, and there is room for it.
 * @param {PlayerState} state
 * @param {Track} track
 * @param {number} segment
 */
function isDue(state, track, segment) {
  const ahead = state.playPressed ? (state.plan?.ahead_s ?? DEFAULT_AHEAD_S) : PRELOAD_S;
  const isNear = segment < track.index.segments && track.startOf(segment) < state.position + ahead;
  return isNear && freeBytes(state) > SEGMENT_ROOM;
}

/** @param {PlayerState} state */
export function hasDueSegment(state) {
  return state.tracks.some((track) => isDue(state, track, nextSegment(state, track)));
}

/** @param {PlayerState} state */
export function isFullyLoaded({ tracks, position, inFlight }) {
  const complete = tracks.every((track) => !track.busy && track.isCompleteFrom(position));
  return tracks.length > 0 && complete && inFlight.size === 0;
}

/** @param {PlayerState} state */
export function needsPlan(state) {
  const { plan } = state;
  if (state.waiting || state.skimming) {
    return true;
  }
  if (state.slides) {
    return !plan || plan.making || plan.steps.length > 0 || !state.paused;
  }
  return hasDueSegment(state);
}

/**
 * Reports whether a plan leaves out an incomplete track because the server is still converting.
 * @param {PlayerState} state
 * @param {Plan} plan
 */
export function awaitsConversion({ tracks, position }, plan) {
  const unplanned = tracks.filter((track) => !plan.steps.some((step) => step.kind === track.kind));
  return plan.making && unplanned.some((track) => !track.isCompleteFrom(position));
}

/**
 * Reports whether to request the next plan while a step downloads.
 * @param {PlayerState} state
 */
export function shouldPlanAhead(state) {
  const plansAreRare = isSlowConnection(state) || state.slides;
  return !plansAreRare || pendingSteps(state).length < 3;
}

/**
 * @param {Track} track
 * @param {number} segment
 * @returns {Step}
 */
function lowestStep(track, segment) {
  return { kind: track.kind, segment, rendition: track.lowest, bytes: 0 };
}

/**
 * Returns a plan of the lowest renditions at a position.
 * @param {Track[]} tracks
 * @param {number} position
 * @returns {Plan}
 */
export function startupPlan(tracks, position) {
  const steps = tracks.map((track) => lowestStep(track, track.segmentAt(position)));
  return { steps, wait_s: 0, ahead_s: PRELOAD_S, making: true };
}

/**
 * Returns the byte of a slide at which a step ends.
 * @param {Step} step
 */
export function endOffset(step) {
  return (step.from ?? 0) + step.bytes;
}

/**
 * Returns the steps of the plan that have not arrived.
 * @param {PlayerState} state
 */
function pendingSteps({ plan, tracks, slides }) {
  /** @type {Map<string, number[]>} */
  const buffered = new Map(tracks.map((track) => [track.kind, track.bufferedSegments()]));
  return (plan?.steps ?? []).filter((step) => {
    const segments = buffered.get(step.kind);
    if (segments) {
      return !segments.includes(step.segment);
    }
    return (slides?.bytes(step.segment) ?? 0) < endOffset(step);
  });
}

/**
 * Returns the next step of a kind from a timed plan, which sets the order and the time of its steps.
 * @param {PlayerState} state
 * @param {string} kind
 * @param {number} parallel
 */
function timedStep(state, kind, parallel) {
  const step = pendingSteps(state).slice(0, parallel).find((pending) => pending.kind === kind);
  if (!step || state.planAgeMs < 1000 * (step.at_s ?? 0)) {
    return undefined;
  }
  return freeBytes(state) > SEGMENT_ROOM ? step : undefined;
}

/** @param {PlayerState} state */
export function chooseSlide(state) {
  return timedStep(state, "slide", PARALLEL_STEPS.presentation);
}

/**
 * Returns what a track should fetch now, if anything.
 * @param {PlayerState} state
 * @param {Track} track
 * @returns {Step | undefined}
 */
export function chooseSegment(state, track) {
  const { plan, plansFail, position } = state;
  if (plan?.preview) {
    return timedStep(state, track.kind, PARALLEL_STEPS.preview);
  }
  if (state.skimming) {
    // Skimming fetches only what a preview plan names.
    return undefined;
  }
  if (state.slides && (plan || !plansFail)) {
    return timedStep(state, track.kind, PARALLEL_STEPS.presentation);
  }

  const segment = track.firstMissing(position);
  const start = track.startOf(segment);
  if (lacksEarlierSegment(state, start) || !isDue(state, track, segment)) {
    return undefined;
  }
  const planned = plan?.steps.find((step) => step.kind === track.kind && step.segment === segment);
  if (planned || !plansFail) {
    return planned;
  }

  // If segments arrive while plans fail, the network is up and waiting for a plan is of no use.
  // So each such segment lets the player fetch further ahead.
  const ahead = UNPLANNED_AHEAD_S * state.speed * (1 + state.arrivedWithoutPlan);
  const isUrgent = state.stretching || start < position + ahead;
  return isUrgent ? lowestStep(track, segment) : undefined;
}

/**
 * Reports whether a track lacks a segment that ends before a time. That one goes first, because
 * the plan assumes that segments arrive in the order of their deadlines.
 * @param {PlayerState} state
 * @param {number} time
 */
function lacksEarlierSegment({ tracks, position }, time) {
  return tracks.some((track) => {
    const missing = track.firstMissing(position);
    return missing < track.index.segments && track.startOf(missing + 1) < time;
  });
}
