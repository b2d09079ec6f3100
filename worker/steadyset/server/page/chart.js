// The value over time, as steps: it holds from one change to the next.

import { across, down, frameOf, ticks } from "./axes.js";
import { clockTime, svg } from "./dom.js";

const SHORTEST_MS = 30_000;

export function drawChart(element, values, now) {
  const frame = frameOf(element);
  const start = values[0][0];
  const end = Math.max(now, values.at(-1)[0], start + SHORTEST_MS);
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...values.map(([, value]) => value)));
  const margin = Math.max((most - least) * 0.1, Math.abs(most) * 0.01) || 1;
  const [low, high] = [least < 0 ? least - margin : Math.max(least - margin, 0), most + margin];
  const x = (time) => frame.left + ((time - start) / (end - start)) * (frame.right - frame.left);
  const y = (value) => frame.bottom - ((value - low) / (high - low)) * (frame.bottom - frame.top);
  const steps = values.map(([time, value]) => `H${x(time)}V${y(value)}`).join("");
  const label = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4, notation: "compact" });
  element.replaceChildren(
    ...ticks(low, high, 5).flatMap((value) => across(frame, y(value), label(value))),
    ...["start", "middle", "end"].flatMap((anchor, half) => {
      const time = start + ((end - start) * half) / 2;
      return down(frame, x(time), clockTime(time), anchor);
    }),
    svg("path", { class: "curve", d: `M${frame.left} ${y(values[0][1])}${steps}H${x(Math.max(now, values.at(-1)[0])) + 1}` }),
  );
}
