// The recorder of replies, new mail and boards. Its markup is the template "recorder".

import { byID, inputByID, onClick, setText } from "./page.js";
import { formatTime } from "./times.js";

const CAMERA_SIZE = { width: { ideal: 1280 }, height: { ideal: 720 } };
const CHUNK_MS = 1000;
const REDRAW_MS = 250;
const LOAD_TIMEOUT_MS = 3000;
/** A playhead this near the end counts as being at the end. */
const END_MARGIN_S = 0.2;
const BEYOND_ANY_END_S = 1e7;

const preview = /** @type {HTMLVideoElement} */ (byID("own"));
const fileInput = inputByID("record-file");

/**
 * Says why a microphone or camera cannot be used, and what to do about it.
 * @param {unknown} error
 * @param {string} device
 */
function explainDeviceError(error, device) {
  if (!navigator.mediaDevices || !window.MediaRecorder) {
    return "This browser records only on pages with https, or not at all.";
  }
  switch (error instanceof Error ? error.name : "") {
    case "NotAllowedError":
      return `This page may not use your ${device}. Allow it with the icon beside the address bar, and try again.`;
    case "NotFoundError":
      return `No ${device} was found. Connect one, and try again.`;
    default:
      return `Your ${device} could not be started. Another program may be using it.`;
  }
}

/**
 * Waits until the preview fires an event or fails, but not for long.
 * @param {string} type
 */
function previewEvent(type) {
  return new Promise((resolve) => {
    preview.addEventListener(type, resolve, { once: true });
    preview.addEventListener("error", resolve, { once: true });
    setTimeout(resolve, LOAD_TIMEOUT_MS);
  });
}

/** @param {boolean} live Whether the preview shows what is being recorded, or plays it back. */
function setPreviewLive(live) {
  preview.autoplay = live;
  preview.muted = live;
  preview.controls = !live;
}

/** A Recorder holds one chosen file, or one recording that can be added to. It fires "change". */
export class Recorder extends EventTarget {
  element = preview;
  /** The name of the chosen file, or "" for a recording. */
  fileName = "";

  /** @type {MediaRecorder | undefined} */
  #recorder;
  /** @type {Blob[]} */
  #chunks = [];
  /** The length of what was recorded before resumedAt. */
  #earlierSeconds = 0;
  #resumedAt = 0;
  #usesCamera = false;
  #starting = false;
  /** @type {Blob | undefined} */
  #finished;

  constructor() {
    super();
    this.#setUpButtons();
    for (const type of ["play", "pause", "resize", "loadedmetadata"]) {
      preview.addEventListener(type, () => this.#draw());
    }
    addEventListener("beforeunload", (event) => {
      if (!this.empty) {
        event.preventDefault();
      }
    });
    setInterval(() => {
      if (this.recording) {
        this.#draw();
      }
    }, REDRAW_MS);
    this.#draw();
    // On a slow connection, a file may have been chosen before this script arrived.
    void this.#useChosenFile();
  }

  get recording() {
    return this.#recorder?.state === "recording";
  }

  get empty() {
    return !this.#recorder && this.#chunks.length === 0;
  }

  /** The length in seconds, as far as it is known. */
  get duration() {
    const running = this.recording ? (performance.now() - this.#resumedAt) / 1000 : 0;
    return this.#earlierSeconds + running;
  }

  /** Where a quote would be inserted: at the playhead, or at the end if there is no playhead. */
  get position() {
    const hasPlayhead = !this.recording && preview.readyState > 0;
    const isAtEnd = preview.currentTime > preview.duration - END_MARGIN_S;
    return hasPlayhead && !isAtEnd ? preview.currentTime : this.duration;
  }

  /** Pauses recording. The device stays open, which is the only way to continue the same file. */
  async stop() {
    const recorder = this.#recorder;
    if (recorder?.state !== "recording") {
      return;
    }
    this.#earlierSeconds = this.duration;
    recorder.pause();
    await new Promise((resolve) => {
      recorder.addEventListener("dataavailable", resolve, { once: true });
      recorder.requestData();
    });
    // The recording may have been erased or resumed meanwhile.
    if (recorder === this.#recorder && !this.recording) {
      await this.#loadPreview("end");
    }
  }

  /** Ends the recording and frees the device. Every call returns the same file. */
  async finish() {
    await this.stop();
    const recorder = this.#recorder;
    if (recorder && recorder.state !== "inactive") {
      await new Promise((resolve) => {
        recorder.addEventListener("stop", resolve);
        recorder.stop();
      });
    }
    this.#closeDevice();
    this.#finished ??= this.#joinChunks();
    this.#draw();
    return this.#finished;
  }

  erase() {
    this.#closeDevice();
    this.#chunks = [];
    this.#earlierSeconds = 0;
    this.#finished = undefined;
    this.fileName = "";
    fileInput.value = "";
    preview.srcObject = null;
    preview.removeAttribute("src");
    preview.load();
    this.#draw();
  }

  #setUpButtons() {
    onClick("record-voice", () => this.#record({ camera: false }));
    onClick("record-camera", () => this.#record({ camera: true }));
    onClick("record-stop", () => {
      if (this.recording) {
        void this.stop();
      } else {
        preview.pause();
      }
    });
    onClick("record-play", () => {
      preview.currentTime = 0;
      void preview.play();
    });
    onClick("record-erase", () => this.erase());
    fileInput.addEventListener("change", () => this.#useChosenFile());
  }

  /** @param {{camera: boolean}} devices */
  async #record({ camera }) {
    if (this.#starting) {
      return;
    }
    setText("record-trouble", "");
    this.#starting = true;
    try {
      this.#recorder ??= await this.#openDevice(camera);
      preview.srcObject = this.#usesCamera ? this.#recorder.stream : null;
      setPreviewLive(true);
      if (this.#recorder.state === "paused") {
        this.#recorder.resume();
      } else {
        this.#recorder.start(CHUNK_MS);
      }
      this.#resumedAt = performance.now();
    } catch (error) {
      this.erase();
      const reason = explainDeviceError(error, camera ? "camera and microphone" : "microphone");
      setText("record-trouble", `${reason} You can also choose a file.`);
    } finally {
      this.#starting = false;
      this.#draw();
    }
  }

  /** @param {boolean} camera */
  async #openDevice(camera) {
    const stream = await navigator.mediaDevices.getUserMedia({ audio: true, video: camera && CAMERA_SIZE });
    const recorder = new MediaRecorder(stream);
    recorder.addEventListener("dataavailable", (event) => {
      // A recorder that was erased still delivers its last chunk.
      if (recorder === this.#recorder) {
        this.#chunks.push(event.data);
      }
    });
    // A camera takes a moment to start, which is not part of the recording.
    recorder.addEventListener("start", () => {
      this.#resumedAt = performance.now();
    });
    this.#usesCamera = camera;
    return recorder;
  }

  #closeDevice() {
    for (const track of this.#recorder?.stream.getTracks() ?? []) {
      track.stop();
    }
    this.#recorder = undefined;
  }

  async #useChosenFile() {
    const file = fileInput.files?.[0];
    if (!file) {
      return;
    }
    this.erase();
    this.#chunks = [file];
    this.#finished = file;
    this.fileName = file.name;
    await this.#loadPreview("start");
  }

