// What a person may call a motion.

/** The library's label for examples of what is no motion of the person's, such as a rest. */
export const ANYTHING_ELSE = "anything else";

/** Returns the name as the library reads it, in the spelling of any that is known. @param {string} typed @param {string[]} known */
export function spelling(typed, known) {
  const name = typed
    .normalize("NFC")
    .replace(/[\p{Cc}\u200b\ufeff]/gu, "")
    .trim();
  const found = known.find((label) => isSame(label, name));
  return found ?? (/^(any|some)thing[\s_-]*else$/i.test(name) ? ANYTHING_ELSE : name);
}

/** @param {string} a @param {string} b */
export const isSame = (a, b) => a.toLowerCase() === b.toLowerCase();

/** Returns whether a name can be seen, and is not one that tables use for none. @param {string} name */
export const isName = (name) =>
  /[^\p{Default_Ignorable_Code_Point}\p{Z}\p{C}\p{M}\u2800]/u.test(name) &&
  !/^(null|nan|#n\/a)$/i.test(name);
