// Cuts evenly spaced samples into what a model takes: windows, or single motions between rests.

import { resample } from "./resample.js";

const CHANNELS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"];
export const WINDOWS_A_TAKE = 3;

/** Returns how many values a sample must have for this model. @param {Metadata} metadata */
export const widthOf = (metadata) => (metadata.channels.some((c) => c.startsWith("gyro")) ? 6 : 3);

/** @param {Metadata} metadata */
export const takeSeconds = (metadata) =>
  (WINDOWS_A_TAKE * metadata.window_samples + 1) / metadata.rate_hz;

/** @param {Metadata} metadata @param {number} step Samples between windows. @returns {Cutter} */
export const cutterFor = (metadata, step) =>
  metadata.spotting ? new Spotter(metadata, metadata.spotting) : new Windower(metadata, step);

/** Returns a take's windows, or its longest motion. @param {Sample[]} samples @param {Metadata} metadata */
export function shotsOf(samples, metadata) {
  const cutter = cutterFor(metadata, metadata.window_samples);
  const cuts = [
    ...resample(samples, metadata.rate_hz).flatMap((s) => cutter.push(s)),
    ...cutter.end(),
  ];
  if (!metadata.spotting) return cuts.slice(0, WINDOWS_A_TAKE);
  return cuts.sort((a, b) => b.end - b.start - (a.end - a.start)).slice(0, 1);
}

/** Returns one window, padded with its last sample. @param {Sample[]} samples @param {Metadata} metadata */
function cutOf(samples, metadata) {
  const places = metadata.channels.map((channel) => 1 + CHANNELS.indexOf(channel));
  const [last, size] = [samples.length - 1, metadata.window_samples];
  const pace = Math.max(1, last / (size - 1)); // A motion that is too long is played faster.
  const rows = Array.from({ length: size }, (_, i) =>
    places.map((place) => samples[Math.min(Math.round(i * pace), last)][place]),
  );
  return { start: samples[0][0], end: samples[last][0] + 1 / metadata.rate_hz, rows };
}

class Windower {
  /** @type {Sample[]} */
  #recent = [];

  /** @param {Metadata} metadata @param {number} step */
  constructor(metadata, step) {
    this.metadata = metadata;
    this.step = step;
  }

  /** @param {Sample} sample */
  push(sample) {
    if (this.#recent.push(sample) < this.metadata.window_samples) return [];
    const cut = cutOf(this.#recent, this.metadata);
    this.#recent.splice(0, this.step);
    return [cut];
  }

  end = () => [];
}

/** The `GestureSegmenter` of the library. `Spotting` in core/settings.py explains the rule. */
class Spotter {
  /** @type {Sample[]} */
  #recent = [];
  /** @type {number[] | undefined} */
  #mean;
  #origin = [0, 0, 0];
  #count = 0;
  #first = 0;
  #last = 0;
  #peak = 0;

  /** @param {Metadata} metadata @param {Spotting} rule */
  constructor(metadata, rule) {
    this.metadata = metadata;
    this.rule = rule;
  }

  /** @param {Sample} sample */
  push(sample) {
    const { rule, metadata } = this;
    const acc = sample.slice(1, 4);
    const mean = this.#mean ?? acc;
    const turn = Math.hypot(...sample.slice(4, 1 + widthOf(metadata)));
    const level = Math.hypot(distance(acc, mean), rule.lever * turn);
    const share = 1 - Math.exp(-1 / (rule.memory_s * metadata.rate_hz));
    this.#mean = mean.map((m, i) => m + share * (acc[i] - m));
    const most = this.#samples(rule.longest_s + rule.hold_s + rule.margin_s) + 2;
    if (this.#recent.push(sample) > most) this.#recent.shift();
    this.#count++;
    if (level > rule.moving) {
      if (!this.#peak) [this.#first, this.#origin] = [this.#count - 1, mean];
      [this.#last, this.#peak] = [this.#count, Math.max(this.#peak, level)];
    } else if (this.#peak) {
      const rest = distance(this.#mean, this.#origin) > rule.away ? rule.hold_s : rule.rest_s;
      if (this.#count - this.#last >= this.#samples(rest)) return this.end();
    }
    return [];
  }

  end() {
    const { rule } = this;
    const [peak, length] = [this.#peak, this.#last - this.#first];
    this.#peak = 0;
    const fits =
      this.#samples(rule.shortest_s) <= length && length <= this.#samples(rule.longest_s);
    if (peak < rule.peak || !fits) return [];
    const start = Math.max(this.#first - this.#samples(rule.margin_s), 0);
    const stop = Math.min(this.#last + this.#samples(rule.margin_s), this.#count);
    return [cutOf(this.#recent.slice(start - this.#count).slice(0, stop - start), this.metadata)];
  }

  /** @param {number} seconds */
  #samples(seconds) {
    return Math.round(seconds * this.metadata.rate_hz);
  }
}

/** @param {number[]} a @param {number[]} b */
const distance = (a, b) => Math.hypot(...a.map((x, i) => x - b[i]));
