/**
 * @typedef {{name: string, lines?: number, rate_bps: number}} Rendition
 * @typedef {object} TrackIndex
 * @property {"audio" | "video"} kind
 * @property {string} codec
 * @property {number} segment_s
 * @property {number} segments
 * @property {number} end_s
 * @property {Rendition[]} renditions lowest first
 * @property {number[]} [starts_s] of each segment, where they are not of one length
 * @property {number[]} [joints] the segments that open a passage of a reply
 */

/** Buffered ranges are not exact to the tick. */
const SLACK_S = 0.01;
/** How much of what has been played is kept, for a short step back. */
const BEHIND_S = 30;

/** A track is the sound or the picture, and the browser's buffer of it. */
export class Track {
  #buffer;
  /** The initialisation section that the buffer is set up by. */
  #current = "";
  /** @type {Promise<unknown>} */
  #queue = Promise.resolve();
  /** @type {Map<number, number>} bytes, by segment */
  #sizes = new Map();

  /**
   * @param {MediaSource} source
   * @param {TrackIndex} index
   */
  constructor(source, index) {
    this.kind = index.kind;
    this.index = index;
    this.lowest = index.renditions[0].name;
    this.#buffer = source.addSourceBuffer(`${index.kind}/mp4; codecs="${index.codec}"`);
  }

  get busy() {
    return this.#buffer.updating;
  }

  /** @param {number} segment */
  start(segment) {
    const { starts_s, segment_s, end_s } = this.index;
    return Math.min(starts_s ? (starts_s[segment] ?? end_s) : segment * segment_s, end_s);
  }

  /** @param {number} time */
  at(time) {
    const { starts_s, segment_s, segments } = this.index;
    const later = starts_s?.findIndex((start) => start > time + 1e-6) ?? Math.floor(time / segment_s + 1e-6) + 1;
    return starts_s && later < 0 ? segments - 1 : Math.min(later, segments) - 1;
  }

  /**
   * Returns the name of the initialisation section that a segment needs.
   * @param {string} rendition
   * @param {number} segment
   */
  init(rendition, segment) {
    return `${rendition}/init${this.index.joints?.filter((joint) => joint <= segment).pop() || ""}.mp4`;
  }

  /**
   * Returns the first segment from a position on that is not held. The browser drops
   * what it likes, so this asks it every time.
   * @param {number} position
   */
  missing(position) {
    const ranges = this.#buffer.buffered;
    const first = this.at(position);
    for (let i = 0; i < ranges.length; i++) {
      const end = ranges.end(i) + SLACK_S;
      if (ranges.start(i) <= position + SLACK_S && end > this.start(first + 1)) {
        return end > this.index.end_s ? this.index.segments : this.at(end);
      }
    }
    return first;
  }

  /** Returns every segment that is held. */
  segments() {
    const ranges = this.#buffer.buffered;
    const all = [];
    for (let i = 0; i < ranges.length; i++) {
      for (let n = this.at(ranges.start(i) + SLACK_S); n < this.index.segments && this.start(n + 1) < ranges.end(i) + SLACK_S; n++) {
        all.push(n);
      }
    }
    return all;
  }

  /** Returns the bytes that it holds in all. */
  size() {
    return this.segments().reduce((bytes, n) => bytes + (this.#sizes.get(n) ?? 0), 0);
  }

  /**
   * Returns the bytes that wait to be played.
   * @param {number} position
   */
  held(position) {
    let bytes = 0;
    for (let n = this.at(position), end = this.missing(position); n < end; n++) {
      bytes += this.#sizes.get(n) ?? 0;
    }
    return bytes;
  }

  /**
   * @param {string} rendition
   * @param {number} segment
   * @param {Uint8Array<ArrayBuffer>} init
   * @param {Uint8Array<ArrayBuffer>} bytes
   */
  async append(rendition, segment, init, bytes) {
    if (this.#current !== this.init(rendition, segment)) {
      await this.#change(() => this.#buffer.appendBuffer(init));
      this.#current = this.init(rendition, segment);
    }
    await this.#change(() => this.#buffer.appendBuffer(bytes));
    this.#sizes.set(segment, bytes.length);
  }

  /**
   * Drops what was played a while ago.
   * @param {number} position
   * @param {number} keep seconds
   */
  async trim(position, keep = BEHIND_S) {
    const end = this.start(this.at(Math.max(0, position - keep)));
    const ranges = this.#buffer.buffered;
    if (ranges.length > 0 && ranges.start(0) < end - SLACK_S) {
      await this.#change(() => this.#buffer.remove(0, end - SLACK_S));
    }
  }

  clear() {
    return this.#change(() => this.#buffer.remove(0, Infinity));
  }

  /**
   * Runs a change once the earlier ones are over: a buffer takes one at a time.
   * @param {() => void} begin
   */
  #change(begin) {
    const done = this.#queue.then(() => {
      begin();
      return new Promise((resolve) => this.#buffer.addEventListener("updateend", resolve, { once: true }));
    });
    this.#queue = done.catch(() => {});
    return done;
  }
}
