// Caches the whole site, so that it works offline. `metasense app` fills in the next two lines.
const VERSION = "";
const FILES = { "": "" }; // With the hash of those that must be of one build.

// Each build has a cache, and a page gets all its files from the newest at the time it was opened.
// So any build's worker can serve a later one, and none has to take over from another.
const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));
const PREFIX = `metasense ${worker.registration.scope} `;
const BUILD = `${PREFIX}build `;

/** @type {Map<string, Promise<string | undefined>>} Each open page's cache. */
const pages = new Map();

const ours = async () => (await caches.keys()).filter((name) => name.startsWith(PREFIX));

async function newest() {
  for (const cacheName of (await ours()).reverse()) {
    if (await caches.match("site.json", { cacheName })) return cacheName; // Else it is still empty.
  }
}

async function install() {
  const requests = Object.entries(FILES).map(
    ([file, integrity]) => new Request(file, { cache: "no-cache", integrity }),
  );
  const before = await newest();
  for (const name of await ours()) if (name !== before) await caches.delete(name);
  await (await caches.open(BUILD + VERSION)).addAll(requests);
  if (before && !before.startsWith(BUILD)) await worker.skipWaiting(); // Release 0.2 serves only its own.
}

/** @param {FetchEvent} event */
async function answer({ request, clientId, resultingClientId }) {
  const page = request.mode === "navigate" ? resultingClientId : clientId;
  if (page && !pages.has(page)) pages.set(page, newest());
  const cacheName = await (pages.get(page) ?? newest());
  const key = request.url.replace(/\/index\.html(?=$|[?#])/, "/");
  return (
    (cacheName && (await caches.match(key, { cacheName, ignoreSearch: true }))) || fetch(request)
  );
}

worker.addEventListener("install", (event) => event.waitUntil(install()));
worker.addEventListener("fetch", (event) => event.respondWith(answer(event)));
