// Small facts about a list of samples.

/** A longer hole ends a stretch or an example. A shorter one is bridged, as in the library. */
export const LONGEST_HOLE_S = 1.02;

/** @param {Sample[]} samples */
export const secondsOf = (samples) => samples[samples.length - 1][0] - samples[0][0];

/** @param {Sample[]} samples */
export const hasGyroscope = (samples) => samples[0].length > 4;

/** Returns samples for storage: from time 0, rounded to a sensor's precision. @param {Sample[]} samples */
export function tidy(samples) {
  const start = samples[0][0];
  return samples.map(([time, ...values]) => [time - start, ...values].map((x) => +x.toFixed(4)));
}

/** Returns a text that is the same for the same acceleration. @param {Sample[]} samples */
export function fingerprint(samples) {
  let hash = 0;
  for (const [, x, y, z] of samples) {
    for (const value of [x, y, z]) hash = Math.imul(hash ^ Math.round(1e4 * value), 0x1000193) + 1;
  }
  return `${samples.length} ${hash}`;
}

/** @param {number[]} values */
export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(values.length - 1) >> 1] + sorted[values.length >> 1]) / 2;
}

/** @param {number[]} values */
export const sum = (values) => values.reduce((a, b) => a + b, 0);
