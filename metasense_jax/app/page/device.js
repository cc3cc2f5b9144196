// What the page asks of the phone: a screen that stays on, and files in and out.

import { $, make } from "./dom.js";
import { attempt } from "./messages.js";
import { fromTable } from "./table.js";

/** Whether this is an app on an iPhone's home screen. */
export const IS_STANDALONE = Boolean(Reflect.get(navigator, "standalone"));

/** @type {WakeLockSentinel | undefined} */
let lock;

/** Returns whether the screen will stay on. WebKit grants that only in a tap. */
export async function keepScreenOn() {
  if (lock && !lock.released) return true;
  lock = await navigator.wakeLock?.request().catch(() => undefined);
  return lock !== undefined;
}

/** A home-screen app on an iPhone cannot download, and shares instead. @param {string} name @param {string} text */
export function download(name, text) {
  const files = [new File([text], name, { type: "text/csv" })];
  if (IS_STANDALONE && navigator.canShare?.({ files })) {
    const failed = (/** @type {Error} */ error) => {
      if (error.name !== "AbortError") throw new Error(`${name} could not be shared. Try again.`);
    };
    return void attempt(() => navigator.share({ files }).catch(failed));
  }
  const href = URL.createObjectURL(files[0]);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {(runs: import("./table.js").Run[], name: string) => unknown} use */
export function pickTable(use) {
  $("file").onchange = () =>
    attempt(async () => {
      const [file] = $("file").files ?? [];
      $("file").value = "";
      try {
        await use(fromTable(await file.text()), file.name);
      } catch (error) {
        throw new Error(`${file.name} cannot be used. ${/** @type {Error} */ (error).message}`);
      }
    });
  $("file").click();
}
