// One entry of the history: its row, and the dialog that shows, corrects or deletes it.

import { $, bar, clock, dialog, isolated, make, percent, say } from "./dom.js";
import { formOf, localTime, repetitionsOf } from "./history.js";
import { isDoubleTap, tell } from "./messages.js";

const MOST_BARS = 40;

/** Returns, for example, "8 good, 2 shallow". @param {Entry} entry */
export function formText(entry) {
  const forms = [...formOf([entry]).forms].filter(([, count]) => count);
  const others = repetitionsOf(entry).filter(({ form }) => !form).length;
  if (forms.length && others) forms.push(["not measured", others]);
  return forms.map(([form, count]) => `${count}\u00a0${form}`).join(", ");
}

/** @param {Entry} entry */
export const amount = ({ kind, repetitions, seconds }) =>
  repetitions === null ? clock(seconds) : kind === "gestures" ? "" : `${repetitions}`;

/** Returns a day or a time in the person's language. @param {string} local @param {Intl.DateTimeFormatOptions} options */
export const dated = (local, options) =>
  new Date(`${local.slice(0, 10)}T${local.slice(11) || "12:00"}Z`).toLocaleString([], {
    ...options,
    timeZone: "UTC",
  });

/** @param {Entry} entry @param {(entry: Entry) => void} edit */
export function entryRow(entry, edit) {
  const notes = [
    dated(localTime(entry), { timeStyle: "short" }),
    formText(entry),
    entry.replay && "replayed",
  ];
  const name = make("b", {}, make("bdi", {}, entry.label));
  if (entry.unsure) name.append(" ", make("mark", {}, "Not sure"));
  const parts = [name, make("small", {}, notes.filter(Boolean).join(" · "))];
  const figure = make("strong", {}, amount(entry));
  const row = make("button", { type: "button", onclick: () => edit(entry) }, ...parts, figure);
  const each = entry.each.length ? repetitionsOf(entry).slice(-MOST_BARS) : [];
  const bars = each.map(({ range, form }) =>
    bar(form ? Math.min(1, range / 1.2) : 0.2, form && (form === "good" ? "good" : "off")),
  );
  if (bars.length) row.append(make("span", { className: "bars" }, ...bars));
  return make("li", {}, row);
}

/** @param {Entry} entry One that is not stored yet is added. @param {import("./store.js").Store} store @param {import("./lesson.js").Lesson} [lesson] */
export function openEntry(entry, store, lesson) {
  const isNew = !store.get("entries", entry.id);
  const options = [...new Set([...(lesson?.names ?? []), entry.label])].map((value) =>
    make("option", { value }, value),
  );
  say(
    "entry-title",
    isNew ? "Add a set" : dated(localTime(entry), { dateStyle: "medium", timeStyle: "short" }),
  );
  $("entry-label").replaceChildren(...options);
  $("entry-label").value = entry.label;
  $("entry-stepper").hidden = entry.kind === "gestures";
  $("entry-delete").hidden = isNew;
  $("entry-unsure").hidden = !entry.unsure;
  /** @param {boolean} isTimed */
  const measureBy = (isTimed) => {
    $("entry-timed").checked = isTimed;
    say("entry-unit", isTimed ? "Seconds" : "Repetitions");
    $("entry-count").max = isTimed ? "86400" : "9999";
    $("entry-count").value =
      `${isTimed ? Math.round(entry.seconds) || 30 : (entry.repetitions ?? 10)}`;
  };
  $("entry-timed").onchange = () => measureBy($("entry-timed").checked);
  $("entry-label").onchange = () => {
    const isTimed = Boolean(lesson?.isTimed($("entry-label").value));
    if (isTimed !== $("entry-timed").checked) measureBy(isTimed);
  };
  measureBy(isNew ? Boolean(lesson?.isTimed(entry.label)) : entry.repetitions === null);
  drawRepetitions(entry);
  const undo = () => store.write({ entries: [isNew ? entry.id : entry] });
  $("entry-form").onsubmit = () => {
    const [label, number] = [$("entry-label").value, Number($("entry-count").value)];
    const size = $("entry-timed").checked
      ? { repetitions: null, seconds: number }
      : { repetitions: number };
    // The measures compare with one exercise's example, and say nothing of another.
    const each = label === entry.label ? entry.each : [];
    store.write({ entries: [{ ...entry, ...size, label, each, unsure: false }] });
    tell(`${isNew ? "Added" : "Corrected"} ${isolated(label)}.`, undo);
  };
  $("entry-delete").onclick = () => {
    if (isDoubleTap()) return;
    dialog("entry").close();
    store.write({ entries: [entry.id] });
    tell(`Deleted ${isolated(entry.label)}.`, undo);
  };
  $("entry-close").onclick = () => dialog("entry").close();
  dialog("entry").showModal();
}

/** @param {Entry} entry */
function drawRepetitions(entry) {
  const rows = repetitionsOf(entry).map(({ number, form, tempo, range }) => {
    const cells = [`${number}`, form || "–", percent(tempo), percent(range)];
    const className = form && form !== "good" ? "warn" : "";
    return make("tr", { className }, ...cells.map((cell) => make("td", {}, cell)));
  });
  $("entry-each").hidden = !entry.each.length;
  $("entry-rows").replaceChildren(...rows);
}
