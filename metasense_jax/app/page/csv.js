// Writes and reads CSV text. An apostrophe keeps a spreadsheet from running a person's words.

/** @param {(string | number | null | undefined)[][]} rows */
export const toCsv = (rows) => rows.map((row) => `${row.map(cell).join(",")}\n`).join("");

/** @param {string | number | null | undefined} value */
function cell(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? value : "";
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {string} line */
export function cellsOf(line) {
  const found = `,${line}`.matchAll(/,(?:"((?:[^"]|"")*)"|([^,]*))/g);
  return Array.from(found, ([, quoted, plain]) =>
    (quoted?.replaceAll('""', '"') ?? plain).replace(/^'(?=\s*[=+\-@])/, "").trim(),
  );
}
