// Feeds the file's `step` with one stretch of samples, up to the next gap.

import { Resampler } from "./resample.js";

export class Stretch {
  /** @type {number[]} */
  #samples = [];
  /** @type {number[]} */
  #valid = [];
  /** The time at which the next step starts. */
  #time = Number.NaN;

  /**
   * @param {import("./model.js").Model} model
   * @param {{state: ArrayLike<number>}} person
   * @param {(step: Step) => void} stepped
   */
  constructor(model, person, stepped) {
    const { step_samples, channels, rate_hz } = model.metadata;
    this.model = model;
    this.person = person;
    this.stepped = stepped;
    this.size = step_samples * channels.length;
    this.resampler = new Resampler(rate_hz, (sample, isLost) => {
      if (Number.isNaN(this.#time)) this.#time = sample[0];
      this.#samples.push(...model.values(sample));
      this.#valid.push(...channels.map(() => (isLost ? 0 : 1)));
      if (this.#samples.length === this.size) this.#step(false);
    });
  }

  /** @param {Sample} sample */
  push(sample) {
    this.resampler.push(sample);
  }

  /** Brings out the set, bout or gesture that is under way. */
  end() {
    this.resampler.end();
    if (Number.isNaN(this.#time)) return;
    if (this.#samples.length) this.#step(true);
    for (let i = 0; i < this.model.metadata.end_steps; i++) {
      this.#valid = Array(this.size).fill(-1);
      this.#step(true);
    }
  }

  /** @param {boolean} isEnding */
  async #step(isEnding) {
    const { step_samples, rate_hz } = this.model.metadata;
    this.#time += step_samples / rate_hz;
    const [time, samples, valid] = [this.#time, this.#samples.splice(0), this.#valid.splice(0)];
    this.stepped({ outputs: await this.model.step(this.person, samples, valid), time, isEnding });
  }
}
