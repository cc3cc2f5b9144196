// Decides when samples are counted, and sends what is found to the display and the history.

import { Counter } from "./counter.js";
import { dayOf, localTime, now } from "./history.js";
import { secondsOf } from "./samples.js";

export class Session {
  /** @type {Counter | undefined} */
  #counter;
  /** The date at which the sensors' clock read 0. That clock may stand while a phone sleeps. */
  #sensed = { unix_s: Number.NEGATIVE_INFINITY, replay: "" };
  #replayed = this.#sensed;

  /** @param {import("./store.js").Store} store @param {import("./live_view.js").LiveView} view */
  constructor(store, view) {
    this.store = store;
    this.view = view;
  }

  get isUnderWay() {
    return this.#counter !== undefined;
  }

  get today() {
    const day = dayOf(now());
    return this.store.all("entries").filter((entry) => dayOf(entry) === day);
  }

  /** Dates a replay as if it had just ended, and on this day. @param {Sample[]} samples @param {string} name */
  willReplay(samples, name) {
    const midnight = new Date().setHours(0, 0, 1) / 1000;
    const start = Math.max(midnight, Date.now() / 1000 - secondsOf(samples));
    this.#replayed = { unix_s: start - samples[0][0], replay: `${localTime(now())} ${name}` };
  }

  /** @param {Sample} sample @param {import("./lesson.js").Lesson} lesson @param {boolean} isReplay */
  push(sample, lesson, isReplay) {
    if (!this.#counter && !isReplay) {
      const unix_s = Math.max(this.#sensed.unix_s, Date.now() / 1000 - sample[0]);
      this.#sensed = { unix_s, replay: "" };
    }
    this.#counter ??= this.#follow(lesson, isReplay ? this.#replayed : this.#sensed);
    this.#counter.push(sample);
  }

  /** Ends the stretch, and keeps the set that is under way. */
  end(isCut = true) {
    this.#counter?.end(isCut);
    this.#counter = undefined;
  }

  /** @param {import("./lesson.js").Lesson} lesson @param {{unix_s: number, replay: string}} origin */
  #follow(lesson, origin) {
    const { store, view } = this;
    view.listening();
    const counter = new Counter(lesson, origin, {
      present: (present) => this.#counter === counter && view.present(present),
      answer: (answer) => {
        if (this.#counter === counter) view.answer(answer);
        dispatchEvent(new CustomEvent("answer", { detail: answer })); // For a script of your own.
      },
      entry: (entry) => {
        store.write({ entries: [entry] });
        const alike = this.today.filter(({ label, unsure }) => label === entry.label && !unsure);
        if (this.#counter === counter) view.finished(entry, alike.length);
      },
    });
    return counter;
  }
}
