/**
 * @import { Slides } from "./slides.js"
 *
 * @typedef {object} Region A part of the stage, in fractions of its size.
 * @property {number} left
 * @property {number} top
 * @property {number} width
 * @property {number} height
 * @property {number} [z]
 * @property {string} [fit]
 * @property {string} [background]
 *
 * @typedef {object} Item One appearance of a piece on the timeline.
 * @property {number} source The index of its piece.
 * @property {string} kind
 * @property {number} start_s
 * @property {number} end_s
 * @property {number} [frozen_s] Until when a video's last frame stays.
 * @property {number} [lane]
 * @property {Region} [region]
 * @property {string} [alt]
 *
 * @typedef {object} Show
 * @property {number} duration_s
 * @property {number} [shape] The aspect ratio.
 * @property {string} [background]
 * @property {Item[]} items
 * @property {{scans?: number[], text?: string}[]} pieces A slide has the offset at which each scan ends.
 * @property {number} lanes
 */

/** Pictures are decoded this long before they show. */
const DECODE_AHEAD_S = 1.5;
/** A video's last frame is captured between these two times before its end. */
const FREEZE_FROM_S = 0.3;
const FREEZE_UNTIL_S = 0.06;
/** Items stack by their region's z, then text over pictures, then later over earlier. */
const Z_PER_REGION = 4096;
const Z_OF_TEXT = 2048;

/** A Stage shows what the timeline has at a moment: slides, texts and the video of each lane. */
export class Stage {
  #container;
  #show;
  #slides;
  #lanes;
  /** @type {Map<Item, HTMLElement>} The elements of the items that show, or soon will. */
  #elements = new Map();
  /** @type {Map<Item, string>} The URL of each slide's best picture that is decoded, or being decoded. */
  #pictureURLs = new Map();

  /**
   * @param {HTMLElement} container
   * @param {Show} show
   * @param {Slides} slides
   * @param {HTMLMediaElement[]} lanes
   */
  constructor(container, show, slides, lanes) {
    this.#container = container;
    this.#show = show;
    this.#slides = slides;
    this.#lanes = lanes;
    container.style.backgroundColor = show.background ?? "";
  }

  /** @param {number} position */
  draw(position) {
    // The last page stays after the end.
    const time = Math.min(position, this.#show.duration_s - 0.01);
    const unfinished = this.#show.items.filter((item) => (item.frozen_s ?? item.end_s) > time);
    const near = unfinished.filter((item) => item.start_s <= time + DECODE_AHEAD_S);
    const current = near.filter((item) => item.start_s <= time);
    for (const item of near) {
      this.#prepare(item);
    }

    // Until the new page is complete, the old one is better than a blank.
    if (current.some((item) => item.kind === "picture" && !this.#elements.has(item))) {
      return;
    }
    const playing = current.filter((item) => item.kind === "video" && time < item.end_s);
    for (const [item, element] of this.#elements) {
      // A video's element here is its frozen frame, which shows only after the video.
      element.hidden = !current.includes(item) || playing.includes(item);
      if (!near.includes(item)) {
        element.remove();
        this.#elements.delete(item);
        this.#pictureURLs.delete(item);
      }
    }
    this.#drawLanes(playing, time);
  }

  /**
   * @param {Item[]} playing
   * @param {number} time
   */
  #drawLanes(playing, time) {
    for (const [lane, video] of this.#lanes.entries()) {
      const item = playing.find((candidate) => (candidate.lane ?? 0) === lane);
      video.classList.toggle("showing", item !== undefined);
      if (!item) {
        continue;
      }
      this.#place(item, video);
      if (item.frozen_s && time > item.end_s - FREEZE_FROM_S && time < item.end_s - FREEZE_UNTIL_S) {
        this.#freeze(item, /** @type {HTMLVideoElement} */ (video));
      }
    }
  }

  /**
   * Copies a video's frame, because its lane goes on to other recordings.
   * @param {Item} item
   * @param {HTMLVideoElement} video
   */
  #freeze(item, video) {
    if (!this.#elements.has(item)) {
      this.#setElement(item, document.createElement("canvas"));
    }
    const canvas = /** @type {HTMLCanvasElement} */ (this.#elements.get(item));
    canvas.width = video.videoWidth;
    canvas.height = video.videoHeight;
    canvas.getContext("2d")?.drawImage(video, 0, 0);
  }

  /**
   * Makes the element of a text, or of a slide whenever a better picture has arrived.
   * @param {Item} item
   */
  #prepare(item) {
    if (item.kind === "video") {
      return;
    }
    if (item.kind === "text" && !this.#elements.has(item)) {
      this.#setElement(item, this.#textBox(item));
      return;
    }
    const url = this.#slides.url(item.source);
    if (url && this.#pictureURLs.get(item) !== url) {
      this.#pictureURLs.set(item, url);
      void this.#decodePicture(item, url);
    }
  }

  /**
   * @param {Item} item
   * @param {string} url
   */
  async #decodePicture(item, url) {
    const image = new Image();
    image.src = url;
    image.alt = item.alt ?? "Slide";
    try {
      await image.decode();
    } catch {
      // The next scan will be tried when it arrives.
      return;
    }
    if (this.#pictureURLs.get(item) === url) {
      this.#setElement(item, image);
    }
  }

  /** @param {Item} item */
  #textBox(item) {
    const paragraph = document.createElement("p");
    paragraph.dir = "auto";
    paragraph.textContent = this.#show.pieces[item.source].text ?? "";

    const overlapping = this.#show.items.filter((other) => other.start_s < item.end_s && item.start_s < other.end_s);
    const isCaption = !item.region && overlapping.some((other) => other.kind !== "text");
    const box = document.createElement("div");
    box.className = isCaption ? "text caption" : "text";
    box.append(paragraph);
    return box;
  }

  /**
   * @param {Item} item
   * @param {HTMLElement} element
   */
  #setElement(item, element) {
    const old = this.#elements.get(item);
    element.hidden = old?.hidden ?? true;
    this.#place(item, element);
    this.#container.append(element);
    this.#elements.set(item, element);
    old?.remove();
  }

  /**
   * @param {Item} item
   * @param {HTMLElement} element
   */
  #place(item, { style }) {
    const { left = 0, top = 0, width = 1, height = 1, z = 0, fit = "", background = "" } = item.region ?? {};
    const textZ = item.kind === "text" ? Z_OF_TEXT : 0;
    style.left = `${100 * left}%`;
    style.top = `${100 * top}%`;
    style.width = `${100 * width}%`;
    style.height = `${100 * height}%`;
    style.zIndex = String(Z_PER_REGION * z + textZ + this.#show.items.indexOf(item));
    style.objectFit = fit === "slice" ? "cover" : fit;
    style.backgroundColor = background;
  }
}
