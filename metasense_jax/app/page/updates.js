// Keeps the site offline, and says when a new build has arrived. A reload changes to it.

import { $ } from "./dom.js";

/** @param {string} build That of this page. */
export async function watchForBuilds(build) {
  $("reload").onclick = () => location.reload();
  const registration = await navigator.serviceWorker?.register("worker.js");
  if (!registration) return;
  const look = async () => {
    registration.installing?.addEventListener("statechange", look);
    const names = await caches.keys();
    const cacheName = names.filter((name) => name.includes(` ${registration.scope} build `)).pop();
    const newest = cacheName && (await caches.match("site.json", { cacheName }));
    // A page from the network is at least as new as any cache.
    if (newest && navigator.serviceWorker.controller) {
      $("update").hidden = (await newest.json()).build === build;
    }
  };
  registration.addEventListener("updatefound", look);
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden) registration.update().catch(() => {});
  });
  await look();
}
