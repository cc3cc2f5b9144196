// The exported file in LiteRT. All adapting and predicting happens inside that file.

import { Wearing } from "./wearing.js";

/** @typedef {typeof import("@litertjs/core")} LiteRt */
/** @type {Promise<LiteRt> | undefined} */
let runtime;

async function loadRuntime() {
  /** @type {LiteRt} */
  const lite = await import(new URL("runtime/index.js", import.meta.url).href);
  await lite.loadLiteRt("runtime/litert_wasm_compat_internal.js");
  return lite;
}

/** Examples of "anything else" show motion that belongs to no class. @param {string} label */
export const isClass = (label) => !/^anything[\W_]*else$/i.test(label);

export class Model {
  /** @type {string[]} The names of the file's classes, as far as they have one. */
  labels = [];
  /** @type {Record<string, Float32Array>} The `state` and `threshold` of the person. */
  #person = {};
  /** @type {Wearing | undefined} */
  #wearing;
  /** @type {Promise<unknown>} Calls take turns, in the order in which they came. */
  #turn = Promise.resolve();

  /** @param {Metadata} metadata */
  static async open(metadata) {
    runtime ??= loadRuntime();
    const lite = await runtime;
    return new Model(
      metadata,
      lite,
      await lite.loadAndCompile(metadata.file, { accelerator: "wasm" }),
    );
  }

  /** @param {Metadata} metadata @param {LiteRt} lite @param {import("@litertjs/core").CompiledModel} file */
  constructor(metadata, lite, file) {
    this.metadata = metadata;
    this.lite = lite;
    this.file = file;
  }

  /** Adapts to these shots, together with the model's own. @param {Shot[]} own */
  adapt(own) {
    const { named, max_shots, window_samples, channels, wearing } = this.metadata;
    const shots = [...this.metadata.shots, ...own];
    const names = [...new Set([...named, ...shots.map((shot) => shot.label).filter(isClass)])];
    const windows = new Float32Array(max_shots * window_samples * channels.length);
    windows.set(shots.flatMap((shot) => shot.rows.flat()));
    const labels = new Int32Array(max_shots);
    labels.set(shots.map((shot) => names.indexOf(shot.label))); // -1 is anything else.
    const mask = new Float32Array(max_shots).fill(1, 0, shots.length);
    this.labels = names;
    return this.#inTurn(async () => {
      this.#person = await this.#run("adapt", { windows, labels, mask });
      this.#wearing = wearing && new Wearing(wearing, channels);
    });
  }

  /**
   * @param {Cut} cut
   * @param {boolean} isNew Whether it shares no sample with the last such cut, and so is independent.
   * @returns {Promise<Answer>}
   */
  answer({ start, end, rows }, isNew) {
    const names = this.labels;
    return this.#inTurn(async () => {
      const { state, threshold } = this.#person;
      /** @param {number[][]} rows */
      const assess = (rows) =>
        this.#run("recognise", { window: Float32Array.from(rows.flat()), state });
      if (isNew) await this.#wearing?.follow(rows, assess);
      const { probabilities, unfamiliar, limits } = await assess(this.#wearing?.undo(rows) ?? rows);
      const ranked = names.map((label, i) => ({ label, p: probabilities[i] }));
      ranked.sort((a, b) => b.p - a.p);
      const wearing = this.#wearing?.name ?? "as_is";
      return {
        start,
        end,
        labels: ranked.filter(({ p }, i) => !i || p >= threshold[0]).map(({ label }) => label),
        confidence: ranked[0].p,
        unfamiliar: !(unfamiliar[0] <= limits[wearing === "as_is" ? 0 : 1]),
        wearing,
      };
    });
  }

  /** @template T @param {() => Promise<T>} work */
  #inTurn(work) {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }

  /** @param {string} name @param {Record<string, Float32Array<ArrayBufferLike> | Int32Array>} arrays */
  async #run(name, arrays) {
    const signature = this.file.signatures[name];
    const inputs = signature.getInputDetails().map(({ name, shape }) => {
      const array = /** @type {import("@litertjs/core").TypedArray} */ (arrays[name]);
      return [name, new this.lite.Tensor(array, shape)];
    });
    /** @type {Record<string, import("@litertjs/core").Tensor>} */
    const tensors = Object.fromEntries(inputs);
    const outputs = await signature.run(tensors);
    const copies = Object.entries(outputs).map(([key, x]) => [key, x.toTypedArray().slice()]);
    for (const tensor of [...Object.values(tensors), ...Object.values(outputs)]) tensor.delete();
    return /** @type {Record<string, Float32Array>} */ (Object.fromEntries(copies));
  }
}
