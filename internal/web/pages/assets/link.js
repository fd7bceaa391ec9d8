// The link's page works without this script, on the original. With it, the page plays
// the renditions: under the scheduler where the browser has Media Source Extensions, and
// else as plain HLS.

import { listenToKeys, offerQualities, offerSpeeds, remember } from "./controls.js";
import { byID, clock, say } from "./page.js";
import { offerPassages, showPassages } from "./passage.js";
import { offerSkimming } from "./skim.js";
import { Stream } from "./stream.js";
import { localiseTimes } from "./times.js";
import { Refused, insist } from "./transfer.js";
import { drawWaveform } from "./waveform.js";

/** @import { Slides } from "./slides.js" */

const player = /** @type {HTMLMediaElement} */ (byID("player"));
const download = /** @type {HTMLAnchorElement} */ (byID("download"));
const speeds = /** @type {HTMLSelectElement} */ (byID("speed"));
const qualities = /** @type {HTMLSelectElement} */ (byID("quality"));
const path = player.dataset.path ?? "";
const original = player.src;

/** @type {Stream | undefined} */
let stream;
/** @type {Slides | undefined} */
let slides;
/** Why there is no stream, if the server has said. */
let fault = byID("trouble").textContent ?? "";

/** Says why the original does not play, in place of a dead player. */
function explain() {
  const error = player.error;
  if (player.src !== original || !original) {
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
  if (!url) {
    return say("trouble", `${fault} This presentation cannot be played here. The download has all its pieces.`);
  }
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
  const held = !player.paused && stream.wait > 0 && !stream.skimming;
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
  if (video.length > 1 && !slides && qualities.length === 1 && player instanceof HTMLVideoElement) {
    offerQualities(qualities, player, video, (name) => stream.choose(name));
    byID("qualities").hidden = false;
  }
}

/**
 * @param {number} start
 * @param {string} [known] the text of player.json
 * @returns {Promise<void>}
 */
async function playStream(start, known) {
  const playing = !player.paused;
  const own = (stream = new Stream(player, path, slides));
  own.addEventListener("change", () => stream && showState(own));
  own.addEventListener("index", () => showPassages(player, own.passages));
  const running = own.run(start, known);
  if (playing) {
    player.play().catch(() => {});
  }
  const reason = await running.catch((error) => error);
  stream = undefined;
  say("state", "");
  byID("anyway").hidden = byID("qualities").hidden = true;
  if (reason instanceof Refused && reason.status === 409) {
    return playStream(player.currentTime); // a quote has gone
  } else if (reason instanceof Refused) {
    say("trouble", (fault = reason.message));
  }
  if (reason instanceof Refused && reason.status === 410) {
    player.pause();
  } else {
    showPassages(player, []);
    playFile(original, player.currentTime);
  }
}

/** Sets a presentation up, once its recordings have been examined. */
async function setStage() {
  const loading = import("./show.js");
  say("state", player.dataset.streams ? "" : "Getting it ready…");
  player.dataset.streams ||= JSON.stringify(await insist(`${path}/player.json`));
  slides = (await loading).present(player, JSON.parse(player.dataset.streams).show, () => stream);
}

function begin() {
  const kept = remember(player, `position:${player.dataset.key}`);
  const start = offerPassages(player) ?? (player.currentTime || kept);
  const streams = "streams" in player.dataset;
  if (streams && Stream.supported()) {
    void playStream(start, player.dataset.streams);
  } else if (streams && player.canPlayType("application/vnd.apple.mpegurl")) {
    playFile(`${path}/master.m3u8?play`, start);
    showPassages(player, JSON.parse(player.dataset.streams || "{}").passages ?? []);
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
if (byID("show") && "streams" in player.dataset) {
  setStage().then(begin, (error) => ((fault = error.message), playFile("", 0)));
} else {
  begin();
}

byID("tools").hidden = false;
offerSpeeds(speeds, player, (speed) => (stream ? stream.setSpeed(speed) : (player.playbackRate = speed)));
listenToKeys(player, speeds);
offerSkimming(player, () => (slides ? undefined : stream));
byID("anyway").addEventListener("click", () => stream?.playAnyway());
byID("restart").addEventListener("click", () => {
  byID("restart").hidden = true;
  player.currentTime = 0;
});

byID("open-reply")?.removeAttribute("hidden");
byID("open-reply")?.addEventListener("click", async () => {
  await import("./reply.js");
  say("replied", "");
  byID("reply").hidden = false;
  byID("passage").hidden = byID("passage-quote").hidden = !stream && player.src === original;
  byID("reply").scrollIntoView({ block: "nearest" });
});

player.addEventListener("pause", report);
document.addEventListener("visibilitychange", report);
addEventListener("pagehide", report);
setInterval(report, 2000);
for (const type of ["click", "auxclick", "contextmenu"]) {
  download.addEventListener(type, confirmDownload);
}
