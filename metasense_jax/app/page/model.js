// The live file in LiteRT. All learning, recognising and counting happens inside that file.

import { resample } from "./resample.js";

const CHANNELS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"];

/** @typedef {typeof import("@litertjs/core")} LiteRt */
/** @type {Promise<LiteRt> | undefined} */
let runtime;

async function loadRuntime() {
  /** @type {LiteRt} */
  const lite = await import(new URL("runtime/index.js", import.meta.url).href);
  await lite.loadLiteRt("runtime/litert_wasm_compat_internal.js");
  return lite;
}

export class Model {
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();

  /** @param {Metadata} metadata */
  static async open(metadata) {
    runtime ??= loadRuntime();
    const lite = await runtime;
    const response = await fetch(metadata.file, { integrity: metadata.integrity });
    const content = new Uint8Array(await response.arrayBuffer());
    return new Model(metadata, lite, await lite.loadAndCompile(content, { accelerator: "wasm" }));
  }

  /** @param {Metadata} metadata @param {LiteRt} lite @param {import("@litertjs/core").CompiledModel} file */
  constructor(metadata, lite, file) {
    this.metadata = metadata;
    this.lite = lite;
    this.file = file;
  }

  /** Returns a sample's values in the file's order. No gyroscope reads zero. @param {Sample} sample */
  values(sample) {
    return this.metadata.channels.map((channel) => sample[1 + CHANNELS.indexOf(channel)] ?? 0);
  }

  /** Returns a take's shots, ring and count. @param {Sample[]} take @param {number} count */
  learn(take, count) {
    const even = resample(take, this.metadata.rate_hz).slice(0, this.metadata.take_samples);
    const samples = even.flatMap((sample) => this.values(sample));
    return this.#inTurn(() =>
      this.#run("learn", { samples, length: [even.length], repetitions: [count] }),
    );
  }

  /**
   * Returns the state of a person who has added these to the model's own. Class -1 is no class.
   * @param {{index: number, values: number[]}[]} shots
   * @param {{index: number, values: number[]}[]} rings
   */
  async adapt(shots, rings) {
    const inputs = {
      windows: shots.flatMap(({ values }) => values),
      labels: shots.map(({ index }) => index),
      mask: shots.map(() => 1),
      rings: rings.flatMap(({ values }) => values),
      ring_labels: rings.map(({ index }) => index),
      ring_mask: rings.map(() => 1),
    };
    return (await this.#inTurn(() => this.#run("adapt", inputs))).state;
  }

  /** Takes the person's state one step on. @param {{state: ArrayLike<number>}} person @param {number[]} samples @param {number[]} valid */
  step(person, samples, valid) {
    return this.#inTurn(async () => {
      const outputs = await this.#run("step", { samples, valid, state: person.state });
      person.state = outputs.state;
      return outputs;
    });
  }

  /** Calls run in the order in which they came. @param {() => Promise<Arrays>} work */
  #inTurn(work) {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }

  /** Each input is padded with zeros. @param {string} name @param {Record<string, ArrayLike<number>>} given */
  async #run(name, given) {
    const signature = this.file.signatures[name];
    const inputs = signature.getInputDetails().map(({ name, shape, dtype }) => {
      const size = shape.reduce((a, b) => a * b, 1);
      const array = dtype === "int32" ? new Int32Array(size) : new Float32Array(size);
      array.set(given[name]);
      return [name, new this.lite.Tensor(array, shape)];
    });
    /** @type {Record<string, import("@litertjs/core").Tensor>} */
    const tensors = Object.fromEntries(inputs);
    const outputs = await signature.run(tensors);
    const copies = Object.entries(outputs).map(([key, x]) => [key, x.toTypedArray()]);
    for (const tensor of [...Object.values(tensors), ...Object.values(outputs)]) tensor.delete();
    return /** @type {Arrays} */ (Object.fromEntries(copies));
  }
}
