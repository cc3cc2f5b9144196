// The Teach view: each motion with its examples, and their download and import.

import { download, pickTable } from "./device.js";
import { $, button, clock, counted, isolated, make } from "./dom.js";
import { newTakes } from "./importing.js";
import { attempt, isDoubleTap, tell } from "./messages.js";
import { ANYTHING_ELSE, spelling } from "./names.js";
import { secondsOf } from "./samples.js";
import { CANNOT_SAVE } from "./store.js";
import { toTable } from "./table.js";
import { record, review } from "./taking.js";
import { drawTrace } from "./trace.js";

export class TeachView {
  /**
   * @param {import("./source.js").Source} source
   * @param {import("./lesson.js").Lesson[]} lessons
   * @param {(kind: string) => void} choose
   */
  constructor(source, lessons, choose) {
    this.source = source;
    this.lessons = lessons;
    this.lesson = lessons[0];
    $("kinds").hidden = lessons.length < 2;
    $("kinds").onchange = (event) => choose(/** @type {HTMLInputElement} */ (event.target).value);
    $("new").onsubmit = (event) => {
      event.preventDefault();
      this.record(spelling($("name").value, this.lesson.names));
    };
    $("download").onclick = () => this.#download(this.lesson.kind);
    $("import").onclick = () =>
      pickTable(async (runs) => {
        const kind = runs[0].kind || this.lesson.kind;
        const lesson = lessons.find((own) => own.kind === kind);
        if (!lesson) throw new Error(`It holds ${kind}, and this page has no model of those.`);
        const takes = newTakes(runs, lesson);
        choose(kind);
        if (!takes.length) return tell("Those examples are here already.");
        const ids = takes.map(({ id }) => id);
        const isSaved = await lesson.store.write({ takes });
        const undo = () => lesson.store.write({ takes: ids, learned: ids });
        const most = Math.floor(lesson.metadata.take_samples / lesson.metadata.rate_hz);
        const isCut = runs.some(({ label, samples }) => label && secondsOf(samples) > most + 2);
        const cut = isCut ? ` Only the first ${most} s of a longer one are used.` : "";
        const loss = isSaved ? "" : ` ${CANNOT_SAVE}`;
        tell(`Imported ${counted(takes.length, "example")}.${cut}${loss}`, undo);
      });
  }

  /** @param {string} label @param {Take} [old] */
  record(label, old) {
    const { lesson } = this;
    const others = lesson.examples.filter(({ take }) => take.id !== old?.id);
    const problem = lesson.problemWith(label, lesson.names, others);
    if (problem) tell(problem);
    else if (!this.source.isOn) tell("There are no samples to record. See the note at the top.");
    else record(lesson, label, old, () => this.record(label, old));
  }

  /** @param {import("./lesson.js").Lesson} lesson @param {Planned[]} plan */
  draw(lesson, plan) {
    this.lesson = lesson;
    const { kind, names, examples, store } = lesson;
    for (const radio of $("kinds").querySelectorAll("input")) radio.checked = radio.value === kind;
    const planned = plan.map(({ label }) => spelling(label, names));
    const labels = new Set([...names, ...examples.map(({ label }) => label), ...planned]);
    labels.delete(ANYTHING_ELSE);
    $("welcome").hidden = names.length > 0;
    $("name").placeholder = kind === "gestures" ? "Name a gesture" : "Name an exercise";
    const hasOther = labels.size || examples.length;
    const cards = [...labels, ...(hasOther ? [ANYTHING_ELSE] : [])];
    $("motions").replaceChildren(...cards.map((label) => this.#card(label)));
    $("download").hidden = !examples.length;
    const stray = store
      .all("takes")
      .find((take) => this.lessons.every((l) => l.kind !== take.kind));
    $("stray").hidden = !stray;
    $("download-stray").onclick = () => stray && this.#download(stray.kind);
  }

  /** @param {string} label */
  #card(label) {
    const { examples, metadata } = this.lesson;
    const rows = examples.filter((own) => own.label === label).map((own, i) => this.#row(own, i));
    const isNamed = metadata.named.includes(label);
    const add = button(rows.length || isNamed ? "Add" : "Record", `an example of ${label}`, () =>
      this.record(label),
    );
    const note =
      label === ANYTHING_ELSE
        ? "If a rest or another motion gets logged, record it here. It will then be left out."
        : isNamed
          ? `Came with the page. It is ${Object.hasOwn(metadata.counted, label) || this.lesson.kind === "gestures" ? "counted" : "timed"}.`
          : rows.length
            ? ""
            : "It is in your plan, and not yet taught.";
    const name = make("h2", {}, make("bdi", {}, label === ANYTHING_ELSE ? "Anything else" : label));
    const notes = note ? [make("p", { className: "soft" }, note)] : [];
    return make("li", { className: "card" }, make("div", {}, name, add), ...notes, ...rows);
  }

  /** @param {import("./lesson.js").Example} example @param {number} i */
  #row({ take, label, outputs, problem }, i) {
    const { lesson } = this;
    const [of, count] = [`example ${i + 1} of ${label}`, outputs?.repetitions[0]];
    const remove = () => {
      if (isDoubleTap()) return;
      lesson.store.write({ takes: [take.id], learned: [take.id] });
      tell(`Deleted an example of ${isolated(label)}.`, () =>
        lesson.store.write({ takes: [take] }),
      );
    };
    const counts = outputs && lesson.metadata.max_rings && label !== ANYTHING_ELSE;
    const fact = counts
      ? button(count ? counted(count, "repetition") : "Timed", `in ${of}: correct`, () =>
          attempt(() => review(lesson, take, take)),
        )
      : make("span", { className: "soft" }, problem ? "Not used" : clock(secondsOf(take.samples)));
    const redo = button("Redo", of, () => this.record(label, take));
    const actions = make("div", {}, fact, redo, button("Delete", of, remove));
    const reason = problem ? [make("p", { className: "warn" }, problem)] : [];
    return make("section", {}, drawTrace(take.samples), actions, ...reason);
  }

  /** @param {string} kind */
  #download(kind) {
    const takes = this.lesson.store.all("takes").filter((take) => take.kind === kind);
    takes.sort((a, b) => a.made_ms - b.made_ms);
    const spelled = takes.map((take) => ({
      ...take,
      label: spelling(take.label, this.lesson.names),
    }));
    download(`${kind}.csv`, toTable(spelled));
  }
}
