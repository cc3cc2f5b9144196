// Gives the step's events their names and dates: answers, what is under way, and the history's rows.

import { newEntry } from "./history.js";
import { Stretch } from "./stretch.js";

const SURE = 0.5;
const MOST_OPEN = 999;

/** @typedef {{answer(answer: Answer): void, present(now: Present): void, entry(entry: Entry): void}} Hearer */

/** Follows one stretch of samples. */
export class Counter {
  /** @type {(Repetition & {label: string})[]} Those of sets that are not yet over. */
  #open = [];
  #isCut = false;
  #isAmbiguous = false;

  /**
   * @param {import("./lesson.js").Lesson} lesson
   * @param {{unix_s: number, replay: string}} origin The date at which the samples' clock read 0.
   * @param {Hearer} hearer
   */
  constructor(lesson, origin, hearer) {
    this.metadata = lesson.metadata;
    this.names = lesson.names;
    this.examples = this.names.map((name) => lesson.signatureOf(name));
    this.width = lesson.usesGyroscope ? 7 : 4;
    this.origin = origin;
    this.hearer = hearer;
    this.stretch = new Stretch(lesson.model, lesson.person, (step) => this.#stepped(step));
  }

  /** @param {Sample} sample */
  push(sample) {
    this.stretch.push(sample.slice(0, this.width));
  }

  /** @param {boolean} isCut Whether the samples were cut off, which leaves half a gesture. */
  end(isCut) {
    this.#isCut = isCut;
    this.stretch.end();
  }

  /** @param {Step} step */
  #stepped({ outputs, time, isEnding }) {
    if (isEnding && this.#isCut && outputs.gesture) return;
    if (outputs.window[0]) this.#answer(outputs, time);
    if (outputs.repetition?.[0]) this.#repetition(outputs.repetition, time);
    if (outputs.set?.[0]) this.#finished(outputs.set, time, outputs.set[0]);
    if (outputs.bout?.[0]) this.#finished(outputs.bout, time, null);
    if (outputs.gesture?.[0]) this.#finished(outputs.gesture, time, 1);
    if (isEnding) return;
    const [label, unknown] = [this.names[outputs.label[0]] ?? "", outputs.unknown[0] > 0];
    const unsure = outputs.confidence[0] < SURE;
    this.hearer.present({ label, unknown, unsure, count: outputs.count[0], time });
  }

  /** @param {Arrays} outputs @param {number} time */
  #answer({ window, probabilities, in_set, unfamiliar, wearing }, time) {
    const ranked = [...this.names.keys()].sort((a, b) => probabilities[b] - probabilities[a]);
    const labels = ranked.filter((index, i) => !i || in_set[index]).map((i) => this.names[i]);
    this.#isAmbiguous = this.metadata.kind === "gestures" && labels.length > 1;
    this.hearer.answer({
      start: time - window[1],
      end: time - window[2],
      labels,
      confidence: probabilities[ranked[0]],
      unfamiliar: unfamiliar[0] > 0,
      wearing: this.metadata.wearings[wearing[0]] ?? "as_is",
    });
  }

  /** @param {Arrays[string]} event @param {number} time */
  #repetition([number, index, began, ended, tempo, range, likeness, form], time) {
    const [label, last] = [this.names[index], this.#open.at(-1)];
    if (number > 1 && last?.number === number && last.label === label) return;
    const span = { start_s: time - began, end_s: time - ended };
    const measures = { tempo, range, likeness, form: this.metadata.forms[form] ?? "" };
    if (this.#open.push({ label, number, ...span, ...measures }) > MOST_OPEN) this.#open.shift();
  }

  /** @param {Arrays[string]} event @param {number} time @param {number | null} repetitions */
  #finished([, index, began, ended, confidence], time, repetitions) {
    const [label, start, end] = [this.names[index], time - began, time - ended];
    if (label === undefined) return;
    /** @type {Map<number, Repetition>} */
    const each = new Map();
    for (const { label: own, start_s, end_s, ...rest } of repetitions ? this.#open : []) {
      const middle = (start_s + end_s) / 2;
      if (own !== label || middle < start || middle > end) continue;
      each.set(rest.number, { ...rest, start_s: start_s - start, end_s: end_s - start });
    }
    this.hearer.entry({
      ...newEntry(this.metadata.kind, label, this.origin.unix_s + start),
      replay: this.origin.replay,
      seconds: end - start,
      repetitions,
      confidence,
      unsure: confidence < SURE || this.#isAmbiguous,
      examples: this.examples[index],
      each: [...each.values()].sort((a, b) => a.number - b.number),
    });
  }
}
