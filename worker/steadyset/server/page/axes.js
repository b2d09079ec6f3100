// What the chart and the map share: a frame with room for labels, and grid lines at round numbers.

import { svg } from "./dom.js";

export function frameOf(element) {
  const { width, height } = element.getBoundingClientRect();
  return { left: 52, right: width - 12, top: 8, bottom: height - 22 };
}

// Large angles have steps of their own, which divide a full turn.
export function ticks(low, high, count, largeSteps = []) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [...(rough > 10 ? largeSteps : []), ...[1, 2, 5, 10].map((times) => times * power)].find((it) => it >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, at) => Number(((first + at) * step).toPrecision(12)));
}

export const across = (frame, y, label) => [
  svg("line", { class: "grid", x1: frame.left, x2: frame.right, y1: y, y2: y }),
  svg("text", { x: frame.left - 6, y: y + 4, "text-anchor": "end" }, label),
];

export const down = (frame, x, label, anchor = "middle") => [
  svg("line", { class: "grid", x1: x, x2: x, y1: frame.top, y2: frame.bottom }),
  svg("text", { x, y: frame.bottom + 16, "text-anchor": anchor }, label),
];
