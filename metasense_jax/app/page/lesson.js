// A lesson: one person's recorded examples (takes) of one kind of motion, and the adapted model.

import { shotsOf, widthOf } from "./cut.js";
import { isClass } from "./model.js";
import { loadTakes, saveTakes } from "./store.js";

export class Lesson {
  /** @type {Take[]} */
  takes = [];
  /** The reason why the takes cannot be saved, if there is one. */
  trouble = "";
  #mayWrite = true;

  /** @param {import("./model.js").Model} model */
  constructor(model) {
    this.model = model;
    this.metadata = model.metadata;
    /** Another model at this address may have other classes, and keeps its own takes. */
    this.name = JSON.stringify([this.metadata.kind, ...this.metadata.named]);
  }

  get labels() {
    return [...new Set([...this.metadata.named, ...this.takes.map((take) => take.label)])];
  }

  /** Returns the name's existing spelling, since the library treats `Walk` as `walk`. @param {string} name */
  spelling(name) {
    return this.labels.find((label) => label.toLowerCase() === name.toLowerCase()) ?? name;
  }

  /** Whether it has two motions to tell apart, or one gesture to spot. */
  get isReady() {
    return this.model.labels.length >= (this.metadata.spotting ? 1 : 2);
  }

  /** Whether the examples had a gyroscope that this model reads. */
  get usesGyroscope() {
    return widthOf(this.metadata) === 6 && this.takes.every((take) => take.samples[0].length > 4);
  }

  async load() {
    try {
      await this.#teach(loadTakes(this.name));
    } catch {
      this.#mayWrite = false; // What is there may be a newer page's.
      this.trouble = "Saved examples cannot be read here, and new ones will not be saved.";
      await this.#teach([]);
    }
  }

  /** Replaces the takes. Throws an error if the model cannot use them. @param {Take[]} takes */
  async set(takes) {
    await this.#teach(takes);
    if (!this.#mayWrite) return;
    try {
      saveTakes(this.name, takes);
      this.trouble = "";
    } catch {
      this.trouble = "This browser does not let the page save your examples. Download them.";
    }
  }

  /** Throws an error if there is no room for this motion. @param {string} label */
  checkName(label, known = this.model.labels) {
    if (/^(|null|nan)$/i.test(label)) throw new Error("Give the motion another name.");
    if (!isClass(label) || known.includes(label) || known.length < this.metadata.classes.length)
      return;
    throw new Error(
      this.metadata.named.length < this.metadata.classes.length
        ? `There is room for ${known.length} motions. Delete one first.`
        : `This model cannot learn new motions. It knows: ${known.join(", ")}.`,
    );
  }

  /** @param {Take[]} takes */
  async #teach(takes) {
    const known = new Set(this.metadata.named);
    const hasGyroscope = takes.every((take) => take.samples[0].length > 4);
    if (!hasGyroscope && this.metadata.needs_gyroscope) throw new Error("It needs a gyroscope.");
    const shots = takes.flatMap(({ label, samples }) => {
      this.checkName(label, [...known]);
      if (isClass(label)) known.add(label);
      const cuts = shotsOf(
        samples.map((s) => padded(s, hasGyroscope)),
        this.metadata,
      );
      if (!cuts.length) throw new Error(`The example of ${label} is too short, or has no motion.`);
      return cuts.map(({ rows }) => ({ label, rows }));
    });
    if (shots.length + this.metadata.shots.length > this.metadata.max_shots) {
      throw new Error("There is no room for more examples. Delete one first.");
    }
    this.takes = takes;
    await this.model.adapt(shots);
  }
}

/** The pre-trained models read all-zero rotation as no gyroscope. @param {Sample} sample @param {boolean} keep */
export const padded = (sample, keep) => (keep ? sample : [...sample.slice(0, 4), 0, 0, 0]);
