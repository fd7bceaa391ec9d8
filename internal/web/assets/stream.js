// The player's engine. It decides nothing about quality: it tells the server how things
// stand, and fetches what the scheduler answers. docs/streaming.md describes the exchange.

import { Meter } from "./meter.js";
import { Stretcher } from "./stretcher.js";
import { Track } from "./track.js";
import { Broken, Download, Refused, ask, insist, sleep } from "./transfer.js";

/**
 * @import { Passage } from "./passage.js"
 * @import { TrackIndex } from "./track.js"
 * @typedef {{kind: string, segment: number, rendition: string, bytes: number, least_bytes: number}} Step
 * @typedef {{steps: Step[], wait_s: number, ahead_s: number, making: boolean, preview?: boolean, pauses_s?: number[]}} Plan
 * @typedef {{step: Step, download: Download}} Flight
 */

/** What is fetched before anyone presses Play. */
const PRELOAD_S = 3;
/** How long the start may be put off for a sharper first picture, before Play and after. */
const STARTUP_S = { idle: 0.6, waiting: 0.3 };
/** With round trips this short, a second try at the first picture is not noticed. */
const AT_ONCE_MS = 80;
/** How long a plan may take before the lowest rendition is fetched without one. */
const PLAN_PATIENCE_MS = 1500;
/** A shorter wait is not worth announcing. */
const NOTABLE_WAIT_S = 2;
/** Room for one segment of any rendition. */
const LEAST_ROOM = 4e6;

/**
 * @param {Track} track
 * @param {number} segment
 * @returns {Step}
 */
const lowestStep = (track, segment) => ({ kind: track.kind, segment, rendition: track.lowest, bytes: 0, least_bytes: 0 });

/** A stream feeds a media element. It fires "change" whenever there may be news. */
export class Stream extends EventTarget {
  /** @type {Track[]} */
  tracks = [];
  /** Seconds until it is safe to play, while playing is held back. */
  wait = 0;
  /** Whether the server is still making renditions. */
  making = true;
  /** Whether the last request failed. */
  offline = false;
  speed = 1;
  /** Whether the viewer asks for a preview. */
  skimming = false;
  /** @type {Passage[]} of a reply; "index" fires once they are known */
  passages = [];

  #version = "";
  #stretcher;
  #element;
  #path;
  #source = new MediaSource();
  #meter = new Meter();
  #ended = new AbortController();
  #picture = "";
  #capacity = 48e6;
  #impatient = false;
  #pressed = false;
  #breakages = 0;
  /** @type {Plan | undefined} */
  #plan;
  /** Counts the events that make a plan, and one on its way, useless. */
  #epoch = 0;
  #planDue = 0;
  /** Since when a plan has been asked for in vain. */
  #unanswered = Infinity;
  /** @type {Map<Track, Flight>} */
  #flights = new Map();
  /** @type {Map<string, Promise<Uint8Array<ArrayBuffer>>>} */
  #inits = new Map();
  /** @type {Download[]} */
  #probes = [];

  /**
   * @param {HTMLMediaElement} element
   * @param {string} path of the link
   */
  constructor(element, path) {
    super();
    this.#element = element;
    this.#path = path;
    this.#stretcher = new Stretcher(element, () => this.#reach(), () => this.#struggles(), () => this.#applyRate());
  }

  static supported() {
    return Boolean(window.MediaSource?.isTypeSupported('video/mp4; codecs="avc1.640028,mp4a.40.2"'));
  }

  /** Makes run throw, and leaves the element to another. */
  stop() {
    this.#ended.abort();
    this.#flights.forEach((flight) => flight.download.abort());
    this.#wake();
  }

