/**
 * @typedef {{name: string, lines?: number, rate_bps: number}} Rendition
 *
 * @typedef {object} TrackIndex
 * @property {"audio" | "video"} kind
 * @property {string} codec
 * @property {number} segment_s
 * @property {number} segments
 * @property {number} end_s
 * @property {Rendition[]} renditions Lowest first.
 * @property {number[]} [starts_s] The start of each segment, if their lengths differ.
 * @property {number[]} [joints] The first segment of each passage of a reply.
 */

/** Buffered ranges can be off by this much. */
const TOLERANCE_S = 0.01;
const ROUNDING_S = 1e-6;
/** How much is kept behind the playhead, for a short step back. */
const BACK_BUFFER_S = 30;

/** A Track is the audio or the video of a stream, with the browser's buffer for it. */
export class Track {
  #buffer;
  /** The name of the initialisation section that was last appended. */
  #currentInit = "";
  /** @type {Promise<unknown>} */
  #lastUpdate = Promise.resolve();
  /** @type {Map<number, number>} Bytes, by segment. */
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
  startOf(segment) {
    const { starts_s, segment_s, end_s } = this.index;
    const start = starts_s ? (starts_s[segment] ?? end_s) : segment * segment_s;
    return Math.min(start, end_s);
  }

  /** @param {number} time */
  segmentAt(time) {
    const { starts_s, segment_s, segments } = this.index;
    const last = segments - 1;
    if (!starts_s) {
      return Math.min(Math.floor(time / segment_s + ROUNDING_S), last);
    }
    const next = starts_s.findIndex((start) => start > time + ROUNDING_S);
    return next < 0 ? last : Math.min(next - 1, last);
  }

  /**
   * Returns the name of the initialisation section that a segment needs.
   * @param {string} rendition
   * @param {number} segment
   */
  initName(rendition, segment) {
    const passageStart = this.index.joints?.filter((joint) => joint <= segment).pop();
    return `${rendition}/init${passageStart || ""}.mp4`;
  }

  /**
   * Returns the first segment from a position on that is not buffered, or else the number of
   * segments. The browser may evict anything, so this asks it every time.
   * @param {number} position
   */
  firstMissing(position) {
    const ranges = this.#buffer.buffered;
    const current = this.segmentAt(position);
    for (let i = 0; i < ranges.length; i++) {
      const end = ranges.end(i) + TOLERANCE_S;
      if (ranges.start(i) <= position + TOLERANCE_S && end > this.startOf(current + 1)) {
        return end > this.index.end_s ? this.index.segments : this.segmentAt(end);
      }
    }
    return current;
  }

  /** @param {number} position */
  isCompleteFrom(position) {
    return this.firstMissing(position) === this.index.segments;
  }

  bufferedSegments() {
    const ranges = this.#buffer.buffered;
    const segments = [];
    for (let i = 0; i < ranges.length; i++) {
      const first = this.segmentAt(ranges.start(i) + TOLERANCE_S);
      const end = ranges.end(i) + TOLERANCE_S;
      for (let segment = first; segment < this.index.segments && this.startOf(segment + 1) < end; segment++) {
        segments.push(segment);
      }
    }
    return segments;
  }

  bufferedBytes() {
    return this.bufferedSegments().reduce((bytes, segment) => bytes + (this.#sizes.get(segment) ?? 0), 0);
  }

  /**
   * Returns the bytes that are buffered from a position to the first gap.
   * @param {number} position
   */
  bytesAhead(position) {
    const end = this.firstMissing(position);
    let bytes = 0;
    for (let segment = this.segmentAt(position); segment < end; segment++) {
      bytes += this.#sizes.get(segment) ?? 0;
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
    const initName = this.initName(rendition, segment);
    if (this.#currentInit !== initName) {
      await this.#update(() => this.#buffer.appendBuffer(init));
      this.#currentInit = initName;
    }
    await this.#update(() => this.#buffer.appendBuffer(bytes));
    this.#sizes.set(segment, bytes.length);
  }

  /**
   * Removes the segments that lie further behind a position than keepSeconds.
   * @param {number} position
   * @param {number} keepSeconds
   */
  async trim(position, keepSeconds = BACK_BUFFER_S) {
    const firstKept = this.segmentAt(Math.max(0, position - keepSeconds));
    const end = this.startOf(firstKept) - TOLERANCE_S;
    const ranges = this.#buffer.buffered;
    if (ranges.length > 0 && ranges.start(0) < end) {
      await this.#update(() => this.#buffer.remove(0, end));
    }
  }

  clear() {
    return this.#update(() => this.#buffer.remove(0, Infinity));
  }

  /**
   * Runs an update after the earlier ones, because a buffer takes only one at a time.
   * @param {() => void} begin
   */
  #update(begin) {
    const done = this.#lastUpdate.then(() => {
      begin();
      return new Promise((resolve) => this.#buffer.addEventListener("updateend", resolve, { once: true }));
    });
    this.#lastUpdate = done.catch(() => {});
    return done;
  }
}
