// The whole flight: tracking error, with the operator's commands above it and the alarms below.

import { sendControl } from "./api.js";
import { COLOURS, label, polyline, textWidth } from "./canvas.js";
import { drawChart } from "./chart.js";
import { clock, find, setText } from "./dom.js";

const COMMAND_ROWS = 2;
const ROW_PX = 13;
const LEAST_WORDS = 3;
const LANE_PX = 13;
const MOST_LANES = 4;
const REACH_PX = 8;

const panel = find("#timeline-panel");
const canvas = find("#timeline");
// What was last drawn, for the pointer: { left, right, text }, and the time at a pixel.
let things = [];
let timeAt = null;
let canSeek = false;

// Each alarm from its raising to its clearing, in the first lane that is free.
function spellsOf(events, endS) {
  const spells = [];
  const open = new Map();
  for (const { kind, severity, text, time_s, cleared } of events) {
    if (open.has(kind)) open.get(kind).toS = time_s;
    open.delete(kind);
    if (cleared) continue;
    const taken = [...open.values()].map(({ lane }) => lane);
    let lane = 0;
    while (taken.includes(lane)) lane++;
    open.set(kind, { severity, text, lane, fromS: time_s, toS: endS });
    spells.push(open.get(kind));
  }
  return spells;
}

function errorLines(timeline, { state, controls }, endS) {
  const own = { times: timeline.time_s, values: timeline.error_m };
  const range = { name: "convergence range", colour: COLOURS.ink, dashed: true, times: [0, endS], values: Array(2).fill(state.convergence_range_m) };
  if (!controls?.other) return [{ ...own, name: "flock to target, m", colour: COLOURS.trusted }, range];
  const other = { times: controls.other.time_s, values: controls.other.error_m };
  const [on, off] = controls.defended ? [own, other] : [other, own];
  return [{ ...on, name: "flock to target, m: defence on", colour: COLOURS.trusted }, { ...off, name: "defence off", colour: "#f08c1a" }, range];
}

// The text, or as many of its first words as fit. A scrap that says nothing is left to the pointer.
function fitted(pen, text, roomPx, look) {
  const words = text.split(" ");
  const versions = [text, ...words.map((_, cut) => `${words.slice(0, words.length - cut).join(" ")}…`).slice(1, 1 - LEAST_WORDS)];
  return versions.find((each) => textWidth(pen, each, look) <= roomPx) ?? "";
}

function drawSpells({ pen, x, bottom, width }, spells) {
  // Where lanes run out they are shared, and a critical alarm is drawn over the rest.
  const isCritical = ({ severity }) => severity === "critical";
  const bars = [...spells].sort((a, b) => isCritical(a) - isCritical(b)).map((spell) => {
    const left = x(spell.fromS);
    return { spell, left, right: Math.max(x(spell.toS) - 1, left + 3), top: bottom + 3 + (spell.lane % MOST_LANES) * LANE_PX };
  });
  for (const { spell, left, right, top } of bars) {
    pen.fillStyle = isCritical(spell) ? COLOURS.critical : COLOURS.amber;
    pen.fillRect(left, top, right - left, LANE_PX - 1);
    things.push({ left, right, top, text: `${clock(spell.fromS)} ${spell.text}` });
  }
  // A label goes on the part of its bar that shows, or else in the gap after it.
  bars.forEach(({ spell, left, right, top }, index) => {
    const freeUntil = (from, others) => Math.min(width, ...others.filter((each) => each.top === top && each.right > from).map((each) => each.left));
    const look = { align: "left", size: 10 };
    const inside = fitted(pen, spell.text, Math.min(right, freeUntil(left, bars.slice(index + 1))) - left - 6, look);
    const endsAlone = !bars.slice(index + 1).some((each) => each.top === top && Math.abs(each.right - right) < 3);
    const text = inside || (endsAlone ? fitted(pen, spell.text, freeUntil(right, bars) - right - 6, look) : "");
    const colour = inside && isCritical(spell) ? "#fff" : COLOURS.ink;
    if (text) label(pen, text, (inside ? left : right) + 3, top + LANE_PX / 2, { ...look, colour });
  });
}

// A name is shown whole or not at all. The newest get the room first.
function drawCommands({ pen, x, bottom, width }, commands) {
  const freeUntil = Array(COMMAND_ROWS).fill(width);
  const names = [];
  for (const { time_s, name, text, outcome } of [...commands].reverse()) {
    const look = { colour: outcome === "failed" || outcome === "partly" ? COLOURS.critical : COLOURS.route, align: "left", bold: true, halo: true };
    const [at, shown] = [x(time_s), outcome === "failed" ? `${name} failed` : name];
    const widthPx = textWidth(pen, shown, look) + 6;
    const left = at + widthPx > width ? at - widthPx : at;
    const row = freeUntil.findIndex((until) => left + widthPx <= until);
    polyline(pen, [[at, 2 + (row < 0 ? COMMAND_ROWS : row) * ROW_PX], [at, bottom]], look.colour, 1.5);
    things.push({ left: at, right: at, text: `${clock(time_s)} ${text}` });
    if (row < 0) continue;
    freeUntil[row] = left;
    names.push([shown, left + 3, (row + 0.6) * ROW_PX, look]);
  }
  for (const name of names) label(pen, ...name);
}

export function drawTimeline(view) {
  const { controls, state } = view;
  const timeline = controls?.timeline ?? view.timeline;
  const endS = controls?.duration_s ?? state.time_s;
  const spells = spellsOf(timeline.events, Math.max(timeline.time_s.at(-1) ?? 0, state.time_s));
  const lanes = Math.min(Math.max(0, ...spells.map(({ lane }) => lane + 1)), MOST_LANES);
  canSeek = view.source === "replay";
  const mark = controls?.other ? { name: "attack", timeS: controls.attack_s } : null;
  const inset = { top: COMMAND_ROWS * ROW_PX, bottom: lanes * LANE_PX + 3 };
  const keys = [{ name: "command", colour: COLOURS.route }, { name: "critical alarm", colour: COLOURS.critical }, { name: "warning", colour: COLOURS.amber }];
  const sheet = drawChart(panel, [0, endS], errorLines(timeline, view, endS), { mark, inset, keys });
  [things, timeAt] = [[], sheet.timeAt];
  drawCommands(sheet, timeline.commands);
  drawSpells(sheet, spells);
  if (canSeek) polyline(sheet.pen, [[sheet.x(state.time_s), 0], [sheet.x(state.time_s), sheet.height - 14]], COLOURS.ink, 2.5);
  canvas.style.cursor = canSeek ? "pointer" : "";
}

export function watchTimeline() {
  const describe = ({ offsetX, offsetY }) => {
    const isUnder = ({ left, right, top }) =>
      offsetX >= left - REACH_PX && offsetX <= right + REACH_PX && (top === undefined || (offsetY >= top && offsetY < top + LANE_PX));
    setText(find("#timeline-note"), things.findLast(isUnder)?.text ?? "");
  };
  canvas.addEventListener("pointermove", describe);
  canvas.addEventListener("mouseleave", () => setText(find("#timeline-note"), ""));
  canvas.addEventListener("click", (event) => {
    describe(event);
    if (canSeek) sendControl({ seek_s: Math.max(timeAt(event.offsetX), 0) });
  });
}
