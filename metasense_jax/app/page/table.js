// Writes and reads the plain table of `metasense convert`, which `metasense teach` reads too.

import { cellsOf, toCsv } from "./csv.js";
import { hasGyroscope, median } from "./samples.js";

const VERSION = 1;
const COLUMNS = ["time", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"];
const CONVERT = "To convert any recording, run: metasense convert --data FILE --out plain.csv";

/** @typedef {{label: string, kind: string, repetitions: number, samples: Sample[]}} Run */

/** A take without a gyroscope leaves those cells empty. @param {Run[]} takes */
export function toTable(takes) {
  const columns = COLUMNS.slice(0, takes.some(({ samples }) => hasGyroscope(samples)) ? 7 : 4);
  const rows = takes.flatMap(({ label, kind, repetitions, samples }, i) => {
    const facts = [repetitions < 0 ? "" : repetitions, kind, VERSION];
    return samples.map((own) => [
      `take${i + 1}`,
      label,
      ...columns.map((_, j) => own[j]),
      ...facts,
    ]);
  });
  const header = ["recording", "label", ...columns, "repetitions", "kind", "samples_format"];
  return toCsv([header, ...rows]);
}

/**
 * Returns each run of rows with one recording and one label.
 * Throws an error for a file that it might misread.
 * @param {string} text
 */
export function fromTable(text) {
  const [first, ...lines] = text.trim().split(/\r?\n/);
  const names = cellsOf(first.slice(0, 10_000)).map((name) => name.toLowerCase());
  if (names.includes("linacc_x") && !names.includes("acc_x")) {
    throw new Error("Its acceleration lacks gravity. Record the raw accelerometer.");
  }
  if (COLUMNS.slice(0, 4).some((name) => !names.includes(name)) || lines.length < 2) {
    throw new Error(`The page reads only rows of ${COLUMNS.slice(0, 4).join(", ")}. ${CONVERT}`);
  }
  /** @type {Run[]} */
  const runs = [];
  let previous = "";
  for (const [i, line] of lines.entries()) {
    const row = cellsOf(line);
    /** @param {string} name */
    const at = (name) => row[names.indexOf(name)] ?? "";
    const cells = COLUMNS.map(at);
    const sample = cells
      .slice(0, cells.slice(4).some(Boolean) ? 7 : 4)
      .map((x) => (x ? +x : Number.NaN));
    if (!sample.every(Number.isFinite)) throw new Error(`Line ${i + 2} lacks a number. ${CONVERT}`);
    const key = JSON.stringify([
      ...["recording", "user", "device", "label"].map(at),
      sample.length,
    ]);
    if (key !== previous) {
      if (+at("samples_format") > VERSION) throw new Error("It is from a later version.");
      const repetitions = /^\d+(\.0)?$/.test(at("repetitions")) ? +at("repetitions") : -1;
      runs.push({ label: at("label"), kind: at("kind"), repetitions, samples: [] });
    }
    previous = key;
    const { samples } = runs[runs.length - 1];
    const last = samples.at(-1)?.[0] ?? Number.NEGATIVE_INFINITY;
    if (sample[0] < last) throw new Error(`Time runs backwards at line ${i + 2}. ${CONVERT}`);
    if (sample[0] > last) samples.push(sample);
  }
  const problem = wrongUnit(runs);
  if (problem) throw new Error(`${problem} ${CONVERT}`);
  return runs;
}

/** @param {Run[]} runs */
function wrongUnit(runs) {
  const steps = runs.flatMap(({ samples }) => samples.slice(1).map((s, i) => s[0] - samples[i][0]));
  if (!(median(steps) <= 0.2)) return "Time must be in seconds, at 5 Hz or more.";
  const samples = runs.flatMap((run) => run.samples);
  const force = median(samples.map((s) => Math.hypot(s[1], s[2], s[3])));
  if (force < 5 || force > 30) return "Acceleration must be in m/s², with gravity.";
  const spinning = samples.filter((s) => Math.hypot(...s.slice(4)) > 35).length;
  return spinning > samples.length / 100 ? "Rotation must be in radians a second." : "";
}
