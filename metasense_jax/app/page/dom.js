// Small helpers for drawing. A person's text only ever becomes a text node.

/** @param {string} id */
export const $ = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @param {string} id */
export const dialog = (id) => /** @type {HTMLDialogElement} */ (document.getElementById(id));

/** A screen reader speaks each change, so equal text is left alone. @param {string} id @param {string} text */
export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

/** @param {string} tag @param {object} properties @param {(Node | string)[]} children */
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** @param {string} text @param {string} of Completes its name for a screen reader. @param {() => void} onclick */
export const button = (text, of, onclick) =>
  make("button", { type: "button", className: "quiet", ariaLabel: `${text} ${of}`, onclick }, text);

/** Returns a bar of a chart. @param {number} share Of the full height. @param {string} className */
export function bar(share, className) {
  const made = make("i", { className });
  made.style.setProperty("--share", `${share}`);
  return made;
}

/** Keeps a name that runs from right to left from jumbling its sentence. @param {string} name */
export const isolated = (name) => `\u2068${name}\u2069`;

/** @param {number} count @param {string} word */
export const counted = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

/** @param {number} seconds */
export function clock(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** @param {number} ratio */
export const percent = (ratio) => (Number.isFinite(ratio) ? `${Math.round(100 * ratio)}%` : "–");

/** Lets the browser draw before work that blocks it. */
export const drawn = () => new Promise((done) => setTimeout(done, 30));

for (const step of document.querySelectorAll(".stepper button")) {
  const input = /** @type {HTMLInputElement} */ (step.parentElement?.querySelector("input"));
  step.addEventListener("click", () => {
    input.stepUp(Number(step.getAttribute("value")));
    input.dispatchEvent(new Event("input", { bubbles: true }));
  });
}
