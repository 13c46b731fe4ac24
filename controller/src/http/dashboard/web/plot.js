// The two pictures: lines over time, and one object's fragments.

import { html, marked, svg } from "./dom.js";
import { TIMES, number, unitFor } from "./format.js";

/** @typedef {import("./types.js").Sample} Sample */
/** @typedef {{name: string, value: (sample: Sample) => ?number}} Line */

const HEIGHT = 210;
const MARGIN = { left: 40, right: 14, top: 26, bottom: 38 };
/** A new controller's plot spans this many seconds, and fills from the left. */
const LEAST_SPAN = 10;

/**
 * An axis from zero with round ticks. `share` says how far along it a value lies.
 * @type {(most: number, units: import("./format.js").Unit[]) => {unit: string, ticks: [string, number][], share: (value: number) => number}}
 */
function axis(most, units) {
  const [unit, size] = unitFor(most / 2, units);
  const end = most / size;
  const power = 10 ** Math.floor(Math.log10(end / 6));
  const step = [1, 2, 5].map((digit) => digit * power).find((each) => end / each <= 6) || 10 * power;
  const values = Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => index * step);
  return { unit, ticks: values.map((value) => [number(value), value / end]), share: (value) => value / most };
}

/**
 * A plot and its key. It is drawn at `width` pixels, so that its text has one size on any screen.
 * @type {(samples: Sample[], lines: Line[], units: import("./format.js").Unit[], width: number) => Element[]}
 */
export function overTime(samples, lines, units, width) {
  const values = lines.flatMap((line) => samples.map((sample) => line.value(sample) || 0));
  const x = axis(Math.max(LEAST_SPAN, ...samples.map((sample) => sample.time)), TIMES);
  const y = axis(1.05 * Math.max(...values) || 1, units);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, HEIGHT - MARGIN.bottom];
  /** @type {(share: number) => number} */
  const across = (share) => Math.round(left + share * (right - left));
  /** @type {(share: number) => number} */
  const down = (share) => Math.round(bottom - share * (bottom - top));
  /** @type {(line: Line) => string[]} */
  const points = (line) => samples.flatMap((sample) => {
    const value = line.value(sample);
    return value === null ? [] : [`${across(x.share(sample.time))},${down(y.share(value))}`];
  });
  const known = lines.filter((line) => points(line).length > 0);
  const names = known.map((line) => line.name).join(", ");
  const picture = svg("svg", { height: HEIGHT, role: "img", "aria-label": `${names}, in ${y.unit} over time` },
    ...x.ticks.flatMap(([label, share]) => [
      svg("line", { class: "grid", x1: across(share), x2: across(share), y1: top, y2: bottom }),
      svg("text", { x: across(share), y: bottom + 16, "text-anchor": "middle" }, label),
    ]),
    ...y.ticks.flatMap(([label, share]) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: down(share), y2: down(share) }),
      svg("text", { x: left - 6, y: down(share) + 4, "text-anchor": "end" }, label),
    ]),
    svg("text", { x: 0, y: 14 }, y.unit),
    svg("text", { x: across(0.5), y: HEIGHT - 5, "text-anchor": "middle" }, `controller's uptime (${x.unit})`),
    // The first line matters most, so it is drawn last.
    ...known.map((line) => svg("polyline", { class: line.name, points: points(line).join(" ") })).reverse());
  return [picture, html("p", { class: "key" }, ...known.map((line) => marked(line.name, line.name)))];
}

/**
 * A cell for each fragment, filled if it is live, with marks after the k-th and the τ-th.
 * @type {(object: import("./types.js").StoredObject) => Element}
 */
export function fragments({ n, k, tau, live, state }) {
  /** @type {(cells: number) => string} */
  const at = (cells) => `${((100 * cells) / n).toFixed(2)}%`;
  /** @type {(from: number, width: number) => Element} */
  const cell = (from, width) => svg("rect", { class: from < live ? "held" : "", x: at(from), width: at(width), y: 16, height: 12 });
  // Past this many, cells would be thinner than their gaps.
  const cells = n > 60 ? [cell(0, live), cell(live, n - live)] : Array.from({ length: n }, (_, index) => cell(index + 0.06, 0.88));
  /** @type {(cells: number, label: string, side: number) => Element[]} */
  const mark = (place, label, side) => [
    svg("line", { x1: at(place), x2: at(place), y1: 2, y2: 31 }),
    svg("text", { x: at(place), dx: 3 * side, y: 12, "text-anchor": side < 0 ? "end" : "start" }, label),
  ];
  const label = `${live} of ${n} fragments live; repair at ${tau}, loss below ${k}`;
  return svg("svg", { class: `fragments ${state}`, height: 32, role: "img", overflow: "visible" },
    svg("title", {}, label), ...cells, ...mark(k, "k", -1), ...mark(tau, "τ", 1));
}
