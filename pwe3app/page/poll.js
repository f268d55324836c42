// Keeps one part of the page current.

import { outcomeOf } from "./api.js";

const SHORTEST_WAIT_MS = 1000;
const HIDDEN_WAIT_MS = 5000;
const REST_PER_WORK = 5;
const LONGEST_WAIT_MS = 10_000;

/** @type {Set<{start: () => unknown}>} */
const running = new Set();
let isPaused = false;

/**
 * Calls `load` again and again, and gives `show` each outcome.
 * @template T
 */
export class Poll {
  #load;
  #show;
  #inBackground;
  #timer = 0;
  #turn = 0;

  /**
   * @param {() => Promise<T>} load
   * @param {(outcome: import("./api.js").Outcome<T>) => unknown} show
   */
  constructor(load, show, { inBackground = false } = {}) {
    this.#inBackground = inBackground;
    this.#load = load;
    this.#show = show;
  }

  /** Asks now. An answer that is still on its way is for an old question, and is dropped. */
  async start() {
    this.stop();
    running.add(this);
    if (isPaused || (document.hidden && !this.#inBackground)) return;

    const turn = this.#turn;
    const began = performance.now();
    const outcome = await outcomeOf(this.#load());
    if (turn !== this.#turn) return;

    // A busy controller answers slowly, and is then asked less often.
    const rest = outcome.error ? 0 : REST_PER_WORK * (performance.now() - began);
    const least = document.hidden ? HIDDEN_WAIT_MS : SHORTEST_WAIT_MS;
    const wait = Math.min(LONGEST_WAIT_MS, Math.max(least, rest));
    this.#timer = setTimeout(() => this.start(), wait);
    this.#show(outcome);
  }

  stop() {
    clearTimeout(this.#timer);
    this.#turn++;
    running.delete(this);
  }
}

export function refreshAll() {
  for (const poll of [...running]) poll.start();
}

/** @param {boolean} paused */
export function pausePolls(paused) {
  isPaused = paused;
  refreshAll();
}

document.addEventListener("visibilitychange", refreshAll);
