// Loads the site, and joins the samples, the lessons and the three views.

import { IS_STANDALONE, keepScreenOn, pickTable } from "./device.js";
import { $, counted, drawn, say } from "./dom.js";
import { openEntry } from "./entry_view.js";
import { now } from "./history.js";
import { drawHistory } from "./history_view.js";
import { joined } from "./importing.js";
import { Lesson } from "./lesson.js";
import { LiveView } from "./live_view.js";
import { attempt, hush, isDoubleTap, tell } from "./messages.js";
import { migrate } from "./migrate.js";
import { Model } from "./model.js";
import { Session } from "./session.js";
import { allowSound, maySound } from "./sound.js";
import { IS_IOS, Source } from "./source.js";
import { drawStatus } from "./status_view.js";
import { choice, Store } from "./store.js";
import { interrupt, takeSample } from "./taking.js";
import { TeachView } from "./teach_view.js";
import { drawToday } from "./today_view.js";
import { drawTrace } from "./trace.js";
import { watchForBuilds } from "./updates.js";

const [TRACE_S, PAINT_MS] = [6, 60];
const VIEWS = ["live", "history", "teach"];

const source = new Source({ sample, gap, changed: drawState });
const store = new Store(stored);
const live = new LiveView();
const session = new Session(store, live);
/** @type {Lesson[]} */
const lessons = [];
/** @type {Lesson | undefined} */
let lesson;
/** @type {TeachView | undefined} */
let teach;
/** @type {Sample[]} */
let recent = [];
let [view, failure, build, busy] = ["live", "", "", 0];
let [isPaused, isPainting, wasTapped, isScreenHeld] = [false, false, false, true];
let learning = Promise.resolve();

const isCounting = () => Boolean(lesson?.names.length) && view !== "teach" && !isPaused && !busy;

/** @param {Sample} sample */
function sample(sample) {
  recent.push(sample);
  while (recent[0][0] < sample[0] - TRACE_S) recent.shift();
  if (!isPainting) setTimeout(paint, PAINT_MS);
  isPainting = true;
  takeSample(sample);
  if (lesson && isCounting()) session.push(sample, lesson, source.state === "replaying");
}

/** @param {boolean} isCut */
function gap(isCut) {
  recent = [];
  session.end(isCut);
  interrupt(isCut);
}

function paint() {
  isPainting = false;
  drawStatus(source, lesson, failure || store.trouble);
  const trace = $(view === "teach" ? "take-trace" : "live-trace");
  if (trace.getClientRects().length) drawTrace(recent, trace, TRACE_S);
}

/** @param {Changes} changes */
function stored(changes) {
  if (lesson && changes.takes) relearn();
  if (changes.entries) drawEntries();
  drawStatus(source, lesson, failure || store.trouble);
}

/** Brings every lesson up to date with the stored takes. */
function relearn() {
  session.end();
  document.body.ariaBusy = `${++busy > 0}`;
  const refresh = async () => {
    await store.saved; // Learning blocks the page, and would hold up the write.
    for (const each of lessons) {
      await each.refresh((done, all) => {
        $("working").hidden = false;
        say("working", `Learning example ${done + 1} of ${all}…`);
        return drawn();
      });
    }
  };
  learning = learning.then(async () => {
    await attempt(refresh);
    $("working").hidden = true;
    document.body.ariaBusy = `${--busy > 0}`;
    choose(lesson?.kind ?? choice("kind"));
  });
  return learning;
}

/** @param {string} [kind] */
function choose(kind) {
  session.end();
  lesson = lessons.find((own) => own.kind === kind) ?? lessons[0];
  live.kind = lesson.kind;
  teach?.draw(lesson, live.plan);
  drawEntries();
  drawState();
}

/** @param {string} name */
function show(name) {
  view = name;
  for (const each of VIEWS) {
    $(each).hidden = each !== name;
    $(`to-${each}`).ariaCurrent = `${each === name}`;
  }
  $("seven-days").hidden = !IS_IOS || IS_STANDALONE || name === "live";
  scrollTo(0, 0);
  drawEntries();
  drawState();
}

