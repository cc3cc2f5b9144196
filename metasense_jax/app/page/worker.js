// Caches the whole site, so that it works offline. `metasense app` fills in the next two lines.
const VERSION = "";
const FILES = { "": "" }; // With the hash of those that must be of one build.

const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));
const PREFIX = `metasense ${worker.registration.scope} `;
const CACHE = `${PREFIX}build ${VERSION}`;

async function install() {
  const names = (await caches.keys()).filter((name) => name.startsWith(PREFIX));
  const requests = Object.entries(FILES).map(
    ([file, integrity]) => new Request(file, { cache: "no-cache", integrity }),
  );
  await (await caches.open(CACHE)).addAll(requests);
  // The page of release 0.2 never asks a new build to take over.
  if (names.some((name) => !name.startsWith(`${PREFIX}build `))) await worker.skipWaiting();
}

async function activate() {
  for (const name of await caches.keys()) {
    if (name.startsWith(PREFIX) && name !== CACHE) await caches.delete(name);
  }
}

/** @param {Request} request */
async function answer(request) {
  const key = request.url.replace(/\/index\.html(?=$|[?#])/, "/");
  return (await caches.match(key, { cacheName: CACHE, ignoreSearch: true })) ?? fetch(request);
}

worker.addEventListener("install", (event) => event.waitUntil(install()));
worker.addEventListener("message", (event) => event.waitUntil(worker.skipWaiting()));
worker.addEventListener("activate", (event) => event.waitUntil(activate()));
worker.addEventListener("fetch", (event) => event.respondWith(answer(event.request)));
