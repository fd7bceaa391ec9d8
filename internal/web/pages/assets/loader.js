import { Meter } from "./meter.js";
import { SEGMENT_ROOM } from "./steps.js";
import { Download, RefusedError, UnreadableError, errorName, sleep } from "./transfer.js";

/**
 * @import { Step } from "./planner.js"
 * @import { Track } from "./track.js"
 */

const MAX_UNREADABLE_RETRIES = 2;
/** Up to its share of the capacity, a track keeps what was played, so that nothing is fetched twice. */
const CAPACITY_SHARE = { video: 1 / 2, audio: 1 / 8 };

/** A Loader downloads segments into their tracks, one at a time for each track. */
export class Loader {
  meter = new Meter();
  /** @type {Map<Track, {step: Step, download: Download}>} */
  inFlight = new Map();
  /** Whether the last request failed. */
  offline = false;
  /** The bytes that the browser is assumed to buffer. */
  capacity = 48e6;
  /** The video rendition that was last requested. */
  videoRendition = "";
  /** Counts the segments that have arrived. */
  arrived = 0;

  #path;
  #element;
  #onFailure;
  #unreadableInARow = 0;
  /** @type {Map<string, Promise<Uint8Array<ArrayBuffer>>>} */
  #initSections = new Map();
  /** @type {Download[]} */
  #probes = [];

  /**
   * @param {string} path The link's path.
   * @param {HTMLMediaElement} element
   * @param {() => void} onFailure Called when a segment has not arrived.
   */
  constructor(path, element, onFailure) {
    this.#path = path;
    this.#element = element;
    this.#onFailure = onFailure;
  }

  /**
   * Fetches the lowest renditions at the playhead, and keeps them in case a plan names them.
   * @param {Track[]} tracks
   */
  probe(tracks) {
    const position = this.#element.currentTime;
    const urls = tracks.map((track) => this.#segmentURL(track.lowest, track.segmentAt(position)));
    this.#probes = urls.map((url) => new Download(url, this.meter));
    const inits = tracks.map((track) => this.#initSection(track.initName(track.lowest, track.segmentAt(position))));
    return Promise.allSettled([...this.#probes.map((probe) => probe.bytes), ...inits]);
  }

  /**
   * Throws only if a retry would not help.
   * @param {Track} track
   * @param {Step} step
   */
  async load(track, step) {
    const { rendition, segment } = step;
    const url = this.#segmentURL(rendition, segment);
    const download = this.#probes.find((probe) => probe.url === url) ?? new Download(url, this.meter);
    this.#probes = this.#probes.filter((probe) => probe !== download);
    this.inFlight.set(track, { step, download });
    if (track.kind === "video") {
      this.videoRendition = rendition;
    }

    try {
      const [init, bytes] = await Promise.all([this.#initSection(track.initName(rendition, segment)), download.bytes]);
      this.offline = false;
      this.#unreadableInARow = 0;
      this.arrived++;
      if (track.bufferedBytes() > this.capacity * CAPACITY_SHARE[track.kind]) {
        await track.trim(this.#element.currentTime);
      }
      await track.append(rendition, segment, init, bytes);
    } catch (error) {
      await this.#recover(track, error);
    } finally {
      this.inFlight.delete(track);
    }
  }

  /** @param {Track} track */
  abort(track) {
    this.inFlight.get(track)?.download.abort();
    this.inFlight.delete(track);
  }

  /** Aborts the downloads that are not the next segment of their track. */
  abortUnneeded() {
    for (const [track, { step }] of this.inFlight) {
      if (step.segment !== track.firstMissing(this.#element.currentTime)) {
        this.abort(track);
      }
    }
  }

  /**
   * Aborts the downloads that have timed out, or that would be late because the bandwidth has fallen.
   * @param {number} speed The playback speed, or 0 if the quality is worth any wait.
   */
  abandonSlow(speed) {
    // This makes a time without data a sample of its own.
    this.meter.add(0);
    for (const [track, { step, download }] of this.inFlight) {
      const lead = Math.max(0, track.startOf(step.segment) - this.#element.currentTime);
      const isLate = speed > 0 && this.#wouldBeLate(step, download, lead / speed);
      if (isLate || download.timedOut) {
        download.abort();
      }
    }
  }

  /**
   * @param {Step} step
   * @param {Download} download
   * @param {number} deadline The seconds until the segment plays.
   */
  #wouldBeLate(step, download, deadline) {
    // A dip in the bandwidth may pass, so a download gets half the time until its deadline.
    const hadItsChance = performance.now() - download.began > Math.max(600, 500 * deadline);
    const remaining = step.bytes - download.received;
    const lowestIsSmaller = remaining > 1.5 * (step.least_bytes ?? Infinity);
    return hadItsChance && lowestIsSmaller && remaining / this.meter.bytesPerSecond() > 0.6 * deadline + 0.5;
  }

  /**
   * @param {Track} track
   * @param {unknown} error
   */
  async #recover(track, error) {
    const name = errorName(error);
    if (error instanceof RefusedError || name === "InvalidStateError") {
      throw error;
    }
    if (error instanceof UnreadableError) {
      this.#unreadableInARow++;
      if (this.#unreadableInARow > MAX_UNREADABLE_RETRIES) {
        throw error;
      }
    }

    this.abort(track);
    if (name === "AbortError") {
      this.#onFailure();
      return;
    }
    const bufferIsFull = name === "QuotaExceededError";
    if (bufferIsFull) {
      this.capacity = Math.max(0.8 * track.bytesAhead(this.#element.currentTime), 2 * SEGMENT_ROOM);
      await track.trim(this.#element.currentTime, 0);
    }
    this.offline = !bufferIsFull;
    this.#onFailure();
    await sleep(1);
  }

  /**
   * @param {string} rendition
   * @param {number} segment
   */
  #segmentURL(rendition, segment) {
    return `${this.#path}/${rendition}/${segment}.m4s?play`;
  }

  /** @param {string} name A path below the link. */
  #initSection(name) {
    const init = this.#initSections.get(name) ?? new Download(`${this.#path}/${name}?play`, this.meter).bytes;
    this.#initSections.set(name, init);
    init.catch(() => this.#initSections.delete(name));
    return init;
  }
}
