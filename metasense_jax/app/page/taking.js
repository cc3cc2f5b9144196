// The two dialogs of a new example: recording it, and then checking its count.

import { $, clock, dialog, drawn, isolated, say } from "./dom.js";
import { doubtOfCount, doubtOfMotion, EARLY } from "./doubts.js";
import { attempt, hush, tell } from "./messages.js";
import { ANYTHING_ELSE } from "./names.js";
import { Recorder } from "./recorder.js";
import { tidy } from "./samples.js";
import { announce } from "./sound.js";
import { CANNOT_SAVE, newId } from "./store.js";
import { drawTrace } from "./trace.js";

/** @typedef {import("./lesson.js").Lesson} Lesson */
const ADVICE = {
  activities: [
    "Put the phone in place.",
    "Do one set of 5 to 10, as well as you can. Then tap Done.",
  ],
  gestures: ["Get ready, and hold still.", "Do it once, then hold still."],
  other: ["Put the phone in place.", "Rest, or move in a way that should not count."],
};

/** @type {{recorder: Recorder, advice: string[]} | undefined} */
let taking;

/**
 * @param {Lesson} lesson
 * @param {string} label
 * @param {Take | undefined} old The example that the new one replaces.
 * @param {() => void} again Starts over.
 */
export function record(lesson, label, old, again) {
  const { kind } = lesson;
  const recorder = new Recorder(lesson.model, (samples, isEarly) => {
    stop();
    announce("Done", 660, 0.25);
    if (!samples.length) return tell("No single motion was found. Move briskly, then hold still.");
    const made_ms = old?.made_ms ?? Date.now();
    const take = { id: newId(), kind, label, made_ms, repetitions: -1, samples: tidy(samples) };
    attempt(() => review(lesson, take, old, (isEarly && EARLY) || doubtOfMotion(take)));
  });
  taking = { recorder, advice: ADVICE[label === ANYTHING_ELSE ? "other" : kind] };
  hush();
  say("taking", label);
  say("dial-text", "");
  $("done").hidden = kind === "gestures";
  $("done").onclick = () => recorder.finish();
  $("again").onclick = () => {
    dialog("review").close();
    again();
  };
  if (document.activeElement === $("name")) $("record").focus(); // Or the keyboard comes back.
  dialog("recorder").showModal();
  draw(taking);
}

/** @param {Sample} sample */
export function takeSample(sample) {
  taking?.recorder.push(sample);
  if (taking) draw(taking);
}

/** No example reaches across a gap, and none starts unseen after one. @param {boolean} isCut */
export function interrupt(isCut) {
  if (!isCut && !$("done").hidden && !$("done").disabled) taking?.recorder.finish(); // A replay's end.
  if (taking)
    stop(
      "The samples stopped, so the example was not kept. Keep the page in front, and try again.",
    );
}

/** @param {string} [message] */
function stop(message) {
  taking?.recorder.cancel();
  taking = undefined;
  dialog("recorder").close();
  if (message) tell(message);
}

/** @param {NonNullable<typeof taking>} taking */
function draw({ recorder: { time, longest, shortest }, advice }) {
  const cue = time < 0 ? `${Math.ceil(-time)}` : "Go";
  if ($("dial-text").textContent !== cue)
    announce(cue, time < 0 ? 440 : 880, time < 0 ? 0.06 : 0.25);
  say("dial-text", cue);
  say("advice", advice[Number(time >= 0)]);
  say(
    "elapsed",
    time < 0 || $("done").hidden ? "" : `${clock(Math.floor(time))} of at most ${clock(longest)}`,
  );
  $("dial").style.setProperty("--done", `${Math.max(0, time / longest)}`);
  $("done").disabled = time < shortest;
}

/** Shows a take's count and any doubt, and saves it. @param {Lesson} lesson @param {Take} take @param {Take} [old] */
export async function review(lesson, take, old, doubt = "") {
  const counts = lesson.metadata.max_rings > 0 && take.label !== ANYTHING_ELSE;
  say("review-title", take.label);
  drawTrace(take.samples, $("review-trace"));
  $("review-count").hidden = true;
  $("again").hidden = take.id === old?.id;
  say("discard", take.id === old?.id ? "Cancel" : "Discard");
  dialog("review").showModal();
  let learned = await learning(lesson, take);
  const found = take.repetitions < 0 ? learned.outputs.repetitions[0] : 0;
  if (!dialog("review").open) return;
  if (!counts && !doubt) return save(lesson, take, learned, old);
  $("review-count").hidden = !counts;
  $("taught-count").value = `${learned.outputs.repetitions[0] || 10}`;
  $("is-timed").checked = !learned.outputs.repetitions[0];
  $("review-form").oninput = () => {
    $("taught-stepper").disabled = $("is-timed").checked;
    ask(doubt);
  };
  $("review-form").dispatchEvent(new Event("input"));
  $("review-form").onsubmit = async (event) => {
    event.preventDefault();
    const repetitions = !counts ? -1 : $("is-timed").checked ? 0 : Number($("taught-count").value);
    const counted = { ...take, repetitions };
    const before = $("doubt").textContent;
    learned = await learning(lesson, counted);
    const question = doubtOfCount(repetitions, learned.outputs, found);
    if (question && question !== before) ask(question);
    else if (dialog("review").open) save(lesson, counted, learned, old);
  };
}

/** @param {Lesson} lesson @param {Take} take */
async function learning(lesson, take) {
  $("review-controls").disabled = true;
  $("doubt").hidden = true;
  say("review-state", "Learning…");
  await drawn();
  return lesson.learn(take).finally(() => {
    $("review-controls").disabled = false;
    say("review-state", "");
  });
}

/** @param {string} doubt */
function ask(doubt) {
  $("doubt").hidden = !doubt;
  say("doubt", doubt);
  say("save", doubt ? "Save anyway" : "Save");
}

/** @param {Lesson} lesson @param {Take} take @param {Learned} learned @param {Take} [old] */
async function save({ store }, take, learned, old) {
  dialog("review").close();
  if (!learned.outputs.mask.some(Boolean))
    return tell("It is too short, or has no motion. Try again.");
  $("name").value = "";
  const gone = old && old.id !== take.id ? [old.id] : [];
  const isSaved = await store.write({ takes: [...gone, take], learned: [...gone, learned] });
  const undo = old && (() => store.write({ takes: [take.id, old], learned: [take.id] }));
  tell(isSaved ? `Saved ${isolated(take.label)}.` : CANNOT_SAVE, undo);
}

$("cancel").onclick = $("recorder").oncancel = () => stop("Cancelled. Nothing was recorded.");
// Back or Escape must not throw a new set away.
$("review").oncancel = (event) => $("again").hidden || event.preventDefault();
$("discard").onclick = () => {
  dialog("review").close();
  tell("Nothing was changed.");
};
