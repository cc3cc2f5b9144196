// Turns the runs of a file into new examples, or into one recording to replay.

import { spelling } from "./names.js";
import { fingerprint, LONGEST_HOLE_S, secondsOf, tidy } from "./samples.js";
import { newId } from "./store.js";

/**
 * Returns the labelled runs that the lesson lacks. Throws an error if it cannot hold them all.
 * @param {import("./table.js").Run[]} runs
 * @param {import("./lesson.js").Lesson} lesson
 */
export function newTakes(runs, lesson) {
  const labelled = runs.filter(({ label }) => label);
  if (!labelled.length) throw new Error("It has no labels.");
  const [names, examples] = [[...lesson.names], [...lesson.examples]];
  const known = new Set(examples.map(({ take }) => fingerprint(take.samples)));
  for (const run of labelled) {
    const samples = tidy(usable(run.samples, lesson.metadata));
    if (known.has(fingerprint(samples))) continue;
    known.add(fingerprint(samples));
    const label = spelling(run.label, names);
    const problem = lesson.problemWith(label, names, examples);
    if (problem) throw new Error(problem);
    if (lesson.isNewClass(label, names)) names.push(label);
    const repetitions = samples.length === run.samples.length ? run.repetitions : -1;
    const made_ms = Date.now() + examples.length / 1000;
    const take = { id: newId(), kind: lesson.kind, label, made_ms, repetitions, samples };
    examples.push({ take, label, problem });
  }
  return examples.slice(lesson.examples.length).map(({ take }) => take);
}

/** Returns the longest piece without a gap, as far as the file can take it. @param {Sample[]} samples @param {Metadata} metadata */
function usable(samples, { take_samples, rate_hz }) {
  /** @type {Sample[][]} */
  const pieces = [];
  for (const [i, sample] of samples.entries()) {
    if (!i || sample[0] - samples[i - 1][0] > LONGEST_HOLE_S) pieces.push([]);
    pieces[pieces.length - 1].push(sample);
  }
  const [longest] = pieces.sort((a, b) => secondsOf(b) - secondsOf(a));
  return longest.filter(([time]) => time - longest[0][0] <= take_samples / rate_hz + 1);
}

/** A run that goes back in time is played after a gap. @param {import("./table.js").Run[]} runs */
export function joined(runs) {
  let [end, shift] = [Number.NEGATIVE_INFINITY, 0];
  return runs.flatMap(({ samples }) => {
    if (samples[0][0] + shift <= end) shift = end + 2 * LONGEST_HOLE_S - samples[0][0];
    end = samples[samples.length - 1][0] + shift;
    return samples.map(([time, ...values]) => [time + shift, ...values]);
  });
}
