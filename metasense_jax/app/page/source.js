// Where samples come from: the phone's sensors, or a recording that is replayed.

import { LONGEST_HOLE_S } from "./samples.js";

const RADIANS = Math.PI / 180;
const PATIENCE_MS = 1500;

// Every browser on an iPhone or iPad is WebKit, which gives acceleration the opposite sign, and
// an iPad calls itself a Mac. `requestPermission` does not tell: Chrome has it too.
export const IS_IOS =
  /iPhone|iPad|iPod/.test(navigator.userAgent) ||
  (/Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);

export class Source {
  /** @type {SourceState} */
  state = "waiting";
  /** Values in a sample after its time: 3, or 6 with a gyroscope. */
  width = 0;
  rateHz = 0;
  #last = Number.NaN;
  #period = 0;
  #timer = 0;
  /** @type {SourceState} What it means if no sample comes. */
  #otherwise = typeof motionEvents()?.requestPermission === "function" ? "locked" : "absent";

  /** @param {Listener} listener */
  constructor(listener) {
    this.listener = listener;
  }

  get isOn() {
    return this.state === "sensing" || this.state === "replaying";
  }

  start() {
    document.addEventListener("visibilitychange", () => {
      if (this.state !== "replaying") this.#break();
      this.listener.changed();
    });
    window.addEventListener("pagehide", () => this.#break());
    window.addEventListener("devicemotion", (event) => this.#sense(event));
    this.#wait();
  }

  /** Asks for the sensors. iOS shows its prompt only if this is called from a tap. */
  async unlock() {
    const answer = await motionEvents()
      ?.requestPermission?.()
      .catch(() => "denied");
    if (this.state !== "locked") return;
    this.#otherwise = answer === "denied" ? "denied" : "absent";
    if (answer === "denied") this.#become("denied");
    else this.#wait();
  }

  /** Plays samples in place of the sensors'. @param {Sample[]} samples @param {() => number} speed */
  replay(samples, speed) {
    clearTimeout(this.#timer);
    this.#break();
    this.#period = 0;
    this.#become("replaying");
    let [next, time] = [0, samples[0][0]];
    const play = () => {
      time = Math.max(time + 0.05 * speed(), samples[next][0]); // It skips over a gap.
      while (next < samples.length && samples[next][0] <= time) this.#take(samples[next++]);
      if (next < samples.length) this.#timer = setTimeout(play, 50);
      else this.stopReplay(false);
    };
    play();
  }

  stopReplay(isCut = true) {
    this.#break(isCut);
    this.#period = 0;
    this.#wait();
  }

  /** @param {DeviceMotionEvent} event */
  #sense({ accelerationIncludingGravity: acc, rotationRate: gyro, timeStamp }) {
    if (this.state === "replaying" || document.hidden) return;
    if (acc?.x == null || acc.y == null || acc.z == null) {
      // By the specification, a device without sensors sends one event of nulls.
      this.#otherwise = "absent";
      if (this.state === "waiting") this.#become("absent");
      return;
    }
    const sample = [timeStamp / 1000, ...[acc.x, acc.y, acc.z].map((a) => (IS_IOS ? -a : a))];
    if (gyro?.alpha != null && gyro.beta != null && gyro.gamma != null) {
      sample.push(gyro.alpha * RADIANS, gyro.beta * RADIANS, gyro.gamma * RADIANS); // x, y, z.
    }
    this.#take(sample);
    if (this.state !== "sensing") this.#become("sensing");
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#break();
      this.#become("silent");
    }, PATIENCE_MS);
  }

  /** Times come from the samples alone: browsers do not keep to `interval`. @param {Sample} sample */
  #take(sample) {
    const step = sample[0] - this.#last;
    if (step <= 0 || !sample.every(Number.isFinite)) return;
    if (step > LONGEST_HOLE_S + this.#period) this.#break(this.state !== "replaying");
    if (step < 0.25) this.#period += (step - this.#period) * (this.#period ? 0.02 : 1);
    this.rateHz = this.#period ? 1 / this.#period : 0;
    if (sample.length - 1 !== this.width) {
      this.#break();
      this.width = sample.length - 1;
      this.listener.changed();
    }
    this.#last = sample[0];
    this.listener.sample(sample);
  }

  #break(isCut = true) {
    if (!Number.isNaN(this.#last)) this.listener.gap(isCut);
    this.#last = Number.NaN;
  }

  #wait() {
    clearTimeout(this.#timer);
    this.#become(isSecureContext ? "waiting" : "insecure");
    this.#timer = setTimeout(
      () => this.state === "waiting" && this.#become(this.#otherwise),
      PATIENCE_MS,
    );
  }

  /** @param {SourceState} state */
  #become(state) {
    this.state = state;
    this.listener.changed();
  }
}

function motionEvents() {
  return /** @type {{requestPermission?: () => Promise<string>} | undefined} */ (
    /** @type {unknown} */ (window.DeviceMotionEvent)
  );
}
