// What follows from the history's entries: their days, their repetitions, trends and the plan.

import { isSame } from "./names.js";
import { median, sum } from "./samples.js";
import { newId } from "./store.js";

/** @param {Kind} kind @param {string} label @param {number} unix_s @returns {Entry} */
export function newEntry(kind, label, unix_s) {
  const ahead_s = -60 * new Date(1000 * unix_s).getTimezoneOffset();
  const blank = { replay: "", seconds: 0, repetitions: 1, confidence: Number.NaN, unsure: false };
  return { id: newId(), kind, label, unix_s, ahead_s, ...blank, examples: "", each: [] };
}

/** Returns the local date and time, as in 2027-01-31T09:30:00. @param {Entry} entry */
export const localTime = ({ unix_s, ahead_s }) =>
  new Date(1000 * Math.round(unix_s + ahead_s)).toISOString().slice(0, 19);

/** @param {Entry} entry */
export const dayOf = (entry) => localTime(entry).slice(0, 10);

export const now = () => newEntry("activities", "", Date.now() / 1000);

/** Returns the entries in the order of time, grouped by a key. @param {Entry[]} entries @param {(entry: Entry) => string} keyOf */
export function grouped(entries, keyOf) {
  /** @type {Map<string, Entry[]>} */
  const groups = new Map();
  for (const entry of [...entries].sort((a, b) => a.unix_s - b.unix_s)) {
    const key = keyOf(entry);
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  return [...groups];
}

/** Returns as many repetitions as the count. Unmeasured ones share the time left. @param {Entry} entry */
export function repetitionsOf({ kind, repetitions, each, seconds }) {
  const count = kind === "gestures" ? 0 : (repetitions ?? 0);
  /** @type {Repetition[]} */
  const all = [];
  for (let number = 1; number <= count; number++) {
    const next = each.find((own) => own.number >= number && own.number <= count);
    const start_s = all.at(-1)?.end_s ?? 0;
    const left = Math.max(0, (next?.start_s ?? seconds) - start_s);
    const end_s = start_s + left / ((next?.number ?? count + 1) - number);
    const none = { tempo: Number.NaN, range: Number.NaN, likeness: Number.NaN, form: "" };
    all.push(next?.number === number ? next : { number, start_s, end_s, ...none });
  }
  return all;
}

/** Returns the medians of the measured repetitions, and how many had each form. @param {Entry[]} entries */
export function formOf(entries) {
  const measured = entries.flatMap(repetitionsOf).filter(({ form }) => form);
  /** @type {Map<string, number>} */
  const forms = new Map(measured.length ? [["good", 0]] : []);
  for (const { form } of measured) forms.set(form, 1 + (forms.get(form) ?? 0));
  const tempo = median(measured.map(({ tempo }) => tempo));
  return { forms, tempo, range: median(measured.map(({ range }) => range)) };
}

/** Whether it counts towards the plan and the trends. @param {Entry} entry */
const isDone = ({ unsure, replay }) => !unsure && !replay;

/** Returns each day's range since the examples last changed, as it is a ratio to theirs. @param {Entry[]} sets */
function rangesOf(sets) {
  const measured = sets.filter(({ each }) => each.length);
  const alike = measured.filter(({ examples }) => examples === measured.at(-1)?.examples);
  return grouped(alike, dayOf).map(([day, own]) => ({ day, range: formOf(own).range }));
}

/** Returns each exercise's total on each of its days, the latest exercise first. @param {Entry[]} entries */
export function trends(entries) {
  /** @param {Entry} entry */
  const keyOf = ({ label, repetitions }) => `${repetitions === null} ${label.toLowerCase()}`;
  const found = grouped(entries.filter(isDone), keyOf).map(([, own]) => {
    const { label, repetitions, unix_s } = own[own.length - 1];
    const days = grouped(own, dayOf).map(([day, sets]) => {
      return { day, total: sum(sets.map((set) => set.repetitions ?? set.seconds)), sets };
    });
    return { label, isTimed: repetitions === null, days, unix_s, ranges: rangesOf(own) };
  });
  return found.sort((a, b) => b.unix_s - a.unix_s);
}

/** Returns how many sets of a day were as planned, and how many were shorter. @param {Planned} row @param {Entry[]} entries */
export function progress({ label, repetitions }, entries) {
  const own = entries.filter((entry) => isDone(entry) && isSame(entry.label, label));
  const gestures = own.filter(({ kind }) => kind === "gestures").length;
  const sets = own.filter(({ kind }) => kind !== "gestures");
  const full = sets.filter((set) => (set.repetitions ?? 0) >= repetitions).length;
  return { done: full + Math.floor(gestures / (repetitions || 1)), short: sets.length - full };
}
