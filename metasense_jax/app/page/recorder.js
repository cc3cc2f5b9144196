// Records one example after a countdown. Its clock is the samples' own.

import { Stretch } from "./stretch.js";

const COUNTDOWN_S = { activities: 5, gestures: 3 };
const WAIT_S = 12; // How long to wait for a gesture to begin and end.
const LEAD_S = 0.5; // How much of the rest before a gesture is kept with it.

export class Recorder {
  /** @type {Sample[]} Their time is 0 at the end of the countdown. */
  #samples = [];
  #zero = Number.NaN;
  #isOver = false;
  #spotter;

  /**
   * @param {import("./model.js").Model} model
   * @param {(samples: Sample[], isEarly: boolean) => void} done Gets no samples if no gesture came.
   */
  constructor(model, done) {
    const { kind, take_samples, window_samples, rate_hz } = model.metadata;
    this.done = done;
    /** Seconds since the countdown ended; negative during it. */
    this.time = -COUNTDOWN_S[kind];
    this.longest = kind === "gestures" ? WAIT_S : take_samples / rate_hz;
    this.shortest = (window_samples + 2) / rate_hz;
    if (kind !== "gestures") return;
    this.#spotter = new Stretch(model, { state: [] }, ({ outputs: { window }, time }) => {
      const [start, end] = [time - window[1], time - window[2]];
      if (!window[0] || end < 0) return;
      const own = this.#samples.filter(([at]) => at >= start - LEAD_S && at <= time);
      this.#end(own, start < -LEAD_S);
    });
  }

  /** @param {Sample} sample */
  push([time, ...values]) {
    if (Number.isNaN(this.#zero)) this.#zero = time - this.time;
    this.time = time - this.#zero;
    if (this.#isOver) return;
    if (this.time > this.longest && !this.#spotter) return this.finish();
    // The steps that are under way have the first word.
    if (this.time > this.longest) return void setTimeout(() => this.#end([], false));
    this.#samples.push([this.time, ...values]);
    this.#spotter?.push([this.time, ...values]);
  }

  /** Ends a set. */
  finish() {
    const own = this.#samples.filter(([time]) => time >= 0);
    this.#end(own, false);
  }

  cancel() {
    this.#isOver = true;
  }

  /** @param {Sample[]} samples @param {boolean} isEarly */
  #end(samples, isEarly) {
    if (this.#isOver) return;
    this.#isOver = true;
    this.done(samples, isEarly);
  }
}
