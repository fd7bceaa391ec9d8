// The recorder of replies, of new mail and of boards. Its markup is the template "recorder".

import { byID, clock, field, say } from "./page.js";

const own = /** @type {HTMLVideoElement} */ (byID("own"));

/**
 * Says what to do about a microphone or camera that cannot be had.
 * @param {unknown} error
 * @param {string} device
 */
function advice(error, device) {
  const name = error instanceof Error ? error.name : "";
  const reason = !navigator.mediaDevices || !window.MediaRecorder ? "This browser records only on pages with https, or not at all."
    : name === "NotAllowedError" ? `This page may not use your ${device}. Allow it with the icon beside the address bar, and try again.`
    : name === "NotFoundError" ? `No ${device} was found. Connect one, and try again.`
    : `Your ${device} could not be started. Another program may be using it.`;
  return `${reason} You can also choose a file.`;
}

/** A recorder holds one recording or file, which Record adds to. It fires "change". */
export class Recorder extends EventTarget {
  element = own;
  /** Its name, if it is a file. */
  name = "";
  /** @type {MediaRecorder | undefined} */
  #recorder;
  /** @type {Blob[]} */
  #chunks = [];
  #seconds = 0;
  #since = 0;
  #camera = false;
  #starting = false;
  /** @type {Blob | undefined} */
  #finished;

  constructor() {
    super();
    byID("record-voice").addEventListener("click", () => this.#record(false));
    byID("record-camera").addEventListener("click", () => this.#record(true));
    byID("record-stop").addEventListener("click", () => (this.recording ? this.stop() : own.pause()));
    byID("record-play").addEventListener("click", () => ((own.currentTime = 0), own.play()));
    byID("record-erase").addEventListener("click", () => this.erase());
    field("record-file").addEventListener("change", () => this.#take(field("record-file").files?.[0]));
    for (const type of ["play", "pause", "resize", "loadedmetadata"]) {
      own.addEventListener(type, () => this.#show());
    }
    addEventListener("beforeunload", (event) => this.empty || event.preventDefault());
    setInterval(() => this.recording && this.#show(), 250);
    this.#show();
    this.#take(field("record-file").files?.[0]); // on a slow link, it may be chosen before this script arrives
  }

  get recording() {
    return this.#recorder?.state === "recording";
  }

  get empty() {
    return !this.#recorder && this.#chunks.length === 0;
  }

  /** Its length in seconds, as far as that is known. */
  get duration() {
    return this.#seconds + (this.recording ? (performance.now() - this.#since) / 1000 : 0);
  }

  /** Where a quote would go in: at the playhead, or at the end while there is none. */
  get position() {
    return this.recording || own.readyState === 0 || own.currentTime > own.duration - 0.2 ? this.duration : own.currentTime;
  }

  /** @param {boolean} camera */
  async #record(camera) {
    if (this.#starting) {
      return;
    }
    say("record-trouble", "");
    try {
      this.#starting = true;
      if (!this.#recorder) {
        const video = camera && { width: { ideal: 1280 }, height: { ideal: 720 } };
        this.#recorder = new MediaRecorder(await navigator.mediaDevices.getUserMedia({ audio: true, video }));
        this.#recorder.addEventListener("dataavailable", (event) => event.target === this.#recorder && this.#chunks.push(event.data));
        this.#recorder.addEventListener("start", () => (this.#since = performance.now())); // a camera takes a moment
        this.#camera = camera;
      }
      own.srcObject = this.#camera ? this.#recorder.stream : null;
      own.muted = own.autoplay = true;
      own.controls = false;
      this.#recorder.state === "paused" ? this.#recorder.resume() : this.#recorder.start(1000);
      this.#since = performance.now();
    } catch (error) {
      this.erase();
      say("record-trouble", advice(error, camera ? "camera and microphone" : "microphone"));
    } finally {
      this.#starting = false;
      this.#show();
    }
  }

  /** Stops for now. The device stays open, because only so can Record go on in the same file. */
  async stop() {
    const recorder = this.#recorder;
    if (recorder?.state === "recording") {
      this.#seconds = this.duration;
      recorder.pause();
      await new Promise((resolve) => (recorder.addEventListener("dataavailable", resolve, { once: true }), recorder.requestData()));
      if (recorder === this.#recorder && !this.recording) { // it may have been erased or resumed meanwhile
        await this.#load(true);
      }
    }
  }

  /** @param {File | undefined} file */
  async #take(file) {
    if (file) {
      this.erase();
      [this.#chunks, this.name, this.#finished] = [[file], file.name, file];
      await this.#load(false);
    }
  }

  /** @param {boolean} atEnd where to leave the playhead */
  async #load(atEnd) {
    const next = (/** @type {string[]} */ types) =>
      new Promise((resolve) => (types.forEach((type) => own.addEventListener(type, resolve, { once: true })), setTimeout(resolve, 3000)));
    URL.revokeObjectURL(own.src);
    own.srcObject = null;
    own.muted = own.autoplay = false;
    own.controls = true;
    own.src = URL.createObjectURL(new Blob(this.#chunks, { type: this.#chunks[0]?.type }));
    this.#show();
    await next(["loadedmetadata", "error"]);
    // A recording does not state its length, and a browser finds it only by seeking past it.
    if (!own.error && (atEnd || own.duration === Infinity)) {
      own.currentTime = 1e7;
      await next(["seeked", "error"]);
    }
    if (Number.isFinite(own.duration) && !this.recording) {
      this.#seconds = Math.max(own.duration, this.#seconds); // the encoder may still hold the last frames
    }
    if (!atEnd) {
      own.currentTime = 0;
    }
    this.#show();
  }

  /** Ends the recording, frees the device, and returns the same file each time. */
  async finish() {
    await this.stop();
    const recorder = this.#recorder;
    if (recorder && recorder.state !== "inactive") {
      await new Promise((resolve) => (recorder.addEventListener("stop", resolve), recorder.stop()));
    }
    this.#release();
    this.#finished ??= new Blob(this.#chunks, { type: this.#chunks[0]?.type });
    this.#show();
    return this.#finished;
  }

  #release() {
    this.#recorder?.stream.getTracks().forEach((track) => track.stop());
    this.#recorder = undefined;
  }

  erase() {
    this.#release();
    [this.#chunks, this.#seconds, this.name, this.#finished] = [[], 0, "", undefined];
    field("record-file").value = "";
    own.srcObject = null;
    own.removeAttribute("src");
    own.load();
    this.#show();
  }

  #show() {
    const idle = !this.recording;
    const more = this.#recorder?.state === "paused";
    byID("record-voice").hidden = !(this.empty || (more && !this.#camera));
    byID("record-camera").hidden = !(this.empty || (more && this.#camera)) || "voiceOnly" in byID("recorder").dataset;
    say("record-voice", more ? "Record more" : "Record voice");
    say("record-camera", more ? "Record more" : "Record camera");
    byID("record-choose").hidden = !this.empty;
    byID("record-stop").hidden = idle && (this.empty || own.paused);
    byID("record-play").hidden = this.empty || !idle || !own.paused || Boolean(own.error);
    byID("record-erase").hidden = this.empty;
    own.hidden = this.empty || Boolean(own.error) || (!idle && !this.#camera);
    own.classList.toggle("sound-only", idle && own.videoWidth === 0);
    byID("record-state").classList.toggle("live", !idle);
    say("record-state", this.empty ? "" : `${this.name || (idle ? "Recorded" : "Recording")} ${this.duration ? clock(this.duration) : ""}`);
    this.dispatchEvent(new Event("change"));
  }
}
