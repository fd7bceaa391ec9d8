// The player's engine. It decides nothing about quality: it tells the server how things
// stand, and fetches what the scheduler answers. docs/streaming.md describes the exchange.

import { LEAST_ROOM, Loader } from "./loader.js";
import { Planner } from "./planner.js";
import { Stretcher } from "./stretcher.js";
import { Track } from "./track.js";
import { insist, sleep } from "./transfer.js";

/**
 * @import { Passage } from "./passage.js"
 * @import { Plan, Step } from "./planner.js"
 * @import { Winding } from "./showbar.js"
 * @import { Slides } from "./slides.js"
 * @import { TrackIndex } from "./track.js"
 */

/** What is fetched before anyone presses Play. */
const PRELOAD_S = 3;
/** How long the start may be put off for a sharper first picture, before Play and after. */
const STARTUP_S = { idle: 0.6, waiting: 0.3 };
/** How far ahead the lowest renditions are fetched, at first, while no plan can be had. The rest can wait for one. */
const UNPLANNED_S = 2;
/** With round trips this short, a second try at the first picture is not noticed. */
const AT_ONCE_MS = 80;
/** A shorter wait is not worth announcing. */
const NOTABLE_WAIT_S = 2;
/** Under this many bytes a second, a plan for each segment would take too much of the link. */
const THIN_LINK = 20_000;

/**
 * @param {Track} track
 * @param {number} segment
 * @returns {Step}
 */
const lowestStep = (track, segment) => ({ kind: track.kind, segment, rendition: track.lowest, bytes: 0 });

/** A stream feeds a media element. It fires "change" whenever there may be news. */
export class Stream extends EventTarget {
  /** @type {Track[]} */
  tracks = [];
  /** Seconds until it is safe to play, while playing is held back. */
  wait = 0;
  /** Whether the server is still making renditions. */
  making = true;
  speed = 1;
  /** Whether the viewer asks for a preview. */
  skimming = false;
  /** @type {Winding | undefined} */
  winding;
  /** @type {Passage[]} of a reply; "index" fires once they are known */
  passages = [];

  #element;
  #path;
  #slides;
  #planner;
  #loader;
  #stretcher;
  #version = "";
  #source = new MediaSource();
  #ended = new AbortController();
  #picture = "";
  #impatient = false;
  #pressed = false;
  /** How many segments had arrived when plans began to fail. */
  #arrivedPlanned = 0;

  /**
   * @param {HTMLMediaElement} element
   * @param {string} path of the link
   * @param {Slides} [slides] of a presentation. All its steps are then timed by the plan.
   */
  constructor(element, path, slides) {
    super();
    this.#element = element;
    this.#path = path;
    this.#slides = slides;
    this.#planner = new Planner(path);
    this.#loader = new Loader(path, element, () => (this.#planner.forget(), this.#wake())); // the next plan may know why
    this.#loader.meter.discountsDelay = !slides; // whose many small requests each do pay it
    this.#stretcher = new Stretcher(element, () => this.#reach(), () => this.#struggles(), () => this.#applyRate());
  }

  static supported() {
    return Boolean(window.MediaSource?.isTypeSupported('video/mp4; codecs="avc1.640028,mp4a.40.2"'));
  }

  /** Whether the last request failed. */
  get offline() {
    return this.#loader.offline;
  }

