// A presentation. Recordings that overlap in time play in separate lanes. The page's player plays
// the first lane and is the clock, which the stage and the other lanes follow.

import { Meter } from "./meter.js";
import { byID, play } from "./page.js";
import { setUpControlBar } from "./showbar.js";
import { Slides } from "./slides.js";
import { Stage } from "./stage.js";
import { Stream } from "./stream.js";

/** @import { Show } from "./stage.js" */

/** A lane that is further than this from the player seeks to it. */
const MAX_DRIFT_S = 0.25;
const SYNC_MS = 100;
const SLIDE_POLL_MS = 200;
const DEFAULT_ASPECT_RATIO = 4 / 3;
const MIN_ASPECT_RATIO = 0.25;

/**
 * Sets up the stage and the controls, and returns the slides for a stream to fetch.
 * @param {HTMLMediaElement} player
 * @param {Show} show
 * @param {() => Stream | undefined} currentStream
 */
export function setUpPresentation(player, show, currentStream) {
  const slides = new Slides(show, player.dataset.path ?? "");
  const clockRuns = () => {
    const isPlaying = !player.paused && player.playbackRate > 0 && player.readyState >= player.HAVE_FUTURE_DATA;
    return isPlaying && !currentStream()?.trickPlay;
  };
  const lanes = [player];
  while (lanes.length < show.lanes && Stream.supported()) {
    lanes.push(addLane(player, lanes.length, clockRuns));
  }

  const aspectRatio = Math.max(show.shape || DEFAULT_ASPECT_RATIO, MIN_ASPECT_RATIO);
  byID("show").style.setProperty("--shape", String(aspectRatio));
  const stage = new Stage(byID("stage"), show, slides, lanes);
  const drawEveryFrame = () => {
    stage.draw(player.currentTime);
    requestAnimationFrame(drawEveryFrame);
  };
  drawEveryFrame();

  // When the browser plays HLS by itself, there is no stream to fetch the slides.
  setInterval(() => {
    if (!currentStream()) {
      slides.loadNext(player.currentTime, new Meter())?.catch(() => {});
    }
  }, SLIDE_POLL_MS);
  setUpControlBar(player, show.duration_s, (trickPlay) => currentStream()?.setTrickPlay(trickPlay));
  return slides;
}

/**
 * @param {HTMLMediaElement} player
 * @param {number} lane
 * @param {() => boolean} clockRuns Whether the player's time passes at its usual pace.
 */
function addLane(player, lane, clockRuns) {
  const video = document.createElement("video");
  video.playsInline = true;
  video.ariaHidden = "true";

  const stream = new Stream(video, `${player.dataset.path}/lanes/${lane}`);
  // Only the player may wait for the connection, and only the player reports errors.
  stream.playAnyway();
  stream.run(player.currentTime).catch(() => {});

  setInterval(() => {
    if (player.playbackRate !== 0 && player.playbackRate !== stream.pacer.speed) {
      stream.setSpeed(player.playbackRate);
    }
    follow(video, player, clockRuns());
  }, SYNC_MS);
  byID("stage").append(video);
  return video;
}

/**
 * @param {HTMLVideoElement} video
 * @param {HTMLMediaElement} player
 * @param {boolean} clockRuns
 */
function follow(video, player, clockRuns) {
  video.muted = player.muted;
  video.volume = player.volume;

  const hasDrifted = !video.seeking && Math.abs(video.currentTime - player.currentTime) > MAX_DRIFT_S;
  if (hasDrifted && (clockRuns || player.paused)) {
    video.currentTime = player.currentTime;
  }
  if (!clockRuns) {
    video.pause();
  } else if (video.paused && !video.ended) {
    play(video);
  }
}
