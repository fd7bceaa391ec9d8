import { Refused, ask } from "./transfer.js";

/**
 * @typedef {{kind: string, segment: number, rendition: string, from?: number, bytes: number, least_bytes?: number, at_s?: number}} Step
 * @typedef {{steps: Step[], wait_s: number, ahead_s: number, making: boolean, preview?: boolean, pauses_s?: number[]}} Plan
 */

/** How long a plan may take before the lowest rendition is fetched without one. */
const PATIENCE_MS = 1500;
/** A plan that took this long has sat out an outage, and knows only that. A second in a row is the link's pace. */
const STALE_MS = 2000;

/** A planner asks the server what to fetch, and keeps the answer for as long as it holds. */
export class Planner {
  /** @type {Plan | undefined} */
  plan;
  /** When the plan was asked for. Its times count from then. */
  made = 0;
  #url;
  #due = 0;
  /** Counts the events that make a plan, and one on its way, useless. */
  #epoch = 0;
  /** Since when a plan has been asked for in vain. */
  #unanswered = Infinity;
  #wasSlow = false;

  /** @param {string} path of the link */
  constructor(path) {
    this.#url = `${path}/plan`;
  }

  get isDue() {
    return performance.now() >= this.#due;
  }

  /** Whether it is no use waiting for a plan. */
  get fails() {
    return performance.now() - this.#unanswered >= PATIENCE_MS;
  }

  /** @param {number} ms the most that may pass before the next plan */
  hurry(ms = 0) {
    this.#due = Math.min(this.#due, performance.now() + ms);
  }

  forget() {
    this.plan = undefined;
    this.#due = 0;
    this.#epoch++;
  }

  /**
   * Returns the new plan, unless there is none or it is out of date already.
   * @param {object} report
   * @param {number} life how long it is to serve, in milliseconds
   */
  async ask(report, life) {
    const [epoch, asked] = [this.#epoch, performance.now()];
    this.#due = asked + life;
    this.#unanswered = Math.min(this.#unanswered, asked);
    try {
      const answer = await ask(this.#url, { method: "POST", body: JSON.stringify(report), signal: AbortSignal.timeout(10_000) });
      /** @type {Plan} */
      const plan = await answer.json();
      this.#unanswered = Infinity;
      const slow = performance.now() - asked > STALE_MS;
      const stale = slow && !this.#wasSlow;
      this.#wasSlow = slow;
      if (stale) {
        this.forget();
      } else if (epoch === this.#epoch) {
        this.made = asked;
        return (this.plan = plan);
      }
    } catch (error) {
      if (error instanceof Refused) {
        throw error;
      }
      this.plan = undefined;
      this.#unanswered = -Infinity;
    }
    return undefined;
  }
}
