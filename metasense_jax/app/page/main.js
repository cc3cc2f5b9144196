// Joins the source of samples, the lesson and the page.

import { takeSeconds } from "./cut.js";
import { Lesson, padded } from "./lesson.js";
import { Log, Stretch } from "./live.js";
import { Model } from "./model.js";
import { Recorder } from "./recorder.js";
import { Source } from "./source.js";
import { chosenKind, tidy } from "./store.js";
import { fromTable, toTable } from "./table.js";
import * as view from "./view.js";
import { $, say, toast } from "./view.js";

const TRACE_S = 6;
/** @type {Partial<Record<SourceState, string>>} */
const PROBLEMS = {
  locked: "This page needs your permission to read the motion sensors.",
  denied:
    "Motion access was refused. Allow it in the site’s settings; on an iPhone, quit the browser and open the page again.",
  absent:
    "No motion sensor answers. On a phone, allow motion sensors in the site’s settings. On a laptop, replay a recording.",
  insecure: "Browsers give motion only to secure pages. Open this one over https, or as localhost.",
  silent: "The sensors have paused. Keep this page in front, with the screen on.",
};

const source = new Source({ sample, gap, changed: draw });
/** @type {Map<string, Lesson>} */
const lessons = new Map();
/** @type {Lesson | undefined} */
let lesson;
/** @type {{recorder: Recorder, label: string, old?: Take} | undefined} */
let taking;
/** @type {Stretch | undefined} */
let stretch;
/** @type {Sample[]} */
let recent = [];
let log = new Log();
let failure = "";
let isPainting = false;
let hadSamples = false;

/** @param {Sample} sample */
function sample(sample) {
  recent.push(sample);
  while (recent[0][0] < sample[0] - TRACE_S) recent.shift();
  if (!isPainting) requestAnimationFrame(paint);
  isPainting = true;
  if (!lesson) return;
  if (taking) return take(sample, taking, lesson);
  if (!lesson.isReady || lacksGyroscope()) return;
  if (!stretch) {
    const origin = log.originFor(source.state === "replaying", sample[0]);
    stretch = new Stretch(lesson.model, (answer) => answered(answer, origin));
  }
  stretch.push(padded(sample, lesson.usesGyroscope));
}

/** No window and no example reaches across a gap. */
function gap() {
  stretch?.end();
  [stretch, recent] = [undefined, []];
  if (!taking) return;
  if (taking.recorder.phase === "counting") return taking.recorder.restart();
  stopTaking();
  toast("The samples stopped, so the example was not kept. Keep the page in front, and try again.");
}

/** @param {Answer} answer @param {number} origin */
function answered(answer, origin) {
  const isGesture = Boolean(lesson?.metadata.spotting);
  const since = { ...answer, start: answer.start - origin, end: answer.end - origin };
  if (isGesture) log.addGesture(since);
  else log.addWindow(since);
  if (hasSamples()) view.drawAnswer(answer);
  view.drawLog(log.entries, !isGesture);
  dispatchEvent(new CustomEvent("answer", { detail: answer })); // For a script of your own.
}

/** Drops what is under way, as when the lesson changes. */
function listenAnew() {
  stretch?.close();
  stretch = undefined;
  drawIdle();
}

function drawIdle() {
  if (!lesson?.isReady) view.drawIdle("Teach it first", "Record an example of each motion.");
  else if (!hasSamples()) view.drawIdle("Paused", "No motion is being sensed.");
  else view.drawIdle("Listening", lesson.metadata.spotting ? "Make a gesture." : "Keep moving.");
}

function clearLog() {
  log = new Log();
  view.drawLog([], false);
  listenAnew();
}

/** @param {string} label @param {Take} [old] The example that the new one replaces. */
function record(label, old) {
  if (!lesson) return;
  lesson.checkName(label);
  if (!hasSamples()) throw new Error("There are no samples to record. See the note at the top.");
  if (lesson.metadata.needs_gyroscope && source.width < 6) throw new Error("It needs a gyroscope.");
  listenAnew();
  taking = { recorder: new Recorder(lesson.metadata), label, old };
  view.openRecorder(label, Boolean(lesson.metadata.spotting));
}

/** @param {Sample} sample @param {NonNullable<typeof taking>} taking @param {Lesson} lesson */
function take(sample, { recorder, label, old }, lesson) {
  const before = recorder.phase;
  recorder.push(sample);
  view.drawRecorder(recorder, before, Boolean(lesson.metadata.spotting));
  if (recorder.phase === "counting" || recorder.phase === "recording") return;
  stopTaking();
  if (recorder.phase === "missed")
    return toast("No single motion was found. Move briskly, then hold still.");
  const made = { label, samples: tidy(recorder.samples) };
  const takes = old ? lesson.takes.map((t) => (t === old ? made : t)) : [...lesson.takes, made];
  $("name").value = "";
  attempt(() => change(takes, `Recorded ${label}.`, Boolean(old)));
}

function stopTaking() {
  taking = undefined;
  view.closeRecorder();
}

/** @param {Take[]} takes @param {string} message */
async function change(takes, message, canUndo = false) {
  const [changed, before] = [lesson, lesson?.takes ?? []];
  await changed?.set(takes);
  drawLesson();
  const undo = () => attempt(() => changed?.set(before).then(drawLesson));
  toast(message, canUndo ? undo : undefined);
}

