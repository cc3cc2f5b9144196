// Says how the sensors are doing, and what stands in the way.

import { $, say } from "./dom.js";

const LEAST_HZ = 15;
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

/** @param {import("./source.js").Source} source @param {import("./lesson.js").Lesson | undefined} lesson @param {string} trouble */
export function drawStatus(source, lesson, trouble) {
  const { state, rateHz, width, isOn } = source;
  const problem = PROBLEMS[state] ?? (isOn ? caveat(source, lesson) : "");
  $("problem").hidden = !problem;
  say("problem-text", problem);
  $("trouble").hidden = !trouble;
  say("trouble", trouble);
  $("unlock").hidden = state !== "locked";
  $("offer-replay").hidden = !["absent", "denied", "insecure"].includes(state);
  $("replaying").hidden = state !== "replaying";
  const rate = `${rateHz < 20 ? Math.round(rateHz) : 5 * Math.round(rateHz / 5)} Hz`;
  const on = `${state === "sensing" ? "Sensing" : "Replaying"} · ${rate}`;
  const off = state === "waiting" ? "Looking for sensors" : "No sensor";
  $("sensor").className = isOn ? "on" : "";
  say("sensor", isOn ? `${on}${width === 3 ? "\nno gyroscope" : ""}` : off);
}

/** @param {import("./source.js").Source} source @param {import("./lesson.js").Lesson} [lesson] */
function caveat({ state, rateHz, width }, lesson) {
  if (state === "sensing" && rateHz && rateHz < LEAST_HZ) {
    return "This browser gives few samples a second, so quick motions may be missed. Another browser may give more.";
  }
  const hasGyroscope = lesson?.metadata.channels.includes("gyro_x") && lesson.usesGyroscope;
  return width === 3 && hasGyroscope && lesson?.names.length
    ? "The examples have a gyroscope, and these samples have none. It goes on without, and may be less exact."
    : "";
}
