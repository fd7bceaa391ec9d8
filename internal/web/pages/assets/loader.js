import { Meter } from "./meter.js";
import { Broken, Download, Refused, sleep } from "./transfer.js";

/**
 * @import { Step } from "./planner.js"
 * @import { Track } from "./track.js"
 */

/** Room for one segment of any rendition. */
export const LEAST_ROOM = 4e6;

/** A loader brings segments into their tracks, one at a time for each. */
export class Loader {
  meter = new Meter();
  /** @type {Map<Track, {step: Step, download: Download}>} */
  flights = new Map();
  /** Whether the last request failed. */
  offline = false;
  /** The bytes that the browser is taken to hold. */
  capacity = 48e6;
  /** The rendition of the picture that was last asked for. */
  showing = "";
  /** Counts the segments that have arrived. */
  arrived = 0;

  #path;
  #element;
  #failed;
  #breakages = 0;
  /** @type {Map<string, Promise<Uint8Array<ArrayBuffer>>>} */
  #inits = new Map();
  /** @type {Download[]} */
  #probes = [];

  /**
   * @param {string} path of the link
   * @param {HTMLMediaElement} element
   * @param {() => void} failed is called when a segment has not arrived
   */
  constructor(path, element, failed) {
    this.#path = path;
    this.#element = element;
    this.#failed = failed;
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
    const init = this.#inits.get(name) ?? new Download(`${this.#path}/${name}?play`, this.meter).bytes;
    this.#inits.set(name, init);
    init.catch(() => this.#inits.delete(name));
    return init;
  }

  /**
   * Fetches the base layers at the playhead, and keeps them in case they are asked for.
   * @param {Track[]} tracks
   */
  probe(tracks) {
    const position = this.#element.currentTime;
    this.#probes = tracks.map((t) => new Download(this.#url(t.lowest, t.at(position)), this.meter));
    return Promise.allSettled([...this.#probes.map((p) => p.bytes), ...tracks.map((t) => this.#init(t.init(t.lowest, t.at(position))))]);
  }

  /**
   * Throws only what trying again will not mend.
   * @param {Track} track
   * @param {Step} step
   */
  async load(track, step) {
    const url = this.#url(step.rendition, step.segment);
    const download = this.#probes.find((probe) => probe.url === url) ?? new Download(url, this.meter);
    this.#probes = this.#probes.filter((probe) => probe !== download);
    this.flights.set(track, { step, download });
    this.showing = track.kind === "video" ? step.rendition : this.showing;
    try {
      const [init, bytes] = await Promise.all([this.#init(track.init(step.rendition, step.segment)), download.bytes]);
      this.offline = false;
      this.#breakages = 0;
      this.arrived++;
      if (track.size() > this.capacity / (track.kind === "video" ? 2 : 8)) { // until then, nothing is fetched twice
        await track.trim(this.#element.currentTime);
      }
      await track.append(step.rendition, step.segment, init, bytes);
    } catch (error) {
      await this.#recover(track, error);
    } finally {
      this.flights.delete(track);
    }
  }

  /** @param {Track} track */
  abort(track) {
    this.flights.get(track)?.download.abort();
    this.flights.delete(track);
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
    this.abort(track);
    if (name === "QuotaExceededError") {
      this.capacity = Math.max(0.8 * track.held(this.#element.currentTime), 2 * LEAST_ROOM);
      await track.trim(this.#element.currentTime, 0);
    }
    this.offline = name === "AbortError" ? this.offline : name !== "QuotaExceededError";
    this.#failed();
    if (name !== "AbortError") {
      await sleep(1);
    }
  }

  /**
   * Gives up on what hangs. When the bandwidth falls, a segment can also become too dear to wait for.
   * @param {number} speed of playing, or 0 if any wait is worth the quality
   */
  weed(speed) {
    this.meter.add(0); // so that a silence is a sample of its own
    for (const [track, { step, download }] of this.flights) {
      const left = step.bytes - download.received;
      const due = Math.max(0, track.start(step.segment) - this.#element.currentTime) / speed;
      const waited = performance.now() - download.began > Math.max(600, 500 * due); // with a lead, a dip may pass
      const tooDear = waited && left > 1.5 * (step.least_bytes ?? Infinity) && left / this.meter.recent() > 0.6 * due + 0.5;
      if ((speed > 0 && tooDear) || download.hangs) {
        download.abort();
      }
    }
  }
}
