// A link's page. Without this script it plays the original file. With it, it plays the renditions:
// under the scheduler if the browser has Media Source Extensions, and otherwise as plain HLS.

import { rememberPosition, setUpKeys, setUpQualityMenu, setUpSpeedMenu } from "./controls.js";
import { byID, confirmDownloads, onClick, play, setText } from "./page.js";
import { setUpPassageMarking, showPassages } from "./passage.js";
import { setUpSkimming } from "./skim.js";
import { Stream } from "./stream.js";
import { formatTime, localiseTimes } from "./times.js";
import { RefusedError, fetchJSONWithRetry } from "./transfer.js";

/** @import { Slides } from "./slides.js" */

const REPORT_INTERVAL_MS = 2000;

const player = /** @type {HTMLMediaElement} */ (byID("player"));
const speedMenu = /** @type {HTMLSelectElement} */ (byID("speed"));
const qualityMenu = /** @type {HTMLSelectElement} */ (byID("quality"));
const path = player.dataset.path ?? "";
const hasRenditions = "streams" in player.dataset;
/** A presentation has no original that plays, so this is "" for one. */
const originalURL = player.src;

/** @type {Stream | undefined} */
let stream;
/** @type {Slides | undefined} */
let slides;
/** The server's reason why there is no stream, if it gave one. */
let serverWarning = byID("trouble").textContent ?? "";

/** @param {string} text */
function warn(text) {
  setText("trouble", `${serverWarning} ${text}`);
}

function explainOriginalFailure() {
  if (!originalURL || player.src !== originalURL) {
    return;
  }
  if (player.error?.code === MediaError.MEDIA_ERR_NETWORK) {
    setText("trouble", "The connection was lost. Reload the page to go on.");
  } else if (player.error) {
    player.hidden = true;
    byID("tools").hidden = true;
    warn("This browser cannot play the file. Download it, and open it in a media player such as VLC.");
  } else if (player instanceof HTMLVideoElement && player.readyState > 0 && player.videoWidth === 0) {
    warn("This browser can play the sound but not the picture. Download the file to see it.");
  }
}

/**
 * @param {string} url
 * @param {number} start
 */
function playFile(url, start) {
  if (!url) {
    warn("This presentation cannot be played here. The download has all its pieces.");
    return;
  }
  const wasPlaying = !player.paused;
  player.preload = "metadata";
  player.src = url;
  player.currentTime = start;
  if (wasPlaying) {
    play(player);
  }
}

/** @param {number} start */
function playHLS(start) {
  playFile(`${path}/master.m3u8?play`, start);
  const index = JSON.parse(player.dataset.streams || "{}");
  showPassages(player, index.passages ?? []);
  player.addEventListener("error", () => playFile(originalURL, player.currentTime), { once: true });
}

/**
 * @param {number} start
 * @param {string} [indexJSON] The text of player.json.
 */
async function playStream(start, indexJSON) {
  const wasPlaying = !player.paused;
  const started = new Stream(player, path, slides);
  stream = started;
  started.addEventListener("change", () => {
    if (stream) {
      showStatus(started);
      showQualities(started);
    }
  });
  started.addEventListener("index", () => showPassages(player, started.passages));
  const running = started.run(start, indexJSON);
  if (wasPlaying) {
    play(player);
  }
  await running.catch(onStreamFailure);
}

/** @param {unknown} error */
function onStreamFailure(error) {
  stream = undefined;
  setText("state", "");
  byID("anyway").hidden = true;
  byID("qualities").hidden = true;

  if (error instanceof RefusedError) {
    if (error.status === 409) {
      // A quoted recording has gone, so the index has changed.
      void playStream(player.currentTime);
      return;
    }
    serverWarning = error.message;
    setText("trouble", serverWarning);
    if (error.status === 410) {
      player.pause();
      return;
    }
  }
  showPassages(player, []);
  playFile(originalURL, player.currentTime);
}

/** @param {Stream} current */
function showStatus({ pacer, skimming, offline, converting }) {
  const stalled = !player.paused && pacer.starved;
  const waiting = !player.paused && pacer.wait > 0 && !skimming;
  let status = "";
  if (stalled && offline) {
    status = "The connection was lost. Trying again…";
  } else if (waiting) {
    const roundedWait = formatTime(5 * Math.ceil(pacer.wait / 5));
    status = `Your connection is slow. Loading for about ${roundedWait}, to play without stopping.`;
  } else if (stalled && converting) {
    status = "Getting it ready…";
  }
  setText("state", status);
  byID("anyway").hidden = !waiting;
}

