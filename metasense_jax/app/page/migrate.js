// Copies the examples of release 0.2 from `localStorage`, which had a key for each model.

import { fingerprint } from "./samples.js";
import { noted, SITE } from "./store.js";

/** The old keys stay as they are. Each example is copied once. @param {import("./store.js").Store} store */
export async function migrate(store) {
  for (const [key, text] of noted(`${SITE} [`)) {
    try {
      const [kind] = JSON.parse(key.slice(SITE.length));
      /** @type {{version: number, takes: {label: string, samples: Sample[]}[]}} */
      const { version, takes: old } = JSON.parse(text);
      const isWhole = old.every(({ samples }) => samples[1].length >= 4);
      if (version !== 1 || !isWhole) throw new Error("Unknown format.");
      const takes = old
        .map(({ label, samples }, made_ms) => {
          const id = `0.2 ${kind} ${label.trim()} ${fingerprint(samples)}`;
          return { id, kind, label, made_ms, repetitions: -1, samples };
        })
        .filter(({ id }) => !store.get("migrated", id));
      if (takes.length) await store.write({ takes, migrated: takes.map(({ id }) => ({ id })) });
    } catch {
      store.trouble ||= "Some saved examples cannot be read. They are left as they are.";
    }
  }
}
