// Resamples uneven samples to an even grid, one at a time, with the results of core/resample.py.

const WARM_UP = 16; // How many samples are used to estimate the sensor's own rate.

export class Resampler {
  /** @type {Sample[]} The first samples; later, the four that the spline is passing. */
  #raw = [];
  /** @type {number[][]} The part of the finer grid that is under the filter. */
  #fine = [];
  /** @type {number[]} */
  #taps = [];
  #factor = 1;
  #period = 0;
  #start = 0;
  #fineCount = 0;
  #count = 0;
  /** @type {number[][]} The start and the end of each hole that is still to come out. */
  #holes = [];

  /** @param {number} rateHz @param {(sample: Sample, isLost: boolean) => void} emit */
  constructor(rateHz, emit) {
    this.rateHz = rateHz;
    this.emit = emit;
  }

  /** Takes a stretch's next sample. A straight line bridges a hole. @param {Sample} sample */
  push(sample) {
    const last = this.#raw[this.#raw.length - 1];
    if (this.#taps.length && sample[0] - last[0] > Math.max(4.5 * this.#period, 0.2)) {
      this.#holes.push([last[0] + this.#period / 2, sample[0] - this.#period / 2]);
      const parts = Math.round((sample[0] - last[0]) / this.#period);
      for (let i = 1; i < parts; i++)
        this.push(last.map((x, j) => x + ((sample[j] - x) * i) / parts));
    }
    this.#raw.push(sample);
    if (this.#taps.length) this.#interpolate();
    else if (this.#raw.length === WARM_UP) this.#begin();
  }

  /** Gives out the end of the stretch, which the filter was holding back. */
  end() {
    if (this.#raw.length < 2) return;
    if (!this.#taps.length) this.#begin();
    const last = this.#raw[this.#raw.length - 1];
    this.push(last);
    const periods = (last[0] - this.#start + this.#period) * this.#factor * this.rateHz;
    while (this.#fineCount < Math.floor(periods + 0.25)) this.#filter(last.slice(1));
    for (let i = 1; i < this.#taps.length / 2; i++) this.#filter(this.#fine[this.#fine.length - 1]);
  }

  #begin() {
    const first = this.#raw;
    this.#start = first[0][0];
    this.#period = (first[first.length - 1][0] - this.#start) / (first.length - 1);
    this.#factor = Math.max(1, Math.ceil(1 / (this.#period * this.rateHz) - 0.05));
    this.#taps = lowPass(this.#factor);
    this.#fine = Array(this.#taps.length >> 1).fill(first[0].slice(1));
    this.#raw = [first[0]];
    for (const sample of first) this.push(sample);
  }

  /** A Catmull-Rom spline between the middle two of the last four samples. */
  #interpolate() {
    if (this.#raw.length < 4) return;
    const [a, b, c, d] = this.#raw;
    const step = c[0] - b[0];
    const next = () => this.#start + this.#fineCount / (this.#factor * this.rateHz);
    while (next() < c[0]) {
      const u = (next() - b[0]) / step;
      const point = b.map((value, i) => {
        const rise = c[i] - value;
        const before = ((c[i] - a[i]) * step) / (c[0] - a[0]);
        const after = ((d[i] - value) * step) / (d[0] - b[0]);
        return value + u * (rise + (1 - u) * ((1 - u) * (before - rise) - u * (after - rise)));
      });
      this.#filter(point.slice(1));
    }
    this.#raw.shift();
  }

  /** @param {number[]} values */
  #filter(values) {
    this.#fineCount++;
    this.#fine.push(values);
    if (this.#fine.length < this.#taps.length) return;
    const sums = values.map((_, i) => this.#taps.reduce((s, w, j) => s + w * this.#fine[j][i], 0));
    this.#fine.splice(0, this.#factor);
    const time = this.#start + this.#count++ / this.rateHz;
    while (this.#holes[0]?.[1] < time) this.#holes.shift();
    this.emit([time, ...sums], this.#holes[0]?.[0] < time);
  }
}

/** Returns a whole stretch, resampled. @param {Sample[]} samples @param {number} rateHz */
export function resample(samples, rateHz) {
  /** @type {Sample[]} */
  const even = [];
  const resampler = new Resampler(rateHz, (sample) => even.push(sample));
  for (const sample of samples) resampler.push(sample);
  resampler.end();
  return even;
}

/** Returns a Kaiser-windowed sinc, for decimating by `factor`. @param {number} factor */
function lowPass(factor) {
  if (factor === 1) return [1];
  const half = 10 * factor;
  const taps = Array.from({ length: 2 * half + 1 }, (_, i) => {
    const x = (Math.PI * (i - half)) / factor;
    return (x ? Math.sin(x) / x : 1) * bessel(5 * Math.sqrt(1 - (i / half - 1) ** 2));
  });
  const sum = taps.reduce((a, b) => a + b);
  return taps.map((tap) => tap / sum);
}

/** Returns the modified Bessel function of order 0, by its series. @param {number} x */
function bessel(x) {
  let [sum, term] = [1, 1];
  for (let k = 1; k < 20; k++) {
    term *= (x / (2 * k)) ** 2;
    sum += term;
  }
  return sum;
}