  /**
   * Feeds the element until that becomes impossible, and then throws the reason.
   * @param {number} start where to begin, in seconds
   * @param {string} [known] the text of player.json, if the page came with it
   */
  async run(start, known) {
    const element = this.#element;
    const opened = new Promise((resolve) => this.#source.addEventListener("sourceopen", resolve, { once: true }));
    this.#listen("play", () => (this.#pressed = true));
    this.#listen("ratechange", () => (this.speed = element.playbackRate || this.speed));
    this.#listen("seeking", () => this.#seek());
    element.preload = "auto";
    element.src = URL.createObjectURL(this.#source);
    element.currentTime = start;
    const timer = setInterval(() => this.#tick(), 200);
    try {
      /** @type {[{tracks: TrackIndex[], passages: Passage[], version: string}, unknown]} */
      const [index] = await Promise.all([known ? JSON.parse(known) : insist(`${this.#path}/player.json`), opened]);
      this.#source.duration = Math.max(...index.tracks.map((t) => t.end_s));
      this.tracks = index.tracks.map((t) => new Track(this.#source, t));
      [this.passages, this.#version] = [index.passages, index.version];
      this.dispatchEvent(new Event("index"));
      await this.#probe();
      await Promise.all([this.#keepPlanning(), ...this.tracks.map((track) => this.#feed(track))]);
    } finally {
      clearInterval(timer);
      this.#hold(0);
      this.stop();
    }
  }

  /** @param {string} rendition of the picture, or "" to let the scheduler choose */
  async choose(rendition) {
    this.#picture = rendition;
    this.#impatient = false;
    const video = this.tracks.find((t) => t.kind === "video");
    this.#forgetPlan();
    if (rendition && video) {
      this.#flights.get(video)?.download.abort();
      await video.clear();
      this.#element.currentTime += 0; // a seek also drops the frames that are decoded already
    }
  }

  /** @param {number} speed */
  setSpeed(speed) {
    this.speed = speed;
    this.#applyRate();
    this.#planDue = 0;
  }

  /** Plays although the connection will not keep up. */
  playAnyway() {
    if (!this.#impatient) {
      this.#forgetPlan();
    }
    this.#impatient = true;
    this.#hold(0);
  }

  /**
   * @param {string} type
   * @param {() => unknown} react
   */
  #listen(type, react) {
    this.#element.addEventListener(type, () => (react(), this.#wake()), { signal: this.#ended.signal });
  }

  #wake() {
    this.dispatchEvent(new Event("change"));
  }

  #news() {
    if (this.#element.error) {
      throw new Error(this.#element.error.message);
    }
    return new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
  }

  get #position() {
    return this.#element.currentTime;
  }

  /** @param {Track} track */
  #next(track) {
    const missing = track.missing(this.#position);
    return this.#flights.get(track)?.step.segment === missing ? missing + 1 : missing;
  }

  #room() {
    return this.#capacity - this.tracks.reduce((sum, t) => sum + t.held(this.#position), 0);
  }

  /**
   * Reports whether a segment is near enough to be fetched.
   * @param {Track} track
   * @param {number} segment
   */
  #isDue(track, segment) {
    const ahead = this.#pressed ? (this.#plan?.ahead_s ?? 30) : PRELOAD_S;
    return segment < track.index.segments && track.start(segment) < this.#position + ahead && this.#room() > LEAST_ROOM;
  }

  /** Reports whether there is nothing to show at the playhead. */
  starved() {
    return this.#element.readyState < HTMLMediaElement.HAVE_FUTURE_DATA || this.#stretcher.holding;
  }

  /**
   * @param {string} rendition
   * @param {number} segment
   */
  #url(rendition, segment) {
    return `${this.#path}/${rendition}/${segment}.m4s?play`;
  }

  /** @param {string} name below the link */
  #init(name) {
    const init = this.#inits.get(name) ?? new Download(`${this.#path}/${name}?play`, this.#meter).bytes;
    this.#inits.set(name, init);
    init.catch(() => this.#inits.delete(name));
    return init;
  }

  /**
   * Fetches the first base layers, to learn the bandwidth (thesis §5.6). Someone who is
   * waiting is shown them, unless they came at once. Otherwise the first plan may find
   * time for better ones.
   */
  async #probe() {
    const began = performance.now();
    this.#probes = this.tracks.map((t) => new Download(this.#url(t.lowest, t.at(this.#position)), this.#meter));
    const arrived = Promise.allSettled([...this.#probes.map((p) => p.bytes), ...this.tracks.map((t) => this.#init(t.init(t.lowest, t.at(this.#position))))]);
    const position = this.#position;
    await Promise.race([arrived, sleep(1)]);
    if (this.#pressed && performance.now() - began > AT_ONCE_MS && position === this.#position) {
      this.#plan = { steps: this.tracks.map((t) => lowestStep(t, t.at(position))), wait_s: 0, ahead_s: PRELOAD_S, making: true };
    }
  }

  async #keepPlanning() {
    for (;;) {
      this.#ended.signal.throwIfAborted();
      if (performance.now() >= this.#planDue && (this.wait > 0 || this.skimming || this.tracks.some((t) => this.#isDue(t, this.#next(t))))) {
        await this.#askForPlan();
      } else {
        await this.#news();
      }
    }
  }

  /**
   * Returns the segments that are held or on their way, besides the run from the playhead.
   * @param {Track} track
   */
  #heldApart(track) {
    const [from, to] = [track.at(this.#position), this.#next(track)];
    const flight = this.#flights.get(track);
    return [...track.segments(), ...(flight ? [flight.step.segment] : [])].filter((n) => n >= to || (n < from && this.skimming)).slice(0, 3000);
  }

  async #askForPlan() {
    const epoch = this.#epoch;
    const starved = this.starved();
    const report = {
      transfers: this.#meter.history(),
      position_s: this.#position,
      speed: this.speed,
      next: Object.fromEntries(this.tracks.map((t) => [t.kind, this.#next(t)])),
      held: Object.fromEntries(this.tracks.map((t) => [t.kind, this.#heldApart(t)])),
      waiting: this.wait > 0,
      skim: this.skimming,
      pending_bytes: [...this.#flights.values()].reduce((sum, f) => sum + Math.max(0, f.step.bytes - f.download.received), 0),
      startup_s: starved ? STARTUP_S[this.#pressed ? "waiting" : "idle"] : 0,
      buffer_bytes: Math.max(this.#room(), LEAST_ROOM),
      picture: this.#picture,
      version: this.#version,
    };
    this.#planDue = performance.now() + 1000;
    this.#unanswered = Math.min(this.#unanswered, performance.now());
    try {
      const answer = await ask(`${this.#path}/plan`, { method: "POST", body: JSON.stringify(report), signal: AbortSignal.timeout(10_000) });
      /** @type {Plan} */
      const plan = await answer.json();
      if (epoch === this.#epoch) {
        this.#adopt(plan, starved);
      }
      this.#unanswered = Infinity;
    } catch (error) {
      if (error instanceof Refused) {
        throw error;
      }
      this.#plan = undefined;
      this.#unanswered = -Infinity;
      this.#hold(0);
    }
    this.#wake();
  }

  /**
   * @param {Plan} plan
   * @param {boolean} starved when it was asked for
   */
  #adopt(plan, starved) {
    const lacking = this.tracks.some((t) => !plan.steps.some((step) => step.kind === t.kind));
    this.#plan = plan;
    this.making = plan.making;
    this.#stretcher.learn(plan.pauses_s ?? []);
    if (plan.making && lacking) {
      this.#planDue = Math.min(this.#planDue, performance.now() + 250);
    }
    if (this.wait > 0 || (starved && plan.wait_s > NOTABLE_WAIT_S && !this.#impatient)) {
      const filling = this.#flights.size > 0 || plan.preview || this.tracks.some((t) => this.#isDue(t, this.#next(t)));
      this.#hold(filling || !this.#pressed ? plan.wait_s : 0);
    }
  }

  /**
   * Holds the playhead still, without pausing, until the rest will arrive in time.
   * @param {number} seconds
   */
  #hold(seconds) {
    // The estimate is jumpy, and people watch it count down.
    this.wait = seconds > 0 && this.wait > 0 ? 0.8 * Math.max(this.wait - 1, 0.1) + 0.2 * seconds : seconds;
    this.#applyRate();
  }

  #applyRate() {
    const rate = !this.skimming && (this.wait > 0 || this.#stretcher.holding) ? 0 : this.speed;
    if (this.#element.playbackRate !== rate) {
      this.#element.playbackRate = rate;
    }
  }

  /** Returns how far the playhead can go with what is held. */
  #reach() {
    return Math.min(...this.tracks.map((t) => (t.missing(this.#position) < t.index.segments ? t.start(t.missing(this.#position)) : Infinity)));
  }

  /** Reports whether even the lowest renditions may come too late. */
  #struggles() {
    return !this.skimming && 8 * this.#meter.recent() < 3 * this.speed * this.tracks.reduce((sum, t) => sum + t.index.renditions[0].rate_bps, 0);
  }

  /** @param {boolean} on whether to fetch a little of every part first, and to play although the rest is missing */
  skim(on) {
    this.skimming = on;
    this.#forgetPlan();
    this.#applyRate();
    this.#wake();
  }

  #forgetPlan() {
    this.#plan = undefined;
    this.#planDue = 0;
    this.#epoch++;
  }

  #seek() {
    this.#stretcher.release();
    if (this.skimming) {
      return; // it only hops between what is held
    }
    for (const [track, flight] of this.#flights) {
      if (flight.step.segment !== track.missing(this.#position)) {
        flight.download.abort();
        this.#flights.delete(track);
      }
    }
    this.#hold(0);
    this.#forgetPlan();
  }

  /**
   * Returns what a track should fetch now, if anything.
   * @param {Track} track
   * @returns {Step | undefined}
   */
  #step(track) {
    if (this.#plan?.preview && this.#room() > LEAST_ROOM) {
      const steps = this.#plan.steps.filter((step) => !this.tracks.find((t) => t.kind === step.kind)?.segments().includes(step.segment));
      return steps.slice(0, 3).find((step) => step.kind === track.kind);
    } else if (this.skimming) {
      return undefined;
    }
    const segment = track.missing(this.#position);
    // The plan counts on segments arriving in the order of their deadlines.
    const overtakes = this.tracks.some((other) => {
      const lacks = other.missing(this.#position);
      return lacks < other.index.segments && other.start(lacks + 1) < track.start(segment);
    });
    if (overtakes || !this.#isDue(track, segment)) {
      return undefined;
    }
    const planned = this.#plan?.steps.find((step) => step.kind === track.kind && step.segment === segment);
    if (planned || performance.now() - this.#unanswered < PLAN_PATIENCE_MS) {
      return planned;
    }
    return lowestStep(track, segment);
  }

  /** @param {Track} track */
  async #feed(track) {
    for (;;) {
      this.#ended.signal.throwIfAborted();
      const step = this.#step(track);
      await (step ? this.#load(track, step) : this.#news());
    }
  }

  /**
   * @param {Track} track
   * @param {Step} step
   */
  async #load(track, step) {
    const url = this.#url(step.rendition, step.segment);
    const download = this.#probes.find((probe) => probe.url === url) ?? new Download(url, this.#meter);
    this.#probes = this.#probes.filter((probe) => probe !== download);
    this.#flights.set(track, { step, download });
    this.#planDue = 0; // the next plan travels while this segment does
    this.#wake();
    try {
      const [init, bytes] = await Promise.all([this.#init(track.init(step.rendition, step.segment)), download.bytes]);
      this.offline = false;
      this.#breakages = 0;
      if (track.size() > this.#capacity / (track.kind === "video" ? 2 : 8)) { // until then, nothing is fetched twice
        await track.trim(this.#position);
      }
      await track.append(step.rendition, step.segment, init, bytes);
    } catch (error) {
      await this.#recover(track, error);
    } finally {
      this.#flights.delete(track);
      this.#wake();
    }
  }

  /**
   * @param {Track} track
   * @param {unknown} error
   */
  async #recover(track, error) {
    const name = error instanceof Error ? error.name : "";
    if (error instanceof Refused || (error instanceof Broken && ++this.#breakages > 2) || name === "InvalidStateError") {
      throw error;
    }
    this.#flights.get(track)?.download.abort();
    this.#flights.delete(track);
    this.#forgetPlan();
    if (name === "QuotaExceededError") {
      this.#capacity = Math.max(0.8 * (this.#capacity - this.#room()), 2 * LEAST_ROOM);
      await track.trim(this.#position, 0);
    }
    if (name !== "AbortError") {
      this.offline = name !== "QuotaExceededError";
      this.#wake(); // the plan may know why
      await sleep(1);
    }
  }

  #tick() {
    for (const [track, { step, download }] of this.#flights) {
      const left = step.bytes - download.received;
      const due = Math.max(0, track.start(step.segment) - this.#position) / this.speed;
      // When the bandwidth falls, a segment on its way can become too dear to wait for.
      const tooDear = !this.#picture && left > 1.5 * step.least_bytes && performance.now() - download.began > 600 &&
        left / this.#meter.recent() > 0.6 * due + 0.5;
      if (tooDear || performance.now() - download.heard > 25_000) {
        download.abort();
      }
    }
    this.#stretcher.check(this.speed);
    const complete = this.tracks.length > 0 && this.tracks.every((t) => !t.busy && t.missing(this.#position) === t.index.segments);
    if (complete && this.#flights.size === 0 && this.#source.readyState === "open") {
      this.#source.endOfStream();
    }
    this.#wake();
  }
}
