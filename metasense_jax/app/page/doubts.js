// Questions about a new example. The person knows best, so none of them refuses it.

import { ANYTHING_ELSE } from "./names.js";
import { median, secondsOf, sum } from "./samples.js";

const STILL = 0.15; // The deviation of a phone at rest, in m/s².
const BUMP_S = 0.2; // Four fifths of a bump's motion lie within so short a time.

export const EARLY = "The motion began before “Go”, so more than the gesture may be in it.";

/** Returns a doubt about what the samples hold, or nothing. @param {Take} take */
export function doubtOfMotion({ label, samples }) {
  if (label === ANYTHING_ELSE) return "";
  const usual = [1, 2, 3].map((axis) => median(samples.map((sample) => sample[axis])));
  const energies = samples.map((sample) => sum(usual.map((x, i) => (sample[i + 1] - x) ** 2)));
  const total = sum(energies);
  if (Math.sqrt(total / samples.length) < STILL) {
    return "The phone hardly moved. Save this only if it is a posture that you hold.";
  }
  let before = 0;
  const core = samples.filter((_, i) => {
    const isInside = before < 0.9 * total && before + energies[i] > 0.1 * total;
    before += energies[i];
    return isInside;
  });
  return secondsOf(core) < BUMP_S ? "This looks like a bump. Save it only if you meant it." : "";
}

/** Returns a doubt about the person's count, or nothing. @param {number} count @param {Arrays} learned @param {number} found The file's own count. */
export function doubtOfCount(count, { repetitions, seen }, found) {
  if (count <= 0) return "";
  if (!repetitions[0]) return `No motion in it repeats ${count} times, so it would be timed.`;
  const other = [found, seen[0]].find((n) => n && Math.abs(n - count) > Math.max(1.5, 0.2 * count));
  if (!other) return "";
  return `It looks like ${Math.round(other)} repetitions, and not ${count}. Count only those of the limb that carries the phone.`;
}
