// One figure over the last minutes.

import { svg } from "./dom.js";
import { duration } from "./words.js";

const MARGIN = { left: 58, right: 14, top: 8, bottom: 20 };
/** In seconds. The shortest that holds all samples is shown. */
const SPANS = [60, 240, 600];

/**
 * @param {Element} chart
 * @param {[age: number, value: number | null][]} samples Oldest first.
 * @param {number} least The lowest top of the scale, so that noise does not look like trouble.
 * @param {(value: number, top: number) => string} format
 */
export function drawChart(chart, samples, least, format) {
  const { width, height } = chart.getBoundingClientRect();
  // Behind the console's tab it has no size.
  if (!width) return;
  const span = SPANS.find((span) => span >= (samples[0]?.[0] ?? 0)) ?? Math.max(...SPANS);
  const top = roundUp(Math.max(least, ...samples.map(([, value]) => value ?? 0)));
  /** @param {number} age */
  const x = (age) => MARGIN.left + (1 - Math.min(age / span, 1)) * (width - MARGIN.left - MARGIN.right);
  /** @param {number} value */
  const y = (value) => MARGIN.top + (1 - value / top) * (height - MARGIN.top - MARGIN.bottom);

  const levels = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: x(span), x2: x(0), y1: y(value), y2: y(value) }),
    svg("text", { x: MARGIN.left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value, top)),
  ]);
  const times = [span, span / 2, 0].map((age) =>
    svg("text", { x: x(age), y: height - 3, "text-anchor": "middle" }, age ? `${duration(age)} ago` : "now"),
  );
  const steps = samples.map(([age, value], index) => {
    const goesOn = typeof samples[index - 1]?.[1] === "number";
    return value === null ? "" : `${goesOn ? "L" : "M"}${x(age).toFixed(1)} ${y(value).toFixed(1)}`;
  });
  chart.replaceChildren(...levels, ...times, svg("path", { class: "curve", d: steps.join("") }));
}

/** @param {number} value */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6].find((step) => step * power >= value) ?? 10);
}
