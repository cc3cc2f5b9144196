// Cuts evenly spaced samples into what a model takes: windows, or single motions between rests.

import { resample } from "./resample.js";

const CHANNELS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"];
export const WINDOWS_A_TAKE = 3;

/** Returns how many values a sample must have for this model. @param {Facts} facts */
export const widthOf = (facts) => (facts.channels.some((c) => c.startsWith("gyro")) ? 6 : 3);

/** @param {Facts} facts */
export const takeSeconds = (facts) => (WINDOWS_A_TAKE * facts.window_samples + 1) / facts.rate_hz;

/** @param {Facts} facts @param {number} step Samples between windows. @returns {Cutter} */
export const cutterFor = (facts, step) =>
  facts.spotting ? new Spotter(facts, facts.spotting) : new Windower(facts, step);

/** Returns a take's windows, or its longest motion. @param {Sample[]} samples @param {Facts} facts */
export function shotsOf(samples, facts) {
  const cutter = cutterFor(facts, facts.window_samples);
  const cuts = [
    ...resample(samples, facts.rate_hz).flatMap((s) => cutter.push(s)),
    ...cutter.end(),
  ];
  if (!facts.spotting) return cuts.slice(0, WINDOWS_A_TAKE);
  return cuts.sort((a, b) => b.end - b.start - (a.end - a.start)).slice(0, 1);
}

/** Returns one window, padded with its last sample. @param {Sample[]} samples @param {Facts} facts */
function cutOf(samples, facts) {
  const places = facts.channels.map((channel) => 1 + CHANNELS.indexOf(channel));
  const [last, size] = [samples.length - 1, facts.window_samples];
  const pace = Math.max(1, last / (size - 1)); // A motion that is too long is played faster.
  const rows = Array.from({ length: size }, (_, i) =>
    places.map((place) => samples[Math.min(Math.round(i * pace), last)][place]),
  );
  return { start: samples[0][0], end: samples[last][0] + 1 / facts.rate_hz, rows };
}

class Windower {
  /** @type {Sample[]} */
  #recent = [];

  /** @param {Facts} facts @param {number} step */
  constructor(facts, step) {
    this.facts = facts;
    this.step = step;
  }

  /** @param {Sample} sample */
  push(sample) {
    if (this.#recent.push(sample) < this.facts.window_samples) return [];
    const cut = cutOf(this.#recent, this.facts);
    this.#recent.splice(0, this.step);
    return [cut];
  }

  end = () => [];
}

/** The `Spotter` of core/spotting.py, which explains the rule. */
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

  /** @param {Facts} facts @param {Spotting} rule */
  constructor(facts, rule) {
    this.facts = facts;
    this.rule = rule;
  }

  /** @param {Sample} sample */
  push(sample) {
    const { rule, facts } = this;
    const acc = sample.slice(1, 4);
    const mean = this.#mean ?? acc;
    const turn = Math.hypot(...sample.slice(4, 1 + widthOf(facts)));
    const level = Math.hypot(distance(acc, mean), rule.lever * turn);
    const share = 1 - Math.exp(-1 / (rule.memory_s * facts.rate_hz));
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
    return [cutOf(this.#recent.slice(start - this.#count).slice(0, stop - start), this.facts)];
  }

  /** @param {number} seconds */
  #samples(seconds) {
    return Math.round(seconds * this.facts.rate_hz);
  }
}

/** @param {number[]} a @param {number[]} b */
const distance = (a, b) => Math.hypot(...a.map((x, i) => x - b[i]));