/** Shows the reason if it fails. @param {() => unknown} action */
async function attempt(action) {
  try {
    await action();
  } catch (error) {
    toast(/** @type {Error} */ (error).message);
  }
}

const hasSamples = () => source.state === "sensing" || source.state === "replaying";

function lacksGyroscope() {
  const isTaught = lesson?.metadata.needs_gyroscope || lesson?.takes.length;
  return Boolean(isTaught && lesson?.usesGyroscope && hasSamples() && source.width === 3);
}

function drawLesson() {
  view.drawMotions(lesson?.labels ?? [], lesson?.takes ?? [], {
    record: (label, old) => attempt(() => record(label, old)),
    remove: (old) => {
      const rest = lesson?.takes.filter((take) => take !== old) ?? [];
      attempt(() => change(rest, `Deleted an example of ${old.label}.`, true));
    },
  });
  listenAnew();
  draw();
}

function draw() {
  const gyroscope =
    "There is no gyroscope here, but the model was taught with one. Teach it without.";
  const problem =
    failure || PROBLEMS[source.state] || (lacksGyroscope() ? gyroscope : lesson?.trouble);
  view.drawSource(source, problem ?? "");
  if (hasSamples() !== hadSamples) drawIdle();
  hadSamples = hasSamples();
  if (hasSamples()) navigator.wakeLock?.request().catch(() => {}); // A dark screen gets no samples.
}

function paint() {
  isPainting = false;
  view.drawRate(source);
  if (taking) view.drawTrace($("take-trace"), recent, TRACE_S);
  else if (!$("live").hidden) view.drawTrace($("live-trace"), recent, TRACE_S);
}

/** @param {string} kind */
function choose(kind) {
  lesson = lessons.get(kind) ?? [...lessons.values()][0];
  for (const radio of $("kinds").querySelectorAll("input")) {
    radio.checked = radio.value === lesson.metadata.kind;
  }
  clearLog();
  drawLesson();
}

/** @param {(takes: Take[]) => unknown} use */
function pickFile(use) {
  $("file").onchange = () =>
    attempt(async () => {
      const [file] = $("file").files ?? [];
      $("file").value = "";
      try {
        await use(fromTable(await file.text()));
      } catch (error) {
        throw new Error(`${file.name} cannot be used. ${/** @type {Error} */ (error).message}`);
      }
    });
  $("file").click();
}

/** @param {Take[]} takes Those that go back in time are played a second after the last. */
function replay(takes) {
  let end = Number.NEGATIVE_INFINITY;
  const samples = takes.flatMap(({ samples }) => {
    const shift = samples[0][0] > end ? 0 : end + 1 - samples[0][0];
    end = samples[samples.length - 1][0] + shift;
    return samples.map(([time, ...values]) => [time + shift, ...values]);
  });
  clearLog();
  source.replay(samples, () => ($("faster").getAttribute("aria-pressed") === "true" ? 10 : 1));
  if (lesson?.isReady) view.show("live");
}

/** @param {Take[]} found */
function importTakes(found) {
  if (!lesson) return;
  const seconds = lesson.metadata.spotting
    ? Number.POSITIVE_INFINITY
    : takeSeconds(lesson.metadata) + 1;
  const takes = found
    .filter((take) => take.label)
    .map(({ label, samples }) => ({ label, samples: tidy(samples).filter(([t]) => t <= seconds) }));
  if (!takes.length) throw new Error("It has no column of labels.");
  return change([...lesson.takes, ...takes], `Imported ${takes.length} examples.`, true);
}

$("new").onsubmit = (event) => {
  event.preventDefault();
  attempt(() => record(lesson?.spelling($("name").value.trim()) ?? ""));
};
$("kinds").onchange = (event) => {
  const kind = /** @type {HTMLInputElement} */ (event.target).value;
  chosenKind(kind);
  choose(kind);
};
$("cancel").onclick = $("recorder").oncancel = stopTaking;
$("to-teach").onclick = () => view.show("teach");
$("to-live").onclick = () => view.show("live");
$("unlock").onclick = () => source.unlock();
$("clear").onclick = clearLog;
$("import").onclick = () => pickFile(importTakes);
$("download").onclick = () =>
  view.download(`${lesson?.metadata.kind}.csv`, toTable(lesson?.takes ?? []));
$("offer-replay").onclick = () => pickFile(replay);
$("replay").onclick = () => (source.state === "replaying" ? source.stopReplay() : pickFile(replay));
$("faster").onclick = () =>
  $("faster").setAttribute(
    "aria-pressed",
    `${$("faster").getAttribute("aria-pressed") !== "true"}`,
  );
addEventListener("storage", async () => {
  for (const each of lessons.values()) await each.load(); // Another tab has changed the takes.
  drawLesson();
});

source.start();
try {
  /** @type {{models: Metadata[]}} */
  const site = await (await fetch("site.json")).json();
  for (const metadata of site.models) {
    const opened = new Lesson(await Model.open(metadata));
    await opened.load();
    lessons.set(metadata.kind, opened);
  }
  $("kinds").hidden = lessons.size < 2;
  $("record").disabled = false;
  choose(chosenKind() ?? "");
  if (lesson?.isReady) view.show("live");
  navigator.serviceWorker?.register("worker.js").catch(() => toast("It will not work offline."));
} catch (error) {
  failure = `The model did not load (${error}). Reload while online, in a browser from 2023 or later.`;
  draw();
  say("sensor", "");
}
