import { Download, Refused, sleep } from "./transfer.js";

/**
 * @import { Meter } from "./meter.js"
 * @import { Show } from "./stage.js"
 */

/** Past this many bytes, slides that are far from the playhead are forgotten. */
const CAPACITY = 24e6;
const END_OF_IMAGE = new Uint8Array([0xff, 0xd9]);

/**
 * The slides of a presentation, as far as they have arrived. Each is a progressive JPEG, and
 * so a picture from its first scan on.
 */
export class Slides {
  /** @type {{piece: number, to: number, download: Download, left: () => number} | undefined} */
  flight;
  #show;
  #path;
  /** @type {Map<number, {file: Blob, scans: number, url: string}>} by piece */
  #held = new Map();

  /**
   * @param {Show} show
   * @param {string} path of the link
   */
  constructor(show, path) {
    this.#show = show;
    this.#path = path;
  }

  /** @param {number} piece */
  bytes(piece) {
    return this.#held.get(piece)?.file.size ?? 0;
  }

  /**
   * Returns the best picture there is of a piece, or "".
   * @param {number} piece
   */
  url(piece) {
    return this.#held.get(piece)?.url ?? "";
  }

  /** Returns the bytes of each piece that are held or on their way. */
  report() {
    const sizes = Object.fromEntries([...this.#held].map(([piece, { file }]) => [piece, file.size]));
    return this.flight ? { ...sizes, [this.flight.piece]: this.flight.to } : sizes;
  }

  /**
   * Returns the pictures that show within a stretch of time.
   * @param {number} from
   * @param {number} to
   */
  within(from, to) {
    return this.#show.items.filter((item) => item.kind === "picture" && item.end_s > from && item.start_s <= to);
  }

  /**
   * Returns the first moment from a position on for which a slide is lacking.
   * @param {number} position
   */
  reach(position) {
    return this.within(position, Infinity).find((item) => !this.url(item.source))?.start_s ?? Infinity;
  }

  /**
   * Fetches the next slide that is not whole, for a player that has no plan.
   * @param {number} position
   * @param {Meter} meter
   */
  loadNext(position, meter) {
    const whole = (/** @type {number} */ piece) => this.#show.pieces[piece].scans?.at(-1) ?? 0;
    const next = this.within(position, position + 10).find((item) => this.bytes(item.source) < whole(item.source));
    return next && !this.flight ? this.load(next.source, whole(next.source), position, meter) : undefined;
  }

  /**
   * Fetches a piece up to an offset. It throws only what trying again will not mend.
   * @param {number} piece
   * @param {number} to
   * @param {number} position of the playhead
   * @param {Meter} meter
   */
  async load(piece, to, position, meter) {
    const from = this.bytes(piece);
    const download = new Download(`${this.#path}/pieces/${piece}?play`, meter, { Range: `bytes=${from}-${to - 1}` });
    this.flight = { piece, to, download, left: () => Math.max(0, to - from - download.received) };
    try {
      const bytes = await download.bytes;
      const whole = bytes.length > to - from; // from a proxy that knows no ranges
      await this.#add(piece, new Blob(whole ? [bytes] : [this.#held.get(piece)?.file ?? "", bytes]));
      this.#trim(position);
    } catch (error) {
      if (error instanceof Refused) {
        throw error;
      }
      await sleep(error instanceof Error && error.name === "AbortError" ? 0 : 1);
    } finally {
      this.flight = undefined;
    }
  }

  /**
   * @param {number} piece
   * @param {Blob} file
   */
  async #add(piece, file) {
    const ends = this.#show.pieces[piece].scans?.filter((end) => end <= file.size) ?? [];
    const old = this.#held.get(piece) ?? { scans: 0, url: "" };
    if (ends.length === old.scans) {
      this.#held.set(piece, { ...old, file });
      return;
    }
    const url = URL.createObjectURL(new Blob([file.slice(0, ends.at(-1)), END_OF_IMAGE], { type: "image/jpeg" }));
    await Object.assign(new Image(), { src: url }).decode().catch(() => {}); // or playing would go on before it shows
    this.#held.set(piece, { file, scans: ends.length, url });
    setTimeout(() => URL.revokeObjectURL(old.url), 5000); // it may still be loading
  }

  /** @param {number} position */
  #trim(position) {
    if ([...this.#held.values()].reduce((sum, { file }) => sum + file.size, 0) > CAPACITY) {
      const near = this.within(position - 10, position + 120).map((item) => item.source);
      for (const piece of [...this.#held.keys()].filter((piece) => !near.includes(piece))) {
        URL.revokeObjectURL(this.url(piece));
        this.#held.delete(piece);
      }
    }
  }
}
