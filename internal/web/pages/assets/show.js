// A presentation. The page's player plays the first lane of recordings and keeps the time;
// the stage and the other lanes follow it.

import { Meter } from "./meter.js";
import { byID } from "./page.js";
import { offerBar } from "./showbar.js";
import { Slides } from "./slides.js";
import { Stage } from "./stage.js";
import { Stream } from "./stream.js";

/** @import { Show } from "./stage.js" */

/** A lane that is further from the player is brought back to it. */
const DRIFT_S = 0.25;

/**
 * @param {HTMLMediaElement} player
 * @param {number} lane
 * @param {() => boolean} runs whether the player's time passes at its usual pace
 */
function addLane(player, lane, runs) {
  const element = Object.assign(document.createElement("video"), { playsInline: true, ariaHidden: "true" });
  const stream = new Stream(element, `${player.dataset.path}/lanes/${lane}`);
  stream.playAnyway(); // it has no time of its own to hold back
  stream.run(player.currentTime).catch(() => {}); // the player says what is wrong
  setInterval(() => {
    [element.muted, element.volume] = [player.muted, player.volume];
    if (stream.speed !== (player.playbackRate || stream.speed)) {
      stream.setSpeed(player.playbackRate);
    }
    if (!element.seeking && Math.abs(element.currentTime - player.currentTime) > DRIFT_S && (runs() || player.paused)) {
      element.currentTime = player.currentTime;
    }
    if (element.paused && !element.ended && runs()) {
      element.play().catch(() => {});
    } else if (!runs()) {
      element.pause();
    }
  }, 100);
  return byID("stage").appendChild(element);
}

/**
 * Sets the stage and the controls up, and returns the slides for a stream to fetch.
 * @param {HTMLMediaElement} player
 * @param {Show} show
 * @param {() => Stream | undefined} current
 */
export function present(player, show, current) {
  const slides = new Slides(show, player.dataset.path ?? "");
  const runs = () => !player.paused && player.playbackRate > 0 && player.readyState > 2 && !current()?.winding;
  const lanes = [player];
  while (lanes.length < show.lanes && Stream.supported()) {
    lanes.push(addLane(player, lanes.length, runs));
  }
  byID("show").style.setProperty("--shape", String(Math.max(show.shape || 4 / 3, 0.25)));
  const stage = new Stage(byID("stage"), show, slides, lanes);
  const draw = () => (stage.draw(player.currentTime), requestAnimationFrame(draw));
  draw();
  setInterval(() => current() ?? slides.loadNext(player.currentTime, new Meter())?.catch(() => {}), 200); // under the browser's own HLS
  offerBar(player, show.duration_s, (winding) => current()?.wind(winding));
  return slides;
}
