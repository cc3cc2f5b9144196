// The History view: each exercise's trend, each day's sets, and their download.

import { download } from "./device.js";
import { $, bar, clock, counted, make, percent } from "./dom.js";
import { dated, entryRow } from "./entry_view.js";
import { dayOf, grouped, trends } from "./history.js";
import { workoutTables } from "./workout_tables.js";

const TREND_DAYS = 7;

/** @type {Set<string>} The days that are unfolded. */
const open = new Set();

/** @param {Entry[]} entries @param {(entry: Entry) => void} edit @param {(entries: Entry[]) => void} remove */
export function drawHistory(entries, edit, remove) {
  $("no-history").hidden = entries.length > 0;
  $("some-history").hidden = !entries.length;
  $("trends").replaceChildren(...trends(entries).map(trendCard));
  const days = grouped(entries, dayOf).reverse();
  $("days").replaceChildren(...days.map(([day, own]) => dayCard(day, own, edit, remove)));
  for (const name of /** @type {const} */ (["sets", "repetitions"])) {
    $(`download-${name}`).onclick = () => download(`${name}.csv`, workoutTables(entries)[name]);
  }
}

/** @param {ReturnType<typeof trends>[number]} trend */
function trendCard({ label, isTimed, days, ranges }) {
  const shown = days.slice(-TREND_DAYS);
  const most = Math.max(1, ...shown.map(({ total }) => total));
  const columns = shown.map(({ day, total }) => {
    const figure = make("b", {}, isTimed ? clock(total) : `${total}`);
    const date = [{ day: "numeric" }, { month: "short" }].map((part) =>
      make("small", {}, dated(day, /** @type {Intl.DateTimeFormatOptions} */ (part))),
    );
    return make("li", {}, figure, bar(total / most, "good"), ...date);
  });
  const [first, last] = [ranges[0], ranges.at(-1)?.range];
  const since = first && dated(first.day, { day: "numeric", month: "short" });
  const before = ranges.length > 1 && first.range ? `; on ${since}, ${percent(first.range)}` : "";
  const range = last ? ` Range of motion: ${percent(last)} of your example’s${before}.` : "";
  const note = `${isTimed ? "Time" : "Repetitions"} a day.${range}`;
  const parts = [
    make("ol", { className: "trend" }, ...columns),
    make("p", { className: "soft" }, note),
  ];
  return make("li", { className: "card" }, make("h3", {}, make("bdi", {}, label)), ...parts);
}

/** @param {string} day @param {Entry[]} entries @param {(entry: Entry) => void} edit @param {(entries: Entry[]) => void} remove */
function dayCard(day, entries, edit, remove) {
  const date = dated(day, { weekday: "short", day: "numeric", month: "short", year: "numeric" });
  const word = entries.every(({ kind }) => kind === "gestures") ? "gesture" : "set";
  const summary = make(
    "summary",
    {},
    make("b", {}, date),
    make("small", {}, counted(entries.length, word)),
  );
  const card = make("details", { className: "card", open: open.has(day) }, summary);
  const fill = () => {
    if (!card.hasAttribute("open")) return void open.delete(day);
    open.add(day);
    if (card.children.length > 1) return;
    const onclick = () => remove(entries);
    card.append(
      make("ol", { className: "entries" }, ...entries.map((entry) => entryRow(entry, edit))),
      make("button", { type: "button", className: "quiet", onclick }, "Delete this day"),
    );
  };
  card.ontoggle = fill;
  fill();
  return card;
}
