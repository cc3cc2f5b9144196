// The bar of messages. None of them expires, since the phone may be in a pocket.

import { $, say } from "./dom.js";

const DOUBLE_TAP_MS = 700;

/** @type {{text: string, undo?: () => unknown}[]} The last is shown. Undo reveals the one before. */
let messages = [];
let lastDeletion = Number.NEGATIVE_INFINITY;

/** @param {string} text @param {() => unknown} [undo] */
export function tell(text, undo) {
  messages = [...messages.filter(({ undo }) => undo), { text, undo }];
  draw();
}

/** Drops a message that has nothing to undo, or all of them. */
export function hush(all = false) {
  messages = messages.filter(({ undo }) => undo && !all);
  draw();
}

/** Shows the reason if it fails. @param {() => unknown} action */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    tell(/** @type {Error} */ (error).message);
  }
}

/** Returns whether this deletion comes so soon after another that it hit what moved up. */
export function isDoubleTap() {
  const isSoon = performance.now() - lastDeletion < DOUBLE_TAP_MS;
  if (!isSoon) lastDeletion = performance.now();
  return isSoon;
}

function draw() {
  const last = messages.at(-1);
  $("message").hidden = !last;
  $("undo").hidden = !last?.undo;
  say("message-text", last?.text ?? "");
}

$("undo").onclick = () => {
  const last = messages.pop();
  draw();
  attempt(() => last?.undo?.());
};
$("dismiss").onclick = () => hush(Boolean(messages.at(-1)?.undo));
