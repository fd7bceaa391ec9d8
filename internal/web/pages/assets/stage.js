/**
 * @import { Slides } from "./slides.js"
 * @typedef {{left: number, top: number, width: number, height: number, z?: number, fit?: string, background?: string}} Region
 * @typedef {{source: number, kind: string, start_s: number, end_s: number, frozen_s?: number, lane?: number, region?: Region, alt?: string}} Item
 * @typedef {{duration_s: number, shape?: number, background?: string, items: Item[], pieces: {scans?: number[], text?: string}[], lanes: number}} Show
 */

/** Pictures are decoded this long before they show. */
const AHEAD_S = 1.5;
/** The frame that stays is taken this near the end of a video. */
const FREEZE_S = 0.3;

/**
 * @param {HTMLElement} element
 * @param {Item} item
 * @param {number} order in the timeline, where the later covers the earlier
 */
function place(element, { kind, region }, order) {
  const { left = 0, top = 0, width = 1, height = 1, z = 0, fit = "", background = "" } = region ?? {};
  Object.assign(element.style, {
    left: `${100 * left}%`, top: `${100 * top}%`, width: `${100 * width}%`, height: `${100 * height}%`,
    zIndex: String(4096 * z + (kind === "text" ? 2048 : 0) + order),
    objectFit: fit === "slice" ? "cover" : fit,
    backgroundColor: background,
  });
}

/** A stage shows what the timeline has at a moment: slides, texts, and the picture of each lane. */
export class Stage {
  #element;
  #show;
  #slides;
  #lanes;
  /** @type {Map<Item, HTMLElement>} of what shows, or soon will */
  #made = new Map();
  /** @type {Map<Item, string>} the best picture of each that is decoded, or being decoded */
  #asked = new Map();

  /**
   * @param {HTMLElement} element
   * @param {Show} show
   * @param {Slides} slides
   * @param {HTMLMediaElement[]} lanes
   */
  constructor(element, show, slides, lanes) {
    this.#element = element;
    this.#show = show;
    this.#slides = slides;
    this.#lanes = lanes;
    element.style.backgroundColor = show.background ?? "";
  }

  /** @param {number} position */
  draw(position) {
    const time = Math.min(position, this.#show.duration_s - 0.01); // the last page stays
    const near = this.#show.items.filter((item) => (item.frozen_s ?? item.end_s) > time && item.start_s <= time + AHEAD_S);
    const now = near.filter((item) => item.start_s <= time);
    near.filter((item) => item.kind !== "video").forEach((item) => this.#make(item));
    // Until the new page is whole, the old one is better than a blank.
    if (now.some((item) => item.kind === "picture" && !this.#made.has(item))) {
      return;
    }
    for (const [item, element] of this.#made) {
      element.hidden = !now.includes(item) || (item.kind === "video" && time < item.end_s);
      if (!near.includes(item)) {
        element.remove();
        this.#made.delete(item);
        this.#asked.delete(item);
      }
    }
    for (const [lane, element] of this.#lanes.entries()) {
      const item = now.find((item) => item.kind === "video" && (item.lane ?? 0) === lane && time < item.end_s);
      if (element.classList.toggle("showing", Boolean(item)) && item) {
        place(element, item, this.#show.items.indexOf(item));
        if (item.frozen_s && time > item.end_s - FREEZE_S && time < item.end_s - FREEZE_S / 5) {
          this.#freeze(item, /** @type {HTMLVideoElement} */ (element));
        }
      }
    }
  }

  /**
   * Keeps a video's frame, since its lane goes on to other things.
   * @param {Item} item
   * @param {HTMLVideoElement} video
   */
  #freeze(item, video) {
    if (!this.#made.has(item)) {
      this.#put(item, document.createElement("canvas"));
    }
    const canvas = Object.assign(/** @type {HTMLCanvasElement} */ (this.#made.get(item)), { width: video.videoWidth, height: video.videoHeight });
    canvas.getContext("2d")?.drawImage(video, 0, 0);
  }

  /** @param {Item} item */
  #make(item) {
    const url = this.#slides.url(item.source);
    if (item.kind === "text" && !this.#made.has(item)) {
      this.#put(item, this.#text(item));
    } else if (url && this.#asked.get(item) !== url) {
      this.#asked.set(item, url);
      const image = Object.assign(new Image(), { src: url, alt: item.alt ?? "Slide" });
      image.decode().then(() => this.#asked.get(item) === url && this.#put(item, image), () => {}); // the next scan will be tried
    }
  }

  /**
   * @param {Item} item
   * @param {HTMLElement} element
   */
  #put(item, element) {
    const old = this.#made.get(item);
    element.hidden = old?.hidden ?? true;
    place(element, item, this.#show.items.indexOf(item));
    this.#made.set(item, this.#element.appendChild(element));
    old?.remove();
  }

  /** @param {Item} item */
  #text(item) {
    const box = Object.assign(document.createElement("div"), { className: "text" });
    const shares = this.#show.items.some((other) => other.kind !== "text" && other.start_s < item.end_s && item.start_s < other.end_s);
    box.classList.toggle("caption", !item.region && shares);
    box.append(Object.assign(document.createElement("p"), { dir: "auto", textContent: this.#show.pieces[item.source].text ?? "" }));
    return box;
  }
}
