/** @typedef {{bytes: number, seconds: number}} Sample */

const SAMPLE_S = 0.25;
/** This many of the latest samples stay as they are. Older ones are merged, to keep reports small. */
const FINE_SAMPLES = 12;
const MERGED_SAMPLE_S = 1.5;
const MAX_SAMPLES = 26;
const MAX_DISCOUNT_S = 0.2;

/** A Meter measures the bandwidth while any request is open. Idle time does not count. */
export class Meter {
  /** The moving average of the seconds from a request to its response. */
  roundTrip = 0;
  /** Whether to leave out the wait for the first byte, which makes small requests look slow. */
  discountsLatency = false;

  /** @type {Sample[]} */
  #samples = [];
  #current = { bytes: 0, seconds: 0 };
  #openRequests = 0;
  #countedUntil = 0;
  #minLatency = MAX_DISCOUNT_S;
  /** Whether no response has come since the connection was idle. */
  #awaitsFirstResponse = false;

  requestStarted() {
    this.add(0);
    if (this.#openRequests === 0) {
      this.#awaitsFirstResponse = true;
    }
    this.#openRequests++;
  }

  requestEnded() {
    this.add(0);
    this.#openRequests--;
  }

  /** @param {number} latency The seconds since the request. */
  responseStarted(latency) {
    this.roundTrip = this.roundTrip ? 0.75 * this.roundTrip + 0.25 * latency : latency;
    this.#minLatency = Math.min(this.#minLatency, latency);
    if (this.#awaitsFirstResponse && this.discountsLatency) {
      // The rest of the latency may be the transfer of the response's header.
      this.#countedUntil += 0.8 * this.#minLatency;
    }
    this.#awaitsFirstResponse = false;
  }

  /** @param {number} bytes */
  add(bytes) {
    const now = performance.now() / 1000;
    const elapsed = this.#openRequests > 0 ? now - this.#countedUntil : 0;
    this.#countedUntil = now;
    this.#current.bytes += bytes;
    this.#current.seconds = Math.max(0, this.#current.seconds + elapsed);
    if (this.#current.seconds >= SAMPLE_S) {
      this.#samples.push(this.#current);
      this.#current = { bytes: 0, seconds: 0 };
      this.#compact();
    }
  }

  /** @returns {Sample[]} Oldest first. */
  history() {
    this.add(0);
    const samples = [...this.#samples, this.#current];
    return samples.map(({ bytes, seconds }) => ({ bytes, seconds: Math.ceil(seconds * 1000) / 1000 }));
  }

  /** Returns the bandwidth of about the last half second. */
  bytesPerSecond() {
    const recent = this.history().slice(-3);
    const bytes = recent.reduce((sum, sample) => sum + sample.bytes, 0);
    const seconds = recent.reduce((sum, sample) => sum + sample.seconds, 0.001);
    return bytes / seconds;
  }

  #compact() {
    const samples = this.#samples;
    const last = samples.length - 1;
    const aged = last - FINE_SAMPLES;
    if (samples[last].bytes === 0 && samples[last - 1]?.bytes === 0) {
      // An outage is one sample, or a long one would push out all that is known of the connection.
      this.#mergeWithPrevious(last);
    } else if (aged > 0 && canMerge(samples[aged - 1], samples[aged])) {
      this.#mergeWithPrevious(aged);
    }
    this.#samples = samples.slice(-MAX_SAMPLES);
  }

  /** @param {number} index */
  #mergeWithPrevious(index) {
    const [removed] = this.#samples.splice(index, 1);
    const previous = this.#samples[index - 1];
    previous.bytes += removed.bytes;
    previous.seconds += removed.seconds;
  }
}

/**
 * @param {Sample} older
 * @param {Sample} newer
 */
function canMerge(older, newer) {
  return older.seconds < MERGED_SAMPLE_S && older.bytes > 0 && newer.seconds < 1;
}
