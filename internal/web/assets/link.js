// The link's page works without this script. It adds what HTML alone cannot do.

import { localiseTimes } from "./times.js";

const player = /** @type {HTMLMediaElement} */ (document.getElementById("player"));
const trouble = /** @type {HTMLElement} */ (document.getElementById("trouble"));
const download = /** @type {HTMLAnchorElement} */ (document.getElementById("download"));

/** Says why the file does not play, in place of a dead player. */
function explain() {
  const error = player.error;
  if (error?.code === MediaError.MEDIA_ERR_NETWORK) {
    trouble.textContent = "The connection was lost. Reload the page to go on.";
  } else if (error) {
    player.hidden = true;
    trouble.textContent = "This browser cannot play the file. Download it, and open it in a media player such as VLC.";
  } else if (player instanceof HTMLVideoElement && player.readyState > 0 && player.videoWidth === 0) {
    trouble.textContent = "This browser can play the sound but not the picture. Download the file to see it.";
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
  if (played.length > 0 && body !== reported && navigator.sendBeacon(player.dataset.report ?? "", body)) {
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
explain();
player.addEventListener("error", explain);
player.addEventListener("loadedmetadata", explain);
player.addEventListener("pause", report);
document.addEventListener("visibilitychange", report);
addEventListener("pagehide", report);
setInterval(report, 2000);
for (const type of ["click", "auxclick", "contextmenu"]) {
  download.addEventListener(type, confirmDownload);
}
