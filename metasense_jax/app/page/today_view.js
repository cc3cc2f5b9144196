// Today's plan, and what has been done today.

import { $, counted, make } from "./dom.js";
import { entryRow } from "./entry_view.js";
import { grouped, progress } from "./history.js";

const MOST_ROWS = 50;

/** @param {Entry[]} entries Today's. @param {Planned[]} plan @param {(entry: Entry) => void} edit */
export function drawToday(entries, plan, edit) {
  const rows = plan.map((row) => planRow(row, progress(row, entries)));
  const isDone = rows.every((row) => row.classList.contains("done"));
  $("plan").hidden = !plan.length;
  $("plan-title").textContent = isDone ? "Today’s plan is done" : "Today’s plan";
  $("plan-rows").replaceChildren(...rows);

  const gestures = entries.filter(({ kind, unsure }) => kind === "gestures" && !unsure);
  const totals = grouped(gestures, ({ label }) => label).map(([label, own]) =>
    make("li", { className: "card" }, make("b", {}, `${own.length}×`), make("bdi", {}, label)),
  );
  $("counts").replaceChildren(...totals);
  const latest = [...entries].sort((a, b) => b.unix_s - a.unix_s).slice(0, MOST_ROWS);
  $("log").replaceChildren(...latest.map((entry) => entryRow(entry, edit)));
}

/** @param {Planned} row @param {{done: number, short: number}} progress */
function planRow({ label, sets, repetitions }, { done, short }) {
  const ticks = Array.from({ length: sets }, (_, i) =>
    make("i", { className: i < done ? "full" : i < done + short ? "part" : "" }),
  );
  const size = repetitions ? ` of ${repetitions}` : "";
  const shorter = short && done < sets ? `, and ${short} shorter` : "";
  const text = `${counted(sets, "set")}${size} · ${done} done${shorter}`;
  const words = make("div", {}, make("b", {}, make("bdi", {}, label)), make("small", {}, text));
  const marks = make("span", { className: "ticks" }, ...ticks);
  return make("li", { className: done >= sets ? "done" : "" }, words, marks);
}
