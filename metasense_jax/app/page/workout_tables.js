// Writes the history as the two files of `metasense count`. docs/formats.md describes them.

import { toCsv } from "./csv.js";
import { dayOf, formOf, grouped, localTime, repetitionsOf } from "./history.js";

const VERSION = 1;
const SETS =
  "recording,set,start_s,end_s,label,repetitions,confidence,good,tempo,range,rest_s,start_time";
const REPETITIONS = "recording,set,number,start_s,end_s,label,tempo,range,likeness,form";

/** A day is one recording, which starts with its first set; so is a replay. @param {Entry[]} entries */
export function workoutTables(entries) {
  /** @type {(string | number | null | undefined)[][][]} */
  const [sets, repetitions] = [[], []];
  const sure = entries.filter(({ unsure }) => !unsure);
  for (const [recording, own] of grouped(sure, (entry) => entry.replay || dayOf(entry))) {
    for (const [i, entry] of own.entries()) {
      const { label, seconds } = entry;
      const [start, { forms, tempo, range }] = [entry.unix_s - own[0].unix_s, formOf([entry])];
      const rest = i ? Math.max(0, entry.unix_s - own[i - 1].unix_s - own[i - 1].seconds) : null;
      const measures = [entry.repetitions, entry.confidence, forms.get("good"), tempo, range, rest];
      sets.push([recording, i + 1, start, start + seconds, label, ...measures, localTime(entry)]);
      for (const { number, start_s, end_s, tempo, range, likeness, form } of repetitionsOf(entry)) {
        const span = [start + start_s, start + end_s];
        repetitions.push([recording, i + 1, number, ...span, label, tempo, range, likeness, form]);
      }
    }
  }
  return { sets: table(SETS, sets), repetitions: table(REPETITIONS, repetitions) };
}

/** @param {string} header @param {Parameters<typeof toCsv>[0]} rows */
function table(header, rows) {
  const rounded = rows.map((row) => row.map((x) => (typeof x === "number" ? +x.toFixed(3) : x)));
  return toCsv([[...header.split(","), "workout_format"], ...rounded.map((r) => [...r, VERSION])]);
}
