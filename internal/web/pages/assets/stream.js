// The player's engine. It makes no choice of quality: it reports its state to the server, and
// fetches the steps of the plan that comes back. docs/streaming.md describes the exchange.
//
// This file connects the parts. planner.js gets plans, steps.js picks the next step of a plan,
// loader.js downloads it into a track, and pacer.js decides when the playhead has to wait.

import { Loader } from "./loader.js";
import { Pacer } from "./pacer.js";
import { Planner, buildReport, planLifetimeMs } from "./planner.js";
import * as steps from "./steps.js";
import { Track } from "./track.js";
import { fetchJSONWithRetry, sleep } from "./transfer.js";

/**
 * @import { Passage } from "./passage.js"
 * @import { Plan } from "./planner.js"
 * @import { TrickPlay } from "./showbar.js"
 * @import { Slides } from "./slides.js"
 * @import { TrackIndex } from "./track.js"
 */

const TICK_MS = 200;
const MAX_PROBE_S = 1;
/** After a probe this fast, nobody notices a second request for a sharper first picture. */
const FAST_PROBE_MS = 80;
/** How soon to ask again when the server has not converted the next segment yet. */
const CONVERSION_POLL_MS = 250;

/** A Stream feeds a media element. It fires "change" whenever its state may have changed. */
export class Stream extends EventTarget {
  /** @type {Track[]} */
  tracks = [];
  /** @type {Passage[]} The parts of a reply. The "index" event fires once they are known. */
  passages = [];
  /** Whether the server is still making renditions. */
  converting = true;
  skimming = false;
  /** @type {TrickPlay | undefined} */
  trickPlay;
  pacer;

  #element;
  #path;
  #slides;
  #planner;
  #loader;
  #source = new MediaSource();
  #lifetime = new AbortController();
  #version = "";
  #chosenRendition = "";
  #playPressed = false;
  /** The loader's count of segments when plans began to fail. */
  #arrivedWithPlan = 0;