/** @param {Stream} current */
function showQualities(current) {
  const renditions = current.tracks.find((track) => track.kind === "video")?.index.renditions ?? [];
  const hasOnlyAuto = qualityMenu.length === 1;
  if (hasOnlyAuto && renditions.length > 1 && !slides && player instanceof HTMLVideoElement) {
    setUpQualityMenu(qualityMenu, player, renditions, (name) => current.chooseRendition(name));
    byID("qualities").hidden = false;
  }
}

/** Waits until the server has examined a presentation's recordings, and sets it up. */
async function loadPresentation() {
  const loading = import("./show.js");
  setText("state", player.dataset.streams ? "" : "Getting it ready…");
  player.dataset.streams ||= JSON.stringify(await fetchJSONWithRetry(`${path}/player.json`));
  const { setUpPresentation } = await loading;
  slides = setUpPresentation(player, JSON.parse(player.dataset.streams).show, () => stream);
}

function startPlayer() {
  const remembered = rememberPosition(player, `position:${player.dataset.key}`);
  const start = setUpPassageMarking(player) ?? (player.currentTime || remembered);
  if (hasRenditions && Stream.supported()) {
    void playStream(start, player.dataset.streams);
  } else if (hasRenditions && player.canPlayType("application/vnd.apple.mpegurl")) {
    playHLS(start);
  } else {
    playFile(originalURL, start);
  }

  if (start > 0 && start === remembered) {
    byID("restart").hidden = false;
    setText("resumed", formatTime(start));
  }
  const svg = document.querySelector("svg#waveform");
  if (hasRenditions && svg instanceof SVGSVGElement) {
    void import("./waveform.js").then(({ drawWaveform }) => drawWaveform(svg, player, `${path}/waveform.json`));
  }
}

function setUpTools() {
  byID("tools").hidden = false;
  setUpSpeedMenu(speedMenu, player, (speed) => {
    if (stream) {
      stream.setSpeed(speed);
    } else {
      player.playbackRate = speed;
    }
  });
  setUpKeys(player, speedMenu);
  setUpSkimming(player, () => (slides ? undefined : stream));
  onClick("anyway", () => stream?.playAnyway());
  onClick("restart", () => {
    byID("restart").hidden = true;
    player.currentTime = 0;
  });
}

async function openReply() {
  await import("./reply.js");
  const canQuote = stream !== undefined || player.src !== originalURL;
  setText("replied", "");
  byID("reply").hidden = false;
  byID("passage").hidden = !canQuote;
  byID("passage-quote").hidden = !canQuote;
  byID("reply").scrollIntoView({ block: "nearest" });
}

/** Tells the server what has been played. What was only buffered does not count. */
function reportPlays() {
  let lastReport = "";
  const report = () => {
    const { played } = player;
    const body = JSON.stringify({
      ranges: Array.from({ length: played.length }, (_, i) => [played.start(i), played.end(i)]),
      length: Number.isFinite(player.duration) ? player.duration : 0,
      playing: !player.paused,
    });
    if (played.length > 0 && body !== lastReport && navigator.sendBeacon(`${path}/played`, body)) {
      lastReport = body;
    }
  };
  player.addEventListener("pause", report);
  document.addEventListener("visibilitychange", report);
  addEventListener("pagehide", report);
  setInterval(report, REPORT_INTERVAL_MS);
}

localiseTimes();
player.addEventListener("error", explainOriginalFailure);
player.addEventListener("loadedmetadata", explainOriginalFailure);
if (byID("show") && hasRenditions) {
  loadPresentation().then(startPlayer, (error) => {
    serverWarning = error.message;
    playFile("", 0);
  });
} else {
  startPlayer();
}
setUpTools();
if (byID("open-reply")) {
  byID("open-reply").hidden = false;
  onClick("open-reply", openReply);
}
if (document.querySelector("[data-reports-plays]")) {
  reportPlays();
}
confirmDownloads();
