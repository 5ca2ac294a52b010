// The whole flight: tracking error, with the operator's commands above it and the alarms below.

import { sendControl } from "./api.js";
import { COLOURS, label, polyline } from "./canvas.js";
import { drawChart } from "./chart.js";
import { clock, find, setText } from "./dom.js";
import { describeCommand, nameCommand } from "./wording.js";

const COMMANDS_PX = 16;
const LANE_PX = 13;
const MOST_LANES = 3;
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

function drawSpells({ pen, x, bottom }, spells) {
  // Where lanes run out they are shared, and a critical alarm is drawn over the rest.
  const isCritical = ({ severity }) => severity === "critical";
  for (const spell of [...spells].sort((a, b) => isCritical(a) - isCritical(b))) {
    const [left, top] = [x(spell.fromS), bottom + 3 + (spell.lane % MOST_LANES) * LANE_PX];
    const width = Math.max(x(spell.toS) - left - 1, 3);
    pen.save();
    pen.beginPath();
    pen.rect(left, top, width, LANE_PX - 1);
    pen.fillStyle = isCritical(spell) ? COLOURS.critical : COLOURS.amber;
    pen.fill();
    pen.clip();
    label(pen, spell.text, left + 3, top + LANE_PX / 2, { colour: isCritical(spell) ? "#fff" : COLOURS.ink, align: "left", size: 10 });
    pen.restore();
    things.push({ left, right: left + width, top, text: `${clock(spell.fromS)} ${spell.text}` });
  }
}

function drawCommands({ pen, x, bottom, width }, commands, launched) {
  commands.forEach((command, index) => {
    const left = x(command.time_s);
    const room = (commands[index + 1] ? x(commands[index + 1].time_s) : width) - left - 5;
    polyline(pen, [[left, 2], [left, bottom]], COLOURS.route, 1.5);
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, Math.max(room, 0) + 3, COMMANDS_PX);
    pen.clip();
    label(pen, nameCommand(command, launched), left + 3, 8, { colour: COLOURS.route, align: "left", bold: true });
    pen.restore();
    things.unshift({ left, right: left, text: `${clock(command.time_s)} ${describeCommand(command, launched)}` });
  });
}

export function drawTimeline(view) {
  const { controls, state } = view;
  const timeline = controls?.timeline ?? view.timeline;
  const endS = controls?.duration_s ?? state.time_s;
  const spells = spellsOf(timeline.events, Math.max(timeline.time_s.at(-1) ?? 0, state.time_s));
  const lanes = Math.min(Math.max(0, ...spells.map(({ lane }) => lane + 1)), MOST_LANES);
  canSeek = view.source === "replay";
  const mark = controls?.other ? { name: "attack", timeS: controls.attack_s } : null;
  const inset = { top: COMMANDS_PX, bottom: lanes * LANE_PX + 3 };
  const keys = [{ name: "command", colour: COLOURS.route }, { name: "critical alarm", colour: COLOURS.critical }, { name: "warning", colour: COLOURS.amber }];
  const sheet = drawChart(panel, [0, endS], errorLines(timeline, view, endS), { mark, inset, keys });
  [things, timeAt] = [[], sheet.timeAt];
  drawSpells(sheet, spells);
  drawCommands(sheet, timeline.commands, state.launched);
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
