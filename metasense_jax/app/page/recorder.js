// Records one example after a countdown. Its clock is the samples' own.

import { cutterFor, takeSeconds } from "./cut.js";
import { Resampler } from "./resample.js";

const COUNTDOWN_S = 3;
const WAIT_S = 12; // How long to wait for a gesture to begin and end.
const LEAD_S = 0.5; // How much of the rest before a gesture is kept with it.

export class Recorder {
  /** @type {Sample[]} */
  samples = [];
  /** Seconds since the countdown ended; negative during it. */
  time = -COUNTDOWN_S;
  /** @type {"counting" | "recording" | "done" | "missed"} */
  phase = "counting";
  #zero = Number.NaN;
  #spotter;

  /** @param {Metadata} metadata */
  constructor(metadata) {
    this.seconds = metadata.spotting ? WAIT_S : takeSeconds(metadata);
    if (!metadata.spotting) return;
    const cutter = cutterFor(metadata, 0);
    this.#spotter = new Resampler(metadata.rate_hz, (sample) => {
      const [motion] = cutter.push(sample);
      if (!motion || this.phase === "done") return;
      this.samples = this.samples.filter(([time]) => time >= motion.start - LEAD_S);
      this.phase = "done";
    });
  }

  restart() {
    this.#zero = Number.NaN;
  }

  /** @param {Sample} sample */
  push(sample) {
    this.#zero ||= sample[0] + COUNTDOWN_S;
    this.time = sample[0] - this.#zero;
    if (this.time < 0) return;
    this.phase = this.time < this.seconds ? "recording" : this.#spotter ? "missed" : "done";
    this.samples.push(sample);
    this.#spotter?.push(sample);
  }
}
