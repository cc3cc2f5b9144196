// Turns samples into predictions, and predictions into a log of bouts or gestures.

import { cutterFor } from "./cut.js";
import { Resampler } from "./resample.js";

const ANSWERS_A_WINDOW = 4;

/** @param {Answer} answer */
export const isSure = (answer) => answer.labels.length === 1 && answer.confidence >= 0.5;

/** Runs one model on one stretch of samples without a gap. */
export class Stretch {
  #count = 0;
  #closed = false;

  /** @param {import("./model.js").Model} model @param {(answer: Answer) => void} answered */
  constructor(model, answered) {
    const { metadata } = model;
    this.model = model;
    this.answered = answered;
    this.cutter = cutterFor(metadata, Math.ceil(metadata.window_samples / ANSWERS_A_WINDOW));
    this.resampler = new Resampler(metadata.rate_hz, (even) => this.#ask(this.cutter.push(even)));
  }

  /** @param {Sample} sample */
  push(sample) {
    this.resampler.push(sample);
  }

  end() {
    this.resampler.end();
    this.#ask(this.cutter.end());
  }

  /** Drops the answers that are still to come. */
  close() {
    this.#closed = true;
  }

  /** @param {Cut[]} cuts */
  async #ask([cut]) {
    if (!cut) return;
    const answer = await this.model.answer(cut, this.#count++ % ANSWERS_A_WINDOW === 0);
    if (!this.#closed) this.answered(answer);
  }
}

export class Log {
  /** @type {Entry[]} */
  entries = [];
  /** @type {Entry | undefined} The run of equal answers that is under way. */
  #run;
  #length = 0;
  #end = Number.NaN;
  #joins = false;
  #origin = 0;
  /** @type {boolean | undefined} */
  #isReplay;

  /**
   * Returns the offset of a sample's time from the log's. A replay has a clock of its own.
   * @param {boolean} isReplay
   * @param {number} time
   */
  originFor(isReplay, time) {
    if (isReplay !== this.#isReplay) this.#origin = time - (this.entries.at(-1)?.end ?? 0);
    this.#isReplay = isReplay;
    return this.#origin;
  }

  /** A gesture is logged if it is of a taught class. @param {Answer} answer */
  addGesture({ labels: [label], start, end, unfamiliar }) {
    if (!unfamiliar) this.entries.push({ label, start, end });
  }

  /**
   * A bout starts once a label has held for the length of a window, and lasts until another has.
   * @param {Answer} answer
   */
  addWindow({ labels, start, end, unfamiliar }) {
    const label = unfamiliar ? null : labels[0];
    const follows = start < this.#end && this.#end < end;
    if (!follows) [this.#run, this.#joins] = [undefined, false];
    if (this.#run?.label !== label) [this.#run, this.#length] = [{ label, start, end }, 0];
    const [run, last] = [this.#run, this.#joins ? this.entries.at(-1) : undefined];
    run.end = this.#end = end;
    if (last?.label === label) last.end = end;
    else if (++this.#length >= ANSWERS_A_WINDOW) {
      if (last && last.end > run.start) last.end = run.start = (last.end + run.start) / 2;
      this.entries.push(run);
      this.#joins = true;
    }
  }
}
