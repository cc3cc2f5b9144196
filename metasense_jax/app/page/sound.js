// Beeps and spoken numbers, for a phone that is in a pocket or across the room.

import { $ } from "./dom.js";
import { choice } from "./store.js";

/** @type {AudioContext | undefined} */
let audio;

$("sound").value = choice("sound") ?? "beep";
$("sound").onchange = () => {
  choice("sound", $("sound").value);
  allowSound();
  announce("1", 880);
};

/** Whether the browser would let the page make the sound that was chosen. */
export const maySound = () => $("sound").value === "off" || audio !== undefined;

/** Browsers allow sound only after this has been called in a tap. */
export function allowSound() {
  if ($("sound").value === "off") return;
  // Without this, an iPhone's silent switch mutes the beeps.
  Object.assign(Reflect.get(navigator, "audioSession") ?? {}, { type: "playback" });
  if (!audio) window.speechSynthesis?.speak(new SpeechSynthesisUtterance(""));
  audio ??= new AudioContext();
  audio.resume().catch(() => {});
}

/** Speaks the words if speech was chosen, and otherwise beeps. @param {string} words @param {number} hertz */
export function announce(words, hertz, seconds = 0.12) {
  if ($("sound").value !== "speak" || !window.speechSynthesis) return beep(hertz, seconds);
  speechSynthesis.cancel();
  speechSynthesis.speak(new SpeechSynthesisUtterance(words));
}

/** @param {number} hertz @param {number} seconds */
function beep(hertz, seconds) {
  if (!audio || $("sound").value === "off") return;
  const [tone, volume] = [new OscillatorNode(audio, { frequency: hertz }), new GainNode(audio)];
  volume.gain.setValueAtTime(0.3, audio.currentTime);
  volume.gain.linearRampToValueAtTime(0, audio.currentTime + 1.5 * seconds);
  tone.connect(volume).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 1.5 * seconds);
}
