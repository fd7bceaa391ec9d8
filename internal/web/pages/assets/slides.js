import { Download, RefusedError, errorName, sleep } from "./transfer.js";

/**
 * @import { Meter } from "./meter.js"
 * @import { Show } from "./stage.js"
 */

/** Above this many bytes, slides that are far from the playhead are dropped. */
const CAPACITY = 24e6;
const KEEP_BEHIND_S = 10;
const KEEP_AHEAD_S = 120;
/** How far ahead slides are fetched without a plan. */
const UNPLANNED_AHEAD_S = 10;
/** A replaced picture's URL stays valid this long, because an image may still be loading it. */
const REVOKE_DELAY_MS = 5000;
const JPEG_END_MARKER = new Uint8Array([0xff, 0xd9]);

/**
 * Slides holds a presentation's slides, as far as they have arrived. Each is a progressive JPEG,
 * which can be shown from its first scan on. A slide's number is its index in the show's pieces.
 */
export class Slides {
  /** @type {{piece: number, from: number, to: number, download: Download} | undefined} */
  inFlight;

  #show;
  #path;
  /** @type {Map<number, {file: Blob, scans: number, url: string}>} By piece. */
  #loaded = new Map();

  /**
   * @param {Show} show
   * @param {string} path The link's path.
   */
  constructor(show, path) {
    this.#show = show;
    this.#path = path;
  }

  /** @param {number} piece */
  bytes(piece) {
    return this.#loaded.get(piece)?.file.size ?? 0;
  }

  /**
   * Returns the URL of the best picture of a piece so far, or "".
   * @param {number} piece
   */
  url(piece) {
    return this.#loaded.get(piece)?.url ?? "";
  }

  /** Returns the bytes of each piece that have arrived or are in flight. */
  report() {
    /** @type {Record<number, number>} */
    const sizes = {};
    for (const [piece, { file }] of this.#loaded) {
      sizes[piece] = file.size;
    }
    if (this.inFlight) {
      sizes[this.inFlight.piece] = this.inFlight.to;
    }
    return sizes;
  }

  pendingBytes() {
    if (!this.inFlight) {
      return 0;
    }
    const { from, to, download } = this.inFlight;
    return Math.max(0, to - from - download.received);
  }

  /**
   * Returns the start of the first slide from a position on that cannot be shown yet.
   * @param {number} position
   */
  playableUntil(position) {
    const missing = this.#shownBetween(position, Infinity).find((item) => !this.url(item.source));
    return missing?.start_s ?? Infinity;
  }

  /**
   * Fetches the rest of the next incomplete slide, for a player that has no plan.
   * @param {number} position
   * @param {Meter} meter
   */
  loadNext(position, meter) {
    const upcoming = this.#shownBetween(position, position + UNPLANNED_AHEAD_S).map((item) => item.source);
    const next = upcoming.find((piece) => this.bytes(piece) < this.#fullSize(piece));
    if (next === undefined || this.inFlight) {
      return undefined;
    }
    return this.load(next, this.#fullSize(next), position, meter);
  }

  /**
   * Fetches a piece up to a byte offset. It throws only if a retry would not help.
   * @param {number} piece
   * @param {number} to
   * @param {number} position
   * @param {Meter} meter
   */
  async load(piece, to, position, meter) {
    const from = this.bytes(piece);
    const download = new Download(`${this.#path}/pieces/${piece}?play`, meter, { Range: `bytes=${from}-${to - 1}` });
    this.inFlight = { piece, from, to, download };
    try {
      const bytes = await download.bytes;
      // A proxy that ignores Range sends the whole file.
      const isWholeFile = bytes.length > to - from;
      const earlier = this.#loaded.get(piece)?.file;
      const parts = earlier && !isWholeFile ? [earlier, bytes] : [bytes];
      await this.#store(piece, new Blob(parts));
      this.#trim(position);
    } catch (error) {
      if (error instanceof RefusedError) {
        throw error;
      }
      await sleep(errorName(error) === "AbortError" ? 0 : 1);
    } finally {
      this.inFlight = undefined;
    }
  }

  /** @param {number} piece */
  #fullSize(piece) {
    return this.#show.pieces[piece].scans?.at(-1) ?? 0;
  }

  /**
   * @param {number} from
   * @param {number} to
   */
  #shownBetween(from, to) {
    return this.#show.items.filter((item) => item.kind === "picture" && item.end_s > from && item.start_s <= to);
  }

  /**
   * @param {number} piece
   * @param {Blob} file
   */
  async #store(piece, file) {
    const scanEnds = this.#show.pieces[piece].scans?.filter((end) => end <= file.size) ?? [];
    const old = this.#loaded.get(piece) ?? { scans: 0, url: "" };
    if (scanEnds.length === old.scans) {
      this.#loaded.set(piece, { ...old, file });
      return;
    }

    const jpeg = new Blob([file.slice(0, scanEnds.at(-1)), JPEG_END_MARKER], { type: "image/jpeg" });
    const url = URL.createObjectURL(jpeg);
    // It is decoded first, or playing would resume before the slide shows.
    const image = new Image();
    image.src = url;
    await image.decode().catch(() => {});
    this.#loaded.set(piece, { file, scans: scanEnds.length, url });
    setTimeout(() => URL.revokeObjectURL(old.url), REVOKE_DELAY_MS);
  }

  /** @param {number} position */
  #trim(position) {
    const size = [...this.#loaded.values()].reduce((sum, { file }) => sum + file.size, 0);
    if (size <= CAPACITY) {
      return;
    }
    const near = this.#shownBetween(position - KEEP_BEHIND_S, position + KEEP_AHEAD_S);
    for (const [piece, { url }] of this.#loaded) {
      if (!near.some((item) => item.source === piece)) {
        URL.revokeObjectURL(url);
        this.#loaded.delete(piece);
      }
    }
  }
}
