// Writes and reads takes as a CSV file that `metasense teach` and `metasense adapt` read.

const COLUMNS = ["time", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"];
const FORMULA = /^\s*[=+\-@]/;

/** Returns CSV text with the channels that all takes have. @param {Take[]} takes */
export function toTable(takes) {
  const length = Math.min(...takes.map((take) => take.samples[0].length));
  const rows = takes.flatMap(({ label, samples }, i) => {
    // The apostrophe keeps a spreadsheet from running the label.
    const cell = `"${FORMULA.test(label) ? "'" : ""}${label.replaceAll('"', '""')}"`;
    return samples.map((sample) => [`take${i + 1}`, cell, ...sample.slice(0, length)]);
  });
  return `${[["recording", "label", ...COLUMNS.slice(0, length)], ...rows].join("\n")}\n`;
}

/**
 * Returns a take for each run of rows with one recording, one label and no gap.
 * Throws an error for a file that it might misread.
 * @param {string} text
 * @returns {Take[]}
 */
export function fromTable(text) {
  const [header = [], ...rows] = text.trim().split(/\r?\n/).map(cells);
  const names = header.map((name) => name.trim().toLowerCase());
  const all = COLUMNS.map((name) => names.indexOf(name));
  const places = all.includes(-1) ? all.slice(0, 4) : all;
  if (places.includes(-1) || rows.length < 2) {
    throw new Error(`It must be a CSV file with rows of ${COLUMNS.slice(0, 4).join(", ")}.`);
  }
  /** @type {Take[]} */
  const takes = [];
  let [previous, time, step] = ["", Number.NaN, Number.NaN];
  for (const [line, row] of rows.entries()) {
    const sample = places.map((i) => (row[i]?.trim() ? Number(row[i]) : Number.NaN));
    if (!sample.every(Number.isFinite)) throw new Error(`Line ${line + 2} lacks a number.`);
    const label = (row[names.indexOf("label")] ?? "").replace(/^'(?=\s*[=+\-@])/, "").trim();
    const key = JSON.stringify([row[names.indexOf("recording")], label]);
    const isAfterGap = sample[0] - time > Math.max(0.2, 4.5 * step);
    if (key !== previous || isAfterGap) takes.push({ label, samples: [] });
    step = key === previous && !isAfterGap ? sample[0] - time : Number.NaN;
    [previous, time] = [key, sample[0]];
    const { samples } = takes[takes.length - 1];
    if (sample[0] < samples[samples.length - 1]?.[0]) {
      throw new Error(`Time runs backwards at line ${line + 2}.`);
    }
    if (sample[0] !== samples[samples.length - 1]?.[0]) samples.push(sample);
  }
  checkUnits(takes);
  return takes;
}

/** @param {Take[]} takes */
function checkUnits(takes) {
  const steps = takes.flatMap(({ samples }) =>
    samples.slice(1).map((s, i) => s[0] - samples[i][0]),
  );
  if (!(median(steps) <= 0.2)) throw new Error("Time must be in seconds, at 5 Hz or more.");
  const samples = takes.flatMap((take) => take.samples);
  const force = median(samples.map((s) => Math.hypot(s[1], s[2], s[3])));
  if (force < 5 || force > 30) throw new Error("Acceleration must be in m/s², with gravity.");
  const spinning = samples.filter((s) => Math.hypot(...s.slice(4)) > 35).length;
  if (spinning > samples.length / 100) throw new Error("Rotation must be in radians a second.");
}

/** @param {string} line */
function cells(line) {
  const found = `,${line}`.matchAll(/,(?:"((?:[^"]|"")*)"|([^,]*))/g);
  return Array.from(found, ([, quoted, plain]) => quoted?.replaceAll('""', '"') ?? plain);
}

/** @param {number[]} values */
function median(values) {
  return Float64Array.from(values).sort()[values.length >> 1];
}
