// One identity in full: the evidence on it, and what can be done about it.

import { colourOf, kindOf } from "./canvas.js";
import { drawChart } from "./chart.js";
import { canCommand, propose } from "./commands.js";
import { capitalised, element, find, setList, setText } from "./dom.js";
import { byUrgency, lastSeen, troublesOf } from "./identities.js";
import { describeProblem } from "./readiness.js";
import { isSelected } from "./selection.js";

const MAX_LEVEL = 7;

const panel = find("#detail");
const actions = [...panel.querySelectorAll("[data-action]")];
let shownId = null;

const levelsOf = (codes) => [...codes].map((code) => (code === " " ? null : parseInt(code, 16) - MAX_LEVEL));

// With nothing selected, a rejected drone comes up by itself.
function subjectOf(view) {
  const urgent = byUrgency(view);
  return urgent.find(({ id }) => isSelected(id)) ?? urgent.find((each) => kindOf(each) === "rejected");
}

function linesOf(identity, isShutOut) {
  const { reason, findings, votes_for, votes_against, gnss, stale, age_s, climb_mps } = identity;
  // Votes against an expelled drone only carry out the operator's order.
  const votes = votes_for + votes_against && !isShutOut ? `. Votes: ${votes_for} for, ${votes_against} against` : "";
  const lines = [reason + votes, ...findings.map(capitalised)];
  if (kindOf(identity) === "ghost") return lines;
  if (identity.search) lines.unshift(`Place unknown, ${lastSeen(identity)}: ${identity.search}`);
  if (stale && age_s !== null) lines.push(`Silent for ${Math.round(age_s)} s: a command may not reach it`);
  if (identity.troubles.length) lines.push(`It reports: ${troublesOf(identity)}`);
  lines.push(...(identity.preflight?.problems ?? []).map((problem) => `Not ready: ${describeProblem(problem)}`));
  const facts = [
    identity.armed !== null && (identity.armed ? "armed" : "disarmed"),
    !identity.search && Math.abs(climb_mps) >= 0.3 && `${climb_mps > 0 ? "climbing" : "descending"} at ${Math.abs(climb_mps).toFixed(1)} m/s`,
    identity.release && `release ${identity.release}`,
    gnss?.satellites != null && `${gnss.satellites} satellites`,
    gnss?.vertical_accuracy_m != null && `height ±${gnss.vertical_accuracy_m.toFixed(2)} m`,
  ].filter(Boolean);
  return facts.length ? [...lines, capitalised(facts.join(", "))] : lines;
}

export function showDetail(view) {
  const { state, series } = view;
  const identity = subjectOf(view);
  panel.hidden = !identity;
  if (!identity) return;
  shownId = identity.id;
  const expelled = state.expelled.includes(shownId);
  find("h3 i", panel).className = `mark ${kindOf(identity)}`;
  const name = `${identity.launched ? "Drone" : "Identity"} ${shownId}`;
  setText(find("h3 span", panel), `${name}: ${expelled ? "expelled" : identity.verdict}`);
  setList(find("#findings"), linesOf(identity, expelled || identity.revetting), (line) => element("li", "", line));
  // The drones may remember an expulsion from before this station started.
  const offered = { land: identity.launched, home: identity.launched, expel: !expelled, admit: expelled || kindOf(identity) === "rejected" };
  offered.drill = kindOf(identity) === "trusted" && ["waiting", "holding"].includes(identity.state) && !state.drill?.running;
  find("#actions").hidden = !canCommand();
  for (const button of actions) button.hidden = !offered[button.dataset.action];
  const line = { colour: colourOf(identity), values: levelsOf(series.evidence[shownId]) };
  const axis = { low: -MAX_LEVEL, high: MAX_LEVEL, step: MAX_LEVEL };
  drawChart(find("#evidence-chart"), series.time_s, [line], { axis, note: "Radio evidence: above 0 looks genuine" });
}

export const revealDetail = () => panel.scrollIntoView({ block: "nearest" });

export function watchDetail() {
  for (const button of actions) button.addEventListener("click", () => propose(button.dataset.action, [shownId]));
}