  /** Makes run throw, and leaves the element to another. */
  stop() {
    this.#ended.abort();
    this.tracks.forEach((track) => this.#loader.abort(track));
    this.#wake();
  }

  /**
   * Feeds the element until that becomes impossible, and then throws the reason.
   * @param {number} start where to begin, in seconds
   * @param {string} [known] the text of player.json, if the page came with it
   */
  async run(start, known) {
    const [element, slides] = [this.#element, this.#slides];
    const opened = new Promise((resolve) => this.#source.addEventListener("sourceopen", resolve, { once: true }));
    this.#listen("play", () => ((this.#pressed = true), slides && this.#planner.forget()));
    this.#listen("pause", () => slides && this.#planner.forget());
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
      const jobs = [() => this.#askForPlan(), () => slides && this.#loadScans(slides), ...this.tracks.map((track) => () => this.#load(track))];
      await Promise.all(jobs.map((job) => this.#repeat(job)));
    } finally {
      clearInterval(timer);
      this.stop();
      this.#hold(0);
    }
  }

  /** @param {string} rendition of the picture, or "" to let the scheduler choose */
  async choose(rendition) {
    this.#picture = rendition;
    this.#impatient = false;
    const video = this.tracks.find((t) => t.kind === "video");
    this.#planner.forget();
    if (rendition && video) {
      this.#loader.abort(video);
      await video.clear();
      this.#element.currentTime += 0; // a seek also drops the frames that are decoded already
    }
  }

  /** @param {number} speed */
  setSpeed(speed) {
    this.speed = speed;
    this.#applyRate();
    this.#planner.hurry();
  }

  /** Plays although the connection will not keep up. */
  playAnyway() {
    if (!this.#impatient) {
      this.#planner.forget();
    }
    this.#impatient = true;
    this.#hold(0);
  }

  /** @param {boolean} on whether to fetch a little of every part first, and to play although the rest is missing */
  skim(on) {
    this.skimming = on;
    this.#planner.forget();
    this.#applyRate();
    this.#wake();
  }

  /** @param {Winding} [winding] */
  wind(winding) {
    this.winding = winding;
    this.#planner.forget();
    this.#wake();
  }

  /** Reports whether there is nothing to show at the playhead. */
  starved() {
    return this.#element.readyState < HTMLMediaElement.HAVE_FUTURE_DATA || this.#stretcher.holding || this.#lacksSlide();
  }

  #lacksSlide() {
    return (this.#slides?.reach(this.#position) ?? Infinity) <= this.#position;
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

  /** @param {() => Promise<unknown> | undefined} job returns nothing if it has nothing to do before there is news */
  async #repeat(job) {
    for (;;) {
      this.#ended.signal.throwIfAborted();
      if (this.#element.error) {
        throw new Error(this.#element.error.message);
      }
      const work = job();
      if (work) {
        this.#wake();
        await work.finally(() => (this.#applyRate(), this.#wake()));
      } else {
        await new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
      }
    }
  }

  get #position() {
    return this.#element.currentTime;
  }

  get #isThin() {
    return this.#loader.meter.recent() < THIN_LINK;
  }

  /** @param {Track} track */
  #next(track) {
    const missing = track.missing(this.#position);
    return this.#loader.flights.get(track)?.step.segment === missing ? missing + 1 : missing;
  }

  #room() {
    return this.#loader.capacity - this.tracks.reduce((sum, t) => sum + t.held(this.#position), 0);
  }

  /**
   * Reports whether a segment is near enough to be fetched.
   * @param {Track} track
   * @param {number} segment
   */
  #isDue(track, segment) {
    const ahead = this.#pressed ? (this.#planner.plan?.ahead_s ?? 30) : PRELOAD_S;
    return segment < track.index.segments && track.start(segment) < this.#position + ahead && this.#room() > LEAST_ROOM;
  }

  /**
   * Fetches the first base layers, to learn the bandwidth (thesis §5.6). Someone who is
   * waiting is shown them, unless they came at once. Otherwise the first plan may find
   * time for better ones.
   */
  async #probe() {
    const [began, position] = [performance.now(), this.#position];
    await Promise.race([this.#loader.probe(this.tracks), sleep(1)]);
    if (this.#pressed && performance.now() - began > AT_ONCE_MS && position === this.#position) {
      this.#planner.plan = { steps: this.tracks.map((t) => lowestStep(t, t.at(position))), wait_s: 0, ahead_s: PRELOAD_S, making: true };
    }
  }

  #askForPlan() {
    const plan = this.#planner.plan;
    const needed = this.#slides ? !plan || plan.making || plan.steps.length > 0 || !this.#element.paused : this.tracks.some((t) => this.#isDue(t, this.#next(t)));
    if (!this.#planner.isDue || !(needed || this.wait > 0 || this.skimming)) {
      return undefined;
    }
    const starved = this.starved();
    return this.#planner.ask(this.#report(starved), this.#isThin && this.wait === 0 ? 3000 : 1000).then((plan) => this.#adopt(plan, starved));
  }

  /** @param {boolean} starved */
  #report(starved) {
    const { meter, flights } = this.#loader;
    const [scans, played] = [this.#slides?.flight, this.#element.played];
    /** @param {Track} track */
    const heldApart = (track) => {
      const [from, to, flight] = [track.at(this.#position), this.#next(track), flights.get(track)];
      return [...track.segments(), ...(flight ? [flight.step.segment] : [])].filter((n) => n >= to || (n < from && (this.skimming || this.winding))).slice(0, 3000);
    };
    return {
      transfers: meter.history(),
      position_s: this.#position,
      watched_s: Array.from({ length: played.length }, (_, i) => Math.round(played.end(i) - played.start(i))).reduce((sum, s) => sum + s, 0),
      speed: this.speed,
      next: Object.fromEntries(this.tracks.map((t) => [t.kind, this.#next(t)])),
      held: Object.fromEntries(this.tracks.map((t) => [t.kind, heldApart(t)])),
      waiting: this.wait > 0,
      skim: this.skimming,
      pending_bytes: [...flights.values()].reduce((sum, f) => sum + Math.max(0, f.step.bytes - f.download.received), scans?.left() ?? 0),
      startup_s: starved ? STARTUP_S[this.#pressed ? "waiting" : "idle"] : 0,
      buffer_bytes: Math.max(this.#room(), LEAST_ROOM),
      picture: this.#picture,
      showing: this.#loader.showing,
      version: this.#version,
      ...(this.#slides && { slides: this.#slides.report(), paused: this.#element.paused, winding: this.winding, round_trip_s: meter.roundTrip }),
    };
  }

  /**
   * @param {Plan | undefined} plan
   * @param {boolean} starved when it was asked for
   */
  #adopt(plan, starved) {
    if (!plan) {
      return this.#planner.fails ? this.#hold(0) : undefined;
    }
    this.making = plan.making;
    this.#stretcher.learn(plan.pauses_s ?? []);
    if (plan.making && this.tracks.some((t) => !plan.steps.some((step) => step.kind === t.kind) && t.missing(this.#position) < t.index.segments)) {
      this.#planner.hurry(250);
    }
    if (this.wait > 0 || (starved && plan.wait_s > NOTABLE_WAIT_S && !this.#impatient && !this.winding)) {
      const filling = this.#loader.flights.size > 0 || plan.preview || this.#slides || this.tracks.some((t) => this.#isDue(t, this.#next(t)));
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
    const holds = this.wait > 0 || this.#stretcher.holding || this.#lacksSlide();
    const rate = holds && !this.skimming && !this.#ended.signal.aborted ? 0 : this.speed;
    if (this.#element.playbackRate !== rate) {
      this.#element.playbackRate = rate;
    }
  }

  /** Returns how far the playhead can go with what is held. */
  #reach() {
    const ends = this.tracks.map((t) => (t.missing(this.#position) < t.index.segments ? t.start(t.missing(this.#position)) : Infinity));
    return Math.min(...ends, this.#slides?.reach(this.#position) ?? Infinity);
  }

  /** Reports whether even the lowest renditions may come too late. */
  #struggles() {
    // What is fetched just in time is always short of the next pause, however well it goes.
    const doubts = this.#slides ? (this.#planner.plan?.wait_s ?? 0) > 0 : 8 * this.#loader.meter.recent() < 3 * this.speed * this.tracks.reduce((sum, t) => sum + t.index.renditions[0].rate_bps, 0);
    return doubts && !this.skimming && !this.winding;
  }

  #seek() {
    this.#stretcher.release();
    if (this.skimming || this.winding) {
      return; // they only hop between what was planned
    }
    for (const [track, flight] of this.#loader.flights) {
      if (flight.step.segment !== track.missing(this.#position)) {
        this.#loader.abort(track);
      }
    }
    this.#slides?.flight?.download.abort();
    this.#hold(0);
    this.#planner.forget();
  }

  /** Returns the steps of the plan that have not arrived. */
  #undone() {
    const held = new Map(this.tracks.map((t) => [/** @type {string} */ (t.kind), t.segments()]));
    const arrived = (/** @type {Step} */ step) =>
      held.get(step.kind)?.includes(step.segment) ?? (this.#slides?.bytes(step.segment) ?? 0) >= (step.from ?? 0) + step.bytes;
    return this.#planner.plan?.steps.filter((step) => !arrived(step)) ?? [];
  }

  /**
   * Returns the next step of a kind, for a plan that gives the order and the time of each.
   * A few may travel together, so that the link is not idle for a round trip.
   * @param {string} kind
   * @param {number} together
   */
  #stepInTurn(kind, together) {
    const step = this.#undone().slice(0, together).find((step) => step.kind === kind);
    return step && performance.now() >= this.#planner.made + 1000 * (step.at_s ?? 0) && this.#room() > LEAST_ROOM ? step : undefined;
  }

  /**
   * Returns what a track should fetch now, if anything.
   * @param {Track} track
   * @returns {Step | undefined}
   */
  #step(track) {
    const { plan, fails } = this.#planner;
    this.#arrivedPlanned = fails ? this.#arrivedPlanned : this.#loader.arrived;
    if (plan?.preview || this.skimming) {
      return plan?.preview ? this.#stepInTurn(track.kind, 3) : undefined; // a skim fetches only its places
    } else if (this.#slides && (plan || !fails)) {
      return this.#stepInTurn(track.kind, 2);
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
    // If segments arrive and plans do not, it is no outage, and waiting for a plan is of no use.
    const reach = UNPLANNED_S * this.speed * (1 + this.#loader.arrived - this.#arrivedPlanned);
    const isNear = this.#stretcher.holding || track.start(segment) < this.#position + reach;
    return plan?.steps.find((step) => step.kind === track.kind && step.segment === segment) ?? (fails && isNear ? lowestStep(track, segment) : undefined);
  }

  /** Has the next plan travel while a step does. */
  #planAhead() {
    if (!(this.#isThin || this.#slides) || this.#undone().length < 3) {
      this.#planner.hurry();
    }
  }

  /** @param {Track} track */
  #load(track) {
    const step = this.#step(track);
    return step && (this.#planAhead(), this.#loader.load(track, step));
  }

  /** @param {Slides} slides */
  #loadScans(slides) {
    const step = this.#stepInTurn("slide", 2);
    if (!this.#planner.plan && this.#planner.fails) {
      return slides.loadNext(this.#position, this.#loader.meter);
    }
    return step && (this.#planAhead(), slides.load(step.segment, (step.from ?? 0) + step.bytes, this.#position, this.#loader.meter));
  }

  #tick() {
    this.#loader.weed(this.#picture ? 0 : this.speed);
    if (this.#slides?.flight?.download.hangs) {
      this.#slides.flight.download.abort();
    }
    this.#stretcher.check(this.speed);
    this.#applyRate();
    const complete = this.tracks.length > 0 && this.tracks.every((t) => !t.busy && t.missing(this.#position) === t.index.segments);
    if (complete && this.#loader.flights.size === 0 && this.#source.readyState === "open") {
      this.#source.endOfStream();
    }
    this.#wake();
  }
}
