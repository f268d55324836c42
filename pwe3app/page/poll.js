// Keeps one part of the page current.

import { outcomeOf } from "./api.js";

const SHORTEST_WAIT_MS = 1000;
const REST_PER_WORK = 5;
const LONGEST_WAIT_MS = 10_000;

const running = new Set();
let isPaused = false;

/** Calls `load` again and again, and gives `show` each `{answer}` or `{error}`. */
export class Poll {
  #load;
  #show;
  #timer;
  #turn = 0;

  constructor(load, show) {
    this.#load = load;
    this.#show = show;
  }

  /** Asks now. An answer that is still on its way is for an old question, and is dropped. */
  async start() {
    this.stop();
    running.add(this);
    if (isPaused || document.hidden) return;

    const turn = this.#turn;
    const began = performance.now();
    const outcome = await outcomeOf(this.#load());
    if (turn !== this.#turn) return;

    // A busy controller answers slowly, and is then asked less often.
    const rest = outcome.error ? 0 : REST_PER_WORK * (performance.now() - began);
    const wait = Math.min(LONGEST_WAIT_MS, Math.max(SHORTEST_WAIT_MS, rest));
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

export function pausePolls(paused) {
  isPaused = paused;
  refreshAll();
}

document.addEventListener("visibilitychange", refreshAll);
