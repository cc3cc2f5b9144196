// Draws samples as three lines.

import { secondsOf, sum } from "./samples.js";

const SVG = "http://www.w3.org/2000/svg";
const MOST_POINTS = 600;

/** Draws each axis of acceleration about its mean. @param {Sample[]} all @param {Element} [svg] @param {number} [seconds] */
export function drawTrace(all, svg = document.createElementNS(SVG, "svg"), seconds) {
  const samples = all.filter((_, i) => i % Math.ceil(all.length / MOST_POINTS) === 0);
  const start = samples[0]?.[0] ?? 0;
  const axes = [1, 2, 3].map((axis) => {
    const mean = sum(samples.map((sample) => sample[axis])) / samples.length;
    return samples.map((sample) => mean - sample[axis]);
  });
  const reach = 1.1 * axes.flat().reduce((most, y) => Math.max(most, Math.abs(y)), 2);
  svg.setAttribute("viewBox", `0 ${-reach} ${seconds ?? secondsOf(samples)} ${2 * reach}`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  svg.classList.add("trace");
  const lines = axes.map((values) => {
    const line = document.createElementNS(SVG, "polyline");
    const points = values.map((y, i) => `${(samples[i][0] - start).toFixed(3)},${y.toFixed(2)}`);
    line.setAttribute("points", points.join(" "));
    return line;
  });
  svg.replaceChildren(...lines);
  return svg;
}