  /**
   * @param {HTMLMediaElement} element
   * @param {string} path The link's path.
   * @param {Slides} [slides] A presentation's slides. With them, the plan sets the time of every step.
   */
  constructor(element, path, slides) {
    super();
    this.#element = element;
    this.#path = path;
    this.#slides = slides;
    this.#planner = new Planner(path);
    // When a segment fails, the answer to the next plan request may tell why.
    this.#loader = new Loader(path, element, () => this.#replan());
    // A presentation makes many small requests, each of which does pay for a round trip.
    this.#loader.meter.discountsLatency = !slides;
    this.pacer = new Pacer(element, () => this.#state());
  }

  static supported() {
    return Boolean(window.MediaSource?.isTypeSupported('video/mp4; codecs="avc1.640028,mp4a.40.2"'));
  }

  /** Whether the last request failed. */
  get offline() {
    return this.#loader.offline;
  }

  /**
   * Feeds the element until that becomes impossible, and then throws the reason.
   * @param {number} start Seconds.
   * @param {string} [indexJSON] The text of player.json, if the page came with it.
   */
  async run(start, indexJSON) {
    const opened = new Promise((resolve) => this.#source.addEventListener("sourceopen", resolve, { once: true }));
    this.#attach(start);
    const timer = setInterval(() => this.#tick(), TICK_MS);
    try {
      const loading = indexJSON ? JSON.parse(indexJSON) : fetchJSONWithRetry(`${this.#path}/player.json`);
      const [index] = await Promise.all([loading, opened]);
      this.#useIndex(index);
      await this.#probe();
      await Promise.all([
        this.#repeat(() => this.#requestPlan()),
        this.#repeat(() => this.#loadSlide()),
        ...this.tracks.map((track) => this.#repeat(() => this.#loadSegment(track))),
      ]);
    } finally {
      clearInterval(timer);
      this.stop();
      this.pacer.hold(0);
    }
  }

  /** Makes run throw, and frees the element for another source. */
  stop() {
    this.#lifetime.abort();
    for (const track of this.tracks) {
      this.#loader.abort(track);
    }
    this.#notify();
  }

  /** @param {string} rendition A video rendition, or "" to let the scheduler choose. */
  async chooseRendition(rendition) {
    this.#chosenRendition = rendition;
    this.pacer.waitDeclined = false;
    this.#planner.discard();

    const video = this.tracks.find((track) => track.kind === "video");
    if (rendition && video) {
      this.#loader.abort(video);
      await video.clear();
      // A seek to the same place also drops the frames that are already decoded.
      this.#element.currentTime += 0;
    }
  }

  /** @param {number} speed */
  setSpeed(speed) {
    this.pacer.speed = speed;
    this.pacer.applyRate();
    this.#planner.renewWithin(0);
  }

  /** Plays even though the connection will not keep up. */
  playAnyway() {
    if (!this.pacer.waitDeclined) {
      this.#planner.discard();
    }
    this.pacer.waitDeclined = true;
    this.pacer.hold(0);
  }

  /** @param {boolean} on Whether to fetch a little of every part first, and to play with gaps. */
  setSkimming(on) {
    this.skimming = on;
    this.#planner.discard();
    this.pacer.applyRate();
    this.#notify();
  }

  /** @param {TrickPlay} [trickPlay] */
  setTrickPlay(trickPlay) {
    this.trickPlay = trickPlay;
    this.#replan();
  }

  /** @returns {steps.PlayerState} */
  #state() {
    return {
      tracks: this.tracks,
      slides: this.#slides,
      position: this.#element.currentTime,
      paused: this.#element.paused,
      playPressed: this.#playPressed,
      stopped: this.#lifetime.signal.aborted,
      skimming: this.skimming,
      trickPlay: this.trickPlay,
      speed: this.pacer.speed,
      waiting: this.pacer.wait > 0,
      stretching: this.pacer.stretching,
      plan: this.#planner.plan,
      planAgeMs: this.#planner.ageMs,
      plansFail: this.#planner.failing,
      arrivedWithoutPlan: this.#loader.arrived - this.#arrivedWithPlan,
      inFlight: this.#loader.inFlight,
      capacity: this.#loader.capacity,
      meter: this.#loader.meter,
    };
  }

  #notify() {
    this.dispatchEvent(new Event("change"));
  }

  #replan() {
    this.#planner.discard();
    this.#notify();
  }

  /** @param {number} start */
  #attach(start) {
    const element = this.#element;
    this.#listen("play", () => {
      this.#playPressed = true;
      this.#discardTimedPlan();
    });
    this.#listen("pause", () => this.#discardTimedPlan());
    this.#listen("seeking", () => this.#onSeek());
    this.#listen("ratechange", () => {
      this.pacer.speed = element.playbackRate || this.pacer.speed;
    });
    element.preload = "auto";
    element.src = URL.createObjectURL(this.#source);
    element.currentTime = start;
  }

  /**
   * @param {string} type
   * @param {() => void} handle
   */
  #listen(type, handle) {
    const listener = () => {
      handle();
      this.#notify();
    };
    this.#element.addEventListener(type, listener, { signal: this.#lifetime.signal });
  }

  #discardTimedPlan() {
    if (this.#slides) {
      this.#planner.discard();
    }
  }

  #onSeek() {
    this.pacer.stopStretching();
    if (this.skimming || this.trickPlay) {
      // These only jump between places that are in the plan.
      return;
    }
    this.#loader.abortUnneeded();
    this.#slides?.inFlight?.download.abort();
    this.pacer.hold(0);
    this.#planner.discard();
  }

  /** @param {{tracks: TrackIndex[], passages: Passage[], version: string}} index */
  #useIndex(index) {
    this.#source.duration = Math.max(...index.tracks.map((track) => track.end_s));
    this.tracks = index.tracks.map((track) => new Track(this.#source, track));
    this.passages = index.passages;
    this.#version = index.version;
    this.dispatchEvent(new Event("index"));
  }

  /**
   * Fetches the first segments of the lowest renditions, to measure the bandwidth (thesis §5.6).
   * A viewer who is waiting gets these, unless they came fast. Otherwise the first plan may find
   * time for better ones.
   */
  async #probe() {
    const began = performance.now();
    const position = this.#element.currentTime;
    await Promise.race([this.#loader.probe(this.tracks), sleep(MAX_PROBE_S)]);

    const wasSlow = performance.now() - began > FAST_PROBE_MS;
    if (this.#playPressed && wasSlow && position === this.#element.currentTime) {
      this.#planner.plan = steps.startupPlan(this.tracks, position);
    }
  }

  /** @param {() => Promise<unknown> | undefined} job Returns undefined if it is idle until the next change. */
  async #repeat(job) {
    for (;;) {
      this.#lifetime.signal.throwIfAborted();
      if (this.#element.error) {
        throw new Error(this.#element.error.message);
      }
      const work = job();
      if (!work) {
        await new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
        continue;
      }
      this.#notify();
      await work.finally(() => {
        this.pacer.applyRate();
        this.#notify();
      });
    }
  }

  #requestPlan() {
    const state = this.#state();
    if (!this.#planner.isDue || !steps.needsPlan(state)) {
      return undefined;
    }
    const starved = this.pacer.starved;
    const report = {
      ...buildReport(state, starved, this.#element.played),
      picture: this.#chosenRendition,
      showing: this.#loader.videoRendition,
      version: this.#version,
    };
    return this.#planner.request(report, planLifetimeMs(state)).then((plan) => this.#usePlan(plan, starved));
  }

  /**
   * @param {Plan | undefined} plan
   * @param {boolean} starved Whether there was nothing to play when the plan was requested.
   */
  #usePlan(plan, starved) {
    if (!plan) {
      if (this.#planner.failing) {
        this.pacer.hold(0);
      }
      return;
    }
    this.converting = plan.making;
    if (steps.awaitsConversion(this.#state(), plan)) {
      this.#planner.renewWithin(CONVERSION_POLL_MS);
    }
    this.pacer.follow(plan, starved);
  }

  /** @param {Track} track */
  #loadSegment(track) {
    if (!this.#planner.failing) {
      this.#arrivedWithPlan = this.#loader.arrived;
    }
    const step = steps.chooseSegment(this.#state(), track);
    if (!step) {
      return undefined;
    }
    this.#planAhead();
    return this.#loader.load(track, step);
  }

  #loadSlide() {
    if (!this.#slides) {
      return undefined;
    }
    const state = this.#state();
    if (!state.plan && state.plansFail) {
      return this.#slides.loadNext(state.position, state.meter);
    }
    const step = steps.chooseSlide(state);
    if (!step) {
      return undefined;
    }
    this.#planAhead();
    return this.#slides.load(step.segment, steps.endOffset(step), state.position, state.meter);
  }

  #planAhead() {
    if (steps.shouldPlanAhead(this.#state())) {
      this.#planner.renewWithin(0);
    }
  }

  #tick() {
    this.#loader.abandonSlow(this.#chosenRendition ? 0 : this.pacer.speed);
    if (this.#slides?.inFlight?.download.timedOut) {
      this.#slides.inFlight.download.abort();
    }
    this.pacer.tick();
    if (steps.isFullyLoaded(this.#state()) && this.#source.readyState === "open") {
      this.#source.endOfStream();
    }
    this.#notify();
  }
}
