// Keeps the site offline, and changes to a new build only as a whole.

import { $ } from "./dom.js";

const workers = /** @type {ServiceWorkerContainer | undefined} */ (navigator.serviceWorker);
let hasLoaded = false;

/** Changes to a build that arrived during an earlier visit. Call it before loading anything. */
export async function takeWaitingBuild() {
  const registration = await workers?.getRegistration().catch(() => undefined);
  workers?.addEventListener("controllerchange", () => {
    if (hasLoaded) $("update").hidden = false;
    else location.reload(); // Or half of the files would be of each build.
  });
  if (!(registration?.waiting && workers?.controller)) return;
  registration.waiting.postMessage("take over");
  await new Promise((done) => setTimeout(done, 3000));
}

/** Call it once all files have loaded. */
export async function watchForBuilds() {
  hasLoaded = true;
  $("reload").onclick = () => location.reload();
  const registration = await workers?.register("worker.js");
  if (!registration) return;
  const look = () => {
    if (registration.waiting && workers?.controller) $("update").hidden = false;
    registration.installing?.addEventListener("statechange", look);
  };
  look();
  registration.addEventListener("updatefound", look);
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden) registration.update().catch(() => {});
  });
}