  #joinChunks() {
    return new Blob(this.#chunks, { type: this.#chunks[0]?.type });
  }

  /** @param {"start" | "end"} playhead Where to leave the playhead. */
  async #loadPreview(playhead) {
    URL.revokeObjectURL(preview.src);
    preview.srcObject = null;
    setPreviewLive(false);
    preview.src = URL.createObjectURL(this.#joinChunks());
    this.#draw();
    await previewEvent("loadedmetadata");

    // A recording does not state its length. The browser finds it only by seeking past the end.
    if (!preview.error && (playhead === "end" || preview.duration === Infinity)) {
      preview.currentTime = BEYOND_ANY_END_S;
      await previewEvent("seeked");
    }
    if (Number.isFinite(preview.duration) && !this.recording) {
      // The preview can be shorter than the recording, because the encoder may still hold the last frames.
      this.#earlierSeconds = Math.max(preview.duration, this.#earlierSeconds);
    }
    if (playhead === "start") {
      preview.currentTime = 0;
    }
    this.#draw();
  }

  #draw() {
    this.#drawRecordButtons();
    this.#drawPlayback();
    byID("record-state").classList.toggle("live", this.recording);
    setText("record-state", this.#statusText());
    this.dispatchEvent(new Event("change"));
  }

  #drawRecordButtons() {
    const { empty } = this;
    const canResume = this.#recorder?.state === "paused";
    const offersVoice = empty || (canResume && !this.#usesCamera);
    const offersCamera = empty || (canResume && this.#usesCamera);
    byID("record-voice").hidden = !offersVoice;
    byID("record-camera").hidden = !offersCamera || "voiceOnly" in byID("recorder").dataset;
    setText("record-voice", canResume ? "Record more" : "Record voice");
    setText("record-camera", canResume ? "Record more" : "Record camera");
    byID("record-choose").hidden = !empty;
  }

  #drawPlayback() {
    const { empty, recording } = this;
    const playing = !empty && !preview.paused;
    const playable = !empty && !preview.error;
    byID("record-stop").hidden = !recording && !playing;
    byID("record-play").hidden = !playable || recording || playing;
    byID("record-erase").hidden = empty;
    preview.hidden = !playable || (recording && !this.#usesCamera);
    preview.classList.toggle("sound-only", !recording && preview.videoWidth === 0);
  }

  #statusText() {
    if (this.empty) {
      return "";
    }
    const activity = this.recording ? "Recording" : "Recorded";
    const length = this.duration ? formatTime(this.duration) : "";
    return `${this.fileName || activity} ${length}`;
  }
}