function drawEntries() {
  /** @param {Entry} entry */
  const edit = (entry) =>
    openEntry(
      entry,
      store,
      lessons.find(({ kind }) => kind === entry.kind),
    );
  /** @param {Entry[]} entries */
  const remove = (entries) => {
    if (isDoubleTap()) return;
    store.write({ entries: entries.map(({ id }) => id) });
    tell(`Deleted ${counted(entries.length, "row")}.`, () => store.write({ entries }));
  };
  if (view === "live") drawToday(session.today, live.plan, edit);
  if (view === "history") drawHistory(store.all("entries"), edit, remove);
}

function drawState() {
  drawStatus(source, lesson, failure || store.trouble);
  const isOn = isCounting() && source.isOn;
  if (!isOn) session.end();
  if (!lesson) live.idle(failure ? "Not loaded" : "Loading…", "");
  else if (!lesson.names.length) live.idle("Teach it first", "Record one example under Teach.");
  else if (isPaused) live.idle("Paused", "Nothing is counted.");
  else if (!isOn) live.idle("Waiting", "No motion is being sensed.");
  else if (!session.isUnderWay) live.listening();
  say("pause", isPaused ? "Resume" : "Pause");
  $("add-set").hidden = !lesson?.names.length;
  if (source.isOn && !document.hidden) holdScreen();
  else drawScreen();
}

async function holdScreen() {
  isScreenHeld = await keepScreenOn();
  drawScreen();
}

function drawScreen() {
  const isOn = isCounting() && source.state === "sensing";
  $("needs-tap").hidden = !isOn || wasTapped || (isScreenHeld && maySound());
  $("may-lock").hidden = !isOn || !wasTapped || isScreenHeld;
}

function replay() {
  pickTable((runs, name) => {
    const samples = joined(runs);
    isPaused = false;
    session.end();
    session.willReplay(samples, name);
    if (lesson?.names.length) show("live");
    source.replay(samples, () => ($("faster").ariaPressed === "true" ? 10 : 1));
  });
}

addEventListener(
  "click",
  (event) => {
    wasTapped ||= event.isTrusted;
    allowSound();
    holdScreen();
  },
  { capture: true },
);
for (const name of VIEWS) {
  $(`to-${name}`).onclick = () => {
    hush(view === "teach" && name !== view); // An Undo of examples must not pass for one of sets.
    show(name);
  };
}
$("unlock").onclick = () => source.unlock();
$("pause").onclick = () => {
  isPaused = !isPaused;
  drawState();
};
$("add-set").onclick = () => {
  if (!lesson) return;
  const { kind, names } = lesson;
  const repetitions = kind === "gestures" ? 1 : 10;
  openEntry({ ...now(), kind, label: names[0], repetitions }, store, lesson);
};
$("replay").onclick = $("offer-replay").onclick = replay;
$("stop-replay").onclick = () => source.stopReplay();
$("faster").onclick = () => {
  $("faster").ariaPressed = `${$("faster").ariaPressed !== "true"}`;
};
document.addEventListener("visibilitychange", drawEntries); // It may be another day by now.

source.start();
try {
  await store.load();
  await migrate(store);
  drawEntries();
  /** @type {{build: string, models: Metadata[], plan: Planned[]}} */
  const site = await (await fetch("site.json")).json();
  [build, live.plan] = [site.build, site.plan];
  for (const metadata of site.models) lessons.push(new Lesson(await Model.open(metadata), store));
  teach = new TeachView(source, lessons, (kind) => {
    choice("kind", kind);
    choose(kind);
  });
  await relearn();
  if (!teach.lesson.names.length) show("teach");
  $("record").disabled = $("import").disabled = false;
} catch (error) {
  failure = `The model did not load (${error}). Reload while online, in a browser from 2023 or later.`;
  drawState();
}
watchForBuilds(build).catch(() => tell("This browser does not let the page work offline."));
