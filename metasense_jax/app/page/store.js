// Keeps a person's examples and history in IndexedDB, for each site's address and any build of it.

const VERSION = 1;
const TABLES = /** @type {const} */ (["takes", "learned", "entries", "migrated"]);
export const SITE = `metasense ${new URL(".", location.href).pathname}`;
const UNSAVED = `${SITE} unsaved `;
export const CANNOT_SAVE =
  "This browser does not let the page save. Download your examples and history.";

export class Store {
  /** What the person must know, if something could not be read or saved. */
  trouble = "";
  /** Settles when the last write has ended, and tells whether it was saved. */
  saved = Promise.resolve(true);
  /** @type {{changes: Changes, note?: string}[]} Failed writes, which go ahead of the next one. */
  #failed = [];
  #hasAsked = false;
  /** @type {Record<string, Map<string, {id: string}>>} */
  #tables = Object.fromEntries(TABLES.map((name) => [name, new Map()]));
  #otherTabs = new BroadcastChannel(SITE);

  /** @param {(changes: Changes) => void} changed Hears of changes here and in other tabs. */
  constructor(changed) {
    this.changed = changed;
    this.#otherTabs.onmessage = ({ data }) => this.#apply(data);
  }

  async load() {
    try {
      /** @type {IDBRequest<{id: string, version: number}[]>[]} */
      let reads = [];
      await transact("readonly", (at) => {
        reads = TABLES.map((name) => at.objectStore(name).getAll());
      });
      for (const [i, name] of TABLES.entries()) {
        for (const record of reads[i].result) {
          if (record.version === VERSION) this.#tables[name].set(record.id, record);
          else this.trouble = "Some saved data is from a later version. It is kept, but not shown.";
        }
      }
    } catch {
      this.trouble = "Saved examples and history cannot be read here. Download any new ones.";
    }
    for (const [key, text] of noted(UNSAVED)) {
      const { version, changes } = JSON.parse(text);
      if (version === VERSION) await this.write(changes, key);
    }
  }

  /** @template {keyof Tables} Name @param {Name} name */
  all(name) {
    return /** @type {Tables[Name][]} */ ([...this.#tables[name].values()]);
  }

  /** @template {keyof Tables} Name @param {Name} name @param {string} id */
  get(name, id) {
    return /** @type {Tables[Name] | undefined} */ (this.#tables[name].get(id));
  }

  /**
   * Saves all of the changes or none. They show at once.
   * @param {Changes} changes
   * @param {string} [note] A key in `localStorage` that holds them meanwhile. A page that is being
   *   closed has no time for IndexedDB, so the next one finishes the job.
   */
  write(changes, note = changes.entries && UNSAVED + newId()) {
    this.saved = this.#save(changes, note);
    this.#apply(changes);
    this.#otherTabs.postMessage(changes);
    return this.saved;
  }

  /** @param {Changes} changes @param {string} [note] */
  async #save(changes, note) {
    if (note) setNote(note, JSON.stringify({ version: VERSION, changes }));
    if (!this.#hasAsked) navigator.storage?.persist?.();
    this.#hasAsked = true;
    const writes = [...this.#failed.splice(0), { changes, note }];
    try {
      await transact("readwrite", (at) => {
        for (const [name, items] of writes.flatMap((own) => Object.entries(own.changes))) {
          for (const item of items) {
            if (typeof item === "string") at.objectStore(name).delete(item);
            else at.objectStore(name).put({ ...item, version: VERSION });
          }
        }
      });
      for (const own of writes) if (own.note) setNote(own.note, null);
      if (this.trouble === CANNOT_SAVE) this.trouble = "";
      return true;
    } catch {
      this.#failed.unshift(...writes);
      this.trouble = CANNOT_SAVE;
      this.changed({});
      return false;
    }
  }

  /** @param {Changes} changes */
  #apply(changes) {
    for (const [name, items] of Object.entries(changes)) {
      for (const item of items) {
        if (typeof item === "string") this.#tables[name].delete(item);
        else this.#tables[name].set(item.id, item);
      }
    }
    this.changed(changes);
  }
}

/**
 * Each transaction has a connection of its own, since Safari drops idle ones.
 * @param {IDBTransactionMode} mode
 * @param {(transaction: IDBTransaction) => void} work
 */
async function transact(mode, work) {
  /** @type {IDBDatabase} */
  const database = await new Promise((resolve, reject) => {
    const request = indexedDB.open(SITE, VERSION);
    request.onupgradeneeded = () => {
      for (const name of TABLES) request.result.createObjectStore(name, { keyPath: "id" });
    };
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
  await new Promise((oncomplete, onabort) => {
    work(Object.assign(database.transaction(TABLES, mode), { oncomplete, onabort }));
  }).finally(() => database.close());
}

let serial = 0;

/** Returns an id. Later ones sort after earlier ones. */
export const newId = () =>
  `${Date.now()}-${String(serial++).padStart(6, "0")}-${Math.random().toString(36).slice(2)}`;

/** Returns the keys and texts in `localStorage` under a prefix, in order. @param {string} prefix */
export function noted(prefix) {
  try {
    /** @type {[string, string][]} */
    const all = Object.entries(localStorage);
    return all.filter(([key]) => key.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1));
  } catch {
    return []; // Storage is switched off, which `load` reports.
  }
}

/** @param {string} key @param {string | null} text */
function setNote(key, text) {
  try {
    if (text === null) localStorage.removeItem(key);
    else localStorage.setItem(key, text);
  } catch {
    // Nothing depends on a note alone.
  }
}

/** Returns a choice of the person's. Give one to make it. @param {"kind" | "sound"} name @param {string} [value] */
export function choice(name, value) {
  if (value) setNote(`${SITE} ${name}`, value);
  return noted(`${SITE} ${name}`)[0]?.[1];
}
