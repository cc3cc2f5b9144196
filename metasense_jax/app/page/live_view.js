// The large display of what is under way, with its sounds.

import { $, clock, isolated, say } from "./dom.js";
import { formText } from "./entry_view.js";
import { isSame } from "./names.js";
import { announce } from "./sound.js";

const HOLD_S = { activities: 8, gestures: 3 }; // For how long what has just ended stays on show.
const OTHER = "Something else";

export class LiveView {
  /** @type {Planned[]} */
  plan = [];
  /** @type {Kind} */
  kind = "activities";
  #count = 0;
  #time = 0;
  #heldUntil = Number.NEGATIVE_INFINITY;
  #since = { label: "", time: 0 };

  /** @param {string} title @param {string} detail */
  idle(title, detail) {
    [this.#count, this.#since] = [0, { label: "", time: 0 }];
    this.#heldUntil = Number.NEGATIVE_INFINITY;
    draw("", title, "", detail);
  }

  listening() {
    const advice = {
      activities: "Start when you like.",
      gestures: "Rest for a second between gestures.",
    };
    this.idle("Ready", advice[this.kind]);
  }

  /** @param {Present} now */
  present({ label, unknown, unsure, count, time }) {
    this.#time = time;
    if (count && count !== this.#count) announce(`${count}`, 880);
    this.#count = count;
    const shown = unknown || count ? "" : label;
    if (shown !== this.#since.label) this.#since = { label: shown, time };
    if (count) {
      const target = this.plan.find((row) => isSame(row.label, label))?.repetitions;
      this.#heldUntil = time;
      draw("sure", label, `${count}`, target ? `of ${target}` : "");
    } else if (time < this.#heldUntil) return;
    else if (this.kind === "gestures" || !label) this.listening();
    else if (unknown) draw("", "Ready", "", "Resting, or something else.");
    else if (unsure) draw("unsure", "Not sure", "", `It may be ${isolated(label)}.`);
    else draw("sure", label, clock(time - this.#since.time), "");
  }

  /** @param {Answer} answer */
  answer({ unfamiliar }) {
    if (this.kind !== "gestures" || !unfamiliar) return;
    this.#heldUntil = this.#time + HOLD_S.gestures;
    draw("", OTHER, "", "This is like none of your examples.");
  }

  /** @param {Entry} entry @param {number} today How many such there have been. */
  finished(entry, today) {
    const { kind, label, repetitions, unsure } = entry;
    if (repetitions === null || this.#isBusyWithAnother(label)) return;
    this.#heldUntil = this.#time + HOLD_S[kind];
    if (kind === "activities") {
      draw(unsure ? "unsure" : "done", label, `${repetitions}`, `Set finished. ${formText(entry)}`);
      announce(`${label}: ${repetitions}`, 587, 0.4);
    } else if (unsure) draw("unsure", "Not sure", "", `It may be ${isolated(label)}.`);
    else {
      draw("sure", label, `${today}`, "today");
      announce(label, 880);
    }
  }

  /** @param {string} label */
  #isBusyWithAnother(label) {
    return this.#count > 0 && $("label").textContent !== label;
  }
}

/** @param {string} tone @param {string} label @param {string} figure @param {string} detail */
function draw(tone, label, figure, detail) {
  $("answer").className = `card ${tone}`;
  $("figure").className = figure.length > 2 ? "long" : "";
  say("label", label);
  say("figure", figure);
  say("detail", detail);
}
