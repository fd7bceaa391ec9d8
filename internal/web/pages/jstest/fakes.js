// Stand-ins for the browser: a clock, a network and a media buffer, each under the test's control.

import { Track } from "../assets/track.js";

/** Replaces a property until the test ends. */
export function replace(t, object, name, value) {
  const original = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { value, configurable: true, writable: true });
  t.after(() => {
    if (original) {
      Object.defineProperty(object, name, original);
    } else {
      delete object[name];
    }
  });
}

/** Replaces performance.now and setTimeout. Time passes only in advance. */
export function fakeClock(t) {
  let now = 10_000;
  const timers = new Set();
  replace(t, performance, "now", () => now);
  replace(t, globalThis, "clearTimeout", (timer) => timers.delete(timer));
  replace(t, globalThis, "setTimeout", (run, ms) => {
    const timer = { run, at: now + ms };
    timers.add(timer);
    return timer;
  });
  return {
    advance(ms) {
      now += ms;
      for (const timer of [...timers]) {
        if (timer.at <= now) {
          timers.delete(timer);
          timer.run();
        }
      }
    },
  };
}

/** Makes every timer fire at once, and returns a list that collects their delays in milliseconds. */
export function skipDelays(t) {
  const delays = [];
  replace(t, globalThis, "setTimeout", (run, ms) => {
    delays.push(ms);
    run();
  });
  return delays;
}

/** Has answer make the response to every fetch, and returns a list that collects the URLs. */
export function fakeFetch(t, answer) {
  const urls = [];
  replace(t, globalThis, "fetch", async (url, options) => {
    urls.push(url);
    return answer(url, options);
  });
  return urls;
}

/** Returns TimeRanges of [start, end] pairs. */
export function timeRanges(pairs) {
  return { length: pairs.length, start: (i) => pairs[i][0], end: (i) => pairs[i][1] };
}

/** A FakeBuffer is a SourceBuffer that lists what was done to it. */
export class FakeBuffer extends EventTarget {
  updating = false;
  updates = [];

  constructor(buffered = []) {
    super();
    this.buffered = timeRanges(buffered);
  }

  appendBuffer(bytes) {
    this.#update(new TextDecoder().decode(bytes));
  }

  remove(start, end) {
    this.#update(`remove ${start} to ${end}`);
  }

  #update(description) {
    if (this.updating) {
      throw new Error("a buffer takes one update at a time");
    }
    this.updating = true;
    this.updates.push(description);
    queueMicrotask(() => {
      this.updating = false;
      this.dispatchEvent(new Event("updateend"));
    });
  }
}

/** Returns a track of a minute in segments of 2 s, whose lowest rendition has 100 kbit/s. */
export function newTrack({ kind = "video", buffered = [], buffer = new FakeBuffer(buffered), ...index } = {}) {
  const renditions = [{ name: `${kind}-low`, rate_bps: 100_000 }, { name: `${kind}-high`, rate_bps: 1_000_000 }];
  const source = { addSourceBuffer: () => buffer };
  return new Track(source, { kind, codec: "", segment_s: 2, segments: 30, end_s: 60, renditions, ...index });
}

export function fakeMeter(bytesPerSecond) {
  return { bytesPerSecond: () => bytesPerSecond, history: () => [], roundTrip: 0.05 };
}

/** Returns the state of a player that plays at 0:00 on a fast connection, with some changes. */
export function playerState(changes = {}) {
  return {
    tracks: [newTrack()],
    position: 0,
    paused: false,
    playPressed: true,
    stopped: false,
    skimming: false,
    speed: 1,
    waiting: false,
    stretching: false,
    planAgeMs: 0,
    plansFail: false,
    arrivedWithoutPlan: 0,
    inFlight: new Map(),
    capacity: 48e6,
    meter: fakeMeter(1e6),
    ...changes,
  };
}

export function newStep(kind, segment, changes = {}) {
  return { kind, segment, rendition: `${kind}-high`, bytes: 1000, ...changes };
}

export function newPlan(steps, changes = {}) {
  return { steps, wait_s: 0, ahead_s: 30, making: false, ...changes };
}
