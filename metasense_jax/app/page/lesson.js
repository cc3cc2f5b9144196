// A lesson: one person's examples (takes) of one kind of motion, and the state that they give.

import { ANYTHING_ELSE, isName, spelling } from "./names.js";
import { hasGyroscope } from "./samples.js";

const RINGS_A_CLASS = 3; // Its latest, as in the library.

/** @typedef {{take: Take, label: string, outputs?: Arrays, problem: string}} Example */

export class Lesson {
  /** @type {Example[]} Every stored take. One with a `problem` is kept, but not used. */
  examples = [];
  /** @type {string[]} The names of the file's classes, as far as they have one. */
  names = [];
  /** @type {{state: ArrayLike<number>}} */
  person = { state: [] };

  /** @param {import("./model.js").Model} model @param {import("./store.js").Store} store */
  constructor(model, store) {
    this.model = model;
    this.store = store;
    this.metadata = model.metadata;
    this.kind = model.metadata.kind;
    this.shotsATake = this.kind === "gestures" ? 1 : 3;
  }

  /** As in `teach`, rotation is used only if every example has it. */
  get usesGyroscope() {
    return this.examples.every(({ take }) => hasGyroscope(take.samples));
  }

  /** Whether this is an exercise without a ring. @param {string} label */
  isTimed(label) {
    const hasRing = this.examples.some((own) => own.label === label && own.outputs?.repetitions[0]);
    return this.kind !== "gestures" && !hasRing && !Object.hasOwn(this.metadata.counted, label);
  }

  /** Returns a text that changes with the examples of a class. @param {string} label */
  signatureOf(label) {
    const own = this.examples.filter((example) => example.label === label);
    const named = this.metadata.named.includes(label) ? [this.metadata.checksum] : [];
    return [...named, ...own.map(({ take }) => `${take.id}:${take.repetitions}`)].join(" ");
  }

  /** Learns the stored takes, and adapts to them. @param {(done: number, all: number) => unknown} progress */
  async refresh(progress) {
    const takes = this.store.all("takes").filter(({ kind }) => kind === this.kind);
    takes.sort((a, b) => a.made_ms - b.made_ms);
    const withGyroscope = takes.every(({ samples }) => hasGyroscope(samples));
    const names = [...this.metadata.named];
    /** @type {Example[]} */
    const examples = [];
    for (const take of takes) {
      const label = spelling(take.label, names);
      let problem = this.problemWith(label, names, examples);
      const key = this.#key(take, withGyroscope);
      const isNew = !problem && this.store.get("learned", take.id)?.key !== key;
      if (isNew) await progress(examples.length, takes.length);
      if (isNew) this.store.write({ learned: [await this.learn(take, withGyroscope)] });
      const outputs = problem ? undefined : this.store.get("learned", take.id)?.outputs;
      if (!outputs?.mask.some(Boolean)) problem ||= "It is too short, or has no motion.";
      if (!problem && this.isNewClass(label, names)) names.push(label);
      examples.push({ take, label, outputs: problem ? undefined : outputs, problem });
    }
    const state = await this.#adapted(examples, names);
    [this.examples, this.names, this.person] = [examples, names, { state }];
  }

  /** @param {Take} take @returns {Promise<Learned>} */
  async learn(take, withGyroscope = this.usesGyroscope && hasGyroscope(take.samples)) {
    const samples = withGyroscope ? take.samples : take.samples.map((s) => s.slice(0, 4));
    const outputs = await this.model.learn(samples, take.repetitions);
    return { id: take.id, key: this.#key(take, withGyroscope), outputs };
  }

  /** @param {string} label @param {string[]} names */
  isNewClass(label, names) {
    return label !== ANYTHING_ELSE && !names.includes(label);
  }

  /** Returns why there is no room for a further example with this label, or nothing. @param {string} label */
  problemWith(label, names = this.names, examples = this.examples) {
    const { classes, named, max_shots } = this.metadata;
    if (!isName(label)) return "Give the motion another name.";
    if (this.isNewClass(label, names) && names.length >= classes.length) {
      return named.length < classes.length
        ? `There is room for ${names.length} motions. Delete one first.`
        : `This model cannot learn new motions. It knows: ${names.join(", ")}.`;
    }
    const used = examples.filter(({ problem }) => !problem).length;
    const isFull = (used + 1) * this.shotsATake > max_shots;
    return isFull ? `There is room for ${used} examples. Delete one first.` : "";
  }

  /** @param {Take} take @param {boolean} withGyroscope */
  #key(take, withGyroscope) {
    return JSON.stringify([this.metadata.checksum, withGyroscope, take.repetitions]);
  }

  /** @param {Example[]} examples @param {string[]} names */
  #adapted(examples, names) {
    /** @type {{index: number, values: number[]}[]} */
    const shots = [];
    /** @type {{index: number, values: number[], age: number}[]} */
    const rings = [];
    const size = this.metadata.window_samples * this.metadata.channels.length;
    for (const { label, outputs } of examples) {
      if (!outputs) continue;
      const index = names.indexOf(label);
      for (const [i, isCut] of outputs.mask.entries()) {
        const values = [...outputs.windows.subarray(i * size, (i + 1) * size)];
        if (isCut) shots.push({ index, values });
      }
      if (!outputs.repetitions[0] || !this.metadata.max_rings) continue;
      for (const ring of rings) ring.age += Number(ring.index === index);
      rings.push({ index, values: [...outputs.ring], age: 0 });
    }
    const latest = rings.filter(({ age }) => age < RINGS_A_CLASS).sort((a, b) => a.age - b.age);
    return this.model.adapt(shots, latest.slice(0, this.metadata.max_rings));
  }
}
