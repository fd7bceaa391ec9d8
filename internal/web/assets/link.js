// The link's page works without this script, on the original. With it, the page plays
// the renditions: under the scheduler where the browser has Media Source Extensions, and
// else as plain HLS.

import { clock, listenToKeys, offerQualities, offerSpeeds, remember } from "./controls.js";
import { Stream } from "./stream.js";
import { localiseTimes } from "./times.js";
import { Refused } from "./transfer.js";
import { drawWaveform } from "./waveform.js";

const byID = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const player = /** @type {HTMLMediaElement} */ (byID("player"));
const download = /** @type {HTMLAnchorElement} */ (byID("download"));
const speeds = /** @type {HTMLSelectElement} */ (byID("speed"));
const qualities = /** @type {HTMLSelectElement} */ (byID("quality"));
const path = player.dataset.path ?? "";
const original = player.src;

/** @type {Stream | undefined} */
let stream;
/** Why there is no stream, if the server has said. */
let fault = byID("trouble").textContent ?? "";

/**
 * Changes a text only if it differs, or screen readers would repeat it.
 * @param {string} id
 * @param {string} text
 */
function say(id, text) {
  if (byID(id).textContent !== text) {
    byID(id).textContent = text;
  }
}

/** Says why the original does not play, in place of a dead player. */
function explain() {
  const error = player.error;
  if (player.src !== original) {
    return;
  } else if (error?.code === MediaError.MEDIA_ERR_NETWORK) {
    say("trouble", "The connection was lost. Reload the page to go on.");
  } else if (error) {
    player.hidden = byID("tools").hidden = true;
    say("trouble", `${fault} This browser cannot play the file. Download it, and open it in a media player such as VLC.`);
  } else if (player instanceof HTMLVideoElement && player.readyState > 0 && player.videoWidth === 0) {
    say("trouble", `${fault} This browser can play the sound but not the picture. Download the file to see it.`);
  }
}

/**
 * @param {string} url
 * @param {number} start
 */
function playFile(url, start) {
  const playing = !player.paused;
  player.preload = "metadata";
  player.src = url;
  player.currentTime = start;
  if (playing) {
    player.play().catch(() => {}); // the error event tells
  }
}

/** @param {Stream} stream */
function showState(stream) {
  const stuck = !player.paused && stream.starved();
  const held = !player.paused && stream.wait > 0;
  let state = "";
  if (stuck && stream.offline) {
    state = "The connection was lost. Trying again…";
  } else if (held) {
    state = `Your connection is slow. Loading for about ${clock(5 * Math.ceil(stream.wait / 5))}, to play without stopping.`;
  } else if (stuck && stream.making) {
    state = "Getting it ready…";
  }
  say("state", state);
  byID("anyway").hidden = !held;

  const video = stream.tracks.find((t) => t.kind === "video")?.index.renditions ?? [];
  if (video.length > 1 && qualities.length === 1 && player instanceof HTMLVideoElement) {
    offerQualities(qualities, player, video, (name) => stream.choose(name));
    byID("qualities").hidden = false;
  }
}

/** @param {number} start */
async function playStream(start) {
  const playing = !player.paused;
  const own = (stream = new Stream(player, path));
  own.addEventListener("change", () => stream && showState(own));
  const running = own.run(start, player.dataset.streams);
  if (playing) {
    player.play().catch(() => {});
  }
  const reason = await running.catch((error) => error);
  stream = undefined;
  say("state", "");
  byID("anyway").hidden = byID("qualities").hidden = true;
  if (reason instanceof Refused) {
    say("trouble", (fault = reason.message));
  }
  if (reason instanceof Refused && reason.status === 410) {
    player.pause();
  } else {
    playFile(original, player.currentTime);
  }
}

function begin() {
  const kept = remember(player, `position:${player.dataset.key}`);
  const start = player.currentTime || kept;
  const streams = "streams" in player.dataset;
  if (streams && window.MediaSource?.isTypeSupported('video/mp4; codecs="avc1.640028,mp4a.40.2"')) {
    void playStream(start);
  } else if (streams && player.canPlayType("application/vnd.apple.mpegurl")) {
    playFile(`${path}/master.m3u8?play`, start);
    player.addEventListener("error", () => playFile(original, player.currentTime), { once: true });
  } else {
    playFile(original, start);
  }
  if (start > 0 && start === kept) {
    byID("restart").hidden = false;
    say("resumed", clock(start));
  }
  const waveform = document.querySelector("svg#waveform");
  if (streams && waveform instanceof SVGSVGElement) {
    void drawWaveform(waveform, player, `${path}/waveform.json`);
  }
}

let reported = "";

/** Tells the server what has been shown. What was only buffered does not count. */
function report() {
  const played = player.played;
  const body = JSON.stringify({
    ranges: Array.from({ length: played.length }, (_, i) => [played.start(i), played.end(i)]),
    length: Number.isFinite(player.duration) ? player.duration : 0,
    playing: !player.paused,
  });
  if (played.length > 0 && body !== reported && navigator.sendBeacon(`${path}/played`, body)) {
    reported = body;
  }
}

/**
 * Makes the download count. Scanners follow the link too, but do not click it.
 * @param {Event} event
 */
function confirmDownload(event) {
  if (event.isTrusted) {
    download.search = "";
  }
}

localiseTimes();
player.addEventListener("error", explain);
player.addEventListener("loadedmetadata", explain);
begin();

byID("tools").hidden = false;
offerSpeeds(speeds, player, (speed) => (stream ? stream.setSpeed(speed) : (player.playbackRate = speed)));
listenToKeys(player, speeds);
byID("anyway").addEventListener("click", () => stream?.playAnyway());
byID("restart").addEventListener("click", () => {
  byID("restart").hidden = true;
  player.currentTime = 0;
});

player.addEventListener("pause", report);
document.addEventListener("visibilitychange", report);
addEventListener("pagehide", report);
setInterval(report, 2000);
for (const type of ["click", "auxclick", "contextmenu"]) {
  download.addEventListener(type, confirmDownload);
}
