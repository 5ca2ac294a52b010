// A small line chart over time, with its legend.

import { COLOURS, label, polyline, roundUp, surface } from "./canvas.js";
import { clock, element, find, setList } from "./dom.js";

const LEFT_PX = 36;
const DASHES = [6, 4];
const LEAST_TICK_PX = 70;
const LEAST_SPAN_S = 20;
const TIME_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 1800];

function valueAxis(lines, fixed) {
  if (fixed) return fixed;
  const values = lines.flatMap((line) => line.values).filter((value) => value !== null);
  const [low, high] = [Math.min(0, ...values), Math.max(1, ...values)];
  const step = roundUp((high * 1.05 - low) / 3);
  return { low: Math.floor(low / step) * step, high: Math.ceil((high * 1.05) / step) * step, step };
}

function legendItem({ name, colour, dashed }) {
  const swatch = element("i", dashed ? "line dashed" : "line");
  swatch.style.color = colour;
  return element("span", "", ...(colour ? [swatch] : []), name);
}

// Each line is { name, colour, values } and may have `dashed` and its own `times`.
// `inset` keeps pixels free above and below the lines, and `keys` adds to the legend.
// Returns the surface and its scales, to draw more on.
export function drawChart(panel, times, lines, { axis, mark, note, inset = { top: 0, bottom: 0 }, keys = [] } = {}) {
  const { pen, width, height } = surface(find("canvas", panel));
  const { low, high, step } = valueAxis(lines, axis);
  const startS = times[0] ?? 0;
  const spanS = Math.max((times.at(-1) ?? 0) - startS, LEAST_SPAN_S);
  const x = (timeS) => LEFT_PX + ((timeS - startS) / spanS) * (width - LEFT_PX - 16);
  const y = (value) => 7 + inset.top + ((high - value) / (high - low)) * (height - 24 - inset.top - inset.bottom);

  for (let value = low; value <= high; value += step) {
    polyline(pen, [[LEFT_PX, y(value)], [width - 16, y(value)]], value ? "#e3e7eb" : COLOURS.muted);
    label(pen, Number(value.toPrecision(3)), LEFT_PX - 6, y(value), { align: "right" });
  }
  const stepS = TIME_STEPS_S.find((each) => each >= (spanS * LEAST_TICK_PX) / width) ?? roundUp(spanS / 300) * 60;
  for (let timeS = Math.ceil(startS / stepS) * stepS; timeS <= startS + spanS; timeS += stepS) {
    label(pen, clock(timeS), x(timeS), height - 6);
  }
  if (mark?.timeS >= startS && mark.timeS <= startS + spanS) {
    polyline(pen, [[x(mark.timeS), y(low)], [x(mark.timeS), y(high)]], COLOURS.muted, 1, [2, 3]);
    label(pen, mark.name, x(mark.timeS) - 4, y(high) + 7, { align: "right", halo: true });
  }
  for (const line of [...lines].reverse()) {
    const points = line.values.map((value, i) => (value === null ? null : [x((line.times ?? times)[i]), y(value)]));
    polyline(pen, points, line.colour, line.dashed ? 1.8 : 2.4, line.dashed ? DASHES : []);
  }
  const entries = note ? [{ name: note }] : lines.map(({ name, colour, dashed }) => ({ name, colour, dashed }));
  setList(find(".legend", panel), [...entries, ...keys], legendItem);
  const timeAt = (pixel) => startS + ((pixel - LEFT_PX) / (width - LEFT_PX - 16)) * spanS;
  return { pen, width, height, x, timeAt, bottom: y(low) };
}
