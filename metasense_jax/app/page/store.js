// Keeps a person's takes in this browser, separately for each site and each kind of motion.

const VERSION = 1;

/** @param {string} name */
const keyOf = (name) => `metasense ${new URL(".", location.href).pathname} ${name}`;

/** @param {string} name @returns {Take[]} */
export function loadTakes(name) {
  const stored = JSON.parse(localStorage.getItem(keyOf(name)) ?? "null");
  if (stored === null) return [];
  /** @param {Take} take */
  const isTake = (take) => typeof take.label === "string" && take.samples[0].length >= 4;
  if (stored.version !== VERSION || !stored.takes.every(isTake)) throw new Error("Unknown format.");
  return stored.takes;
}

/** @param {string} name @param {Take[]} takes */
export function saveTakes(name, takes) {
  localStorage.setItem(keyOf(name), JSON.stringify({ version: VERSION, takes }));
}

/** Returns the kind that was last chosen. Give one to choose it. @param {string} [kind] */
export function chosenKind(kind) {
  try {
    if (kind) localStorage.setItem(keyOf("kind"), kind);
    return localStorage.getItem(keyOf("kind"));
  } catch {
    return null; // Storage is switched off, which `loadTakes` reports.
  }
}

/** Returns samples for storage: from time 0, rounded to a sensor's precision. @param {Sample[]} samples */
export function tidy(samples) {
  const start = samples[0][0];
  return samples.map(([time, ...values]) => [time - start, ...values].map((x) => +x.toFixed(4)));
}
