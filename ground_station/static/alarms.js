// The alarms that stand, their acknowledgement, and the history of alarms and commands.

import { setFailure } from "./answers.js";
import { sendAcknowledgement } from "./api.js";
import { clock, element, find, setChildren, setList, setText } from "./dom.js";
import { select } from "./selection.js";

const items = new Map();
let urgent = null;

// The ids go along, so that a drone which has joined the alarm since it was read still alarms.
const acknowledge = ({ kind, subjects }) =>
  sendAcknowledgement({ kind, ids: subjects }).catch((error) => setFailure(`Not acknowledged: ${error.isRefusal ? error.message : "the station did not reply"}`));

// An item is kept for each kind, so that its button stays under the finger while its text changes.
function itemFor(kind) {
  if (items.has(kind)) return items.get(kind);
  const item = { tag: element("b", "tag"), text: element("span"), button: element("button", "", "Acknowledge") };
  item.node = element("li", "", item.text, element("div", "", item.tag, item.button));
  item.node.dataset.kind = kind;
  item.button.addEventListener("click", () => acknowledge(item.alarm));
  item.text.addEventListener("click", () => item.drones.length && select(item.drones));
  items.set(kind, item);
  return item;
}

function showHistory({ timeline }) {
  const entries = [
    ...timeline.events.map(({ time_s, text, cleared }) => [time_s, "", cleared ? `Over: ${text}` : text]),
    ...timeline.commands.map(({ time_s, outcome, text }) => [time_s, `command ${outcome}`, text]),
  ];
  entries.sort((a, b) => a[0] - b[0]).reverse();
  setList(find("#events"), entries, ([timeS, kind, text]) => element("li", kind, element("time", "", clock(timeS)), text));
}

// Returns whether a critical alarm is waiting for the operator.
export function showAlarms(view) {
  const { alarms, launched } = view.state;
  const isLive = ["live", "demo"].includes(view.source);
  const nodes = alarms.map((alarm) => {
    const item = Object.assign(itemFor(alarm.kind), { alarm, drones: alarm.subjects.filter((id) => launched.includes(id)) });
    item.node.className = `${alarm.severity}${alarm.acknowledged ? " acknowledged" : ""}`;
    setText(item.tag, alarm.acknowledged ? `${alarm.severity} ✓` : alarm.severity);
    setText(item.text, alarm.text);
    item.button.hidden = !isLive || !view.has_token || alarm.acknowledged || alarm.severity === "notice";
    return item.node;
  });
  setChildren(find("#alarms"), nodes);
  setText(find("#alarm-count"), alarms.length ? `${alarms.length} active` : "");
  showHistory(view);

  urgent = isLive ? alarms.find((alarm) => alarm.severity === "critical" && !alarm.acknowledged) : null;
  find("#urgent").hidden = !urgent;
  find("#urgent button").hidden = !view.has_token;
  setText(find("#urgent span"), urgent?.text ?? "");
  return Boolean(urgent);
}

export function watchAlarms() {
  find("#urgent button").addEventListener("click", () => urgent && acknowledge(urgent));
}
