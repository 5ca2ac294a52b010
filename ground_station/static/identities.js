// The table of identities. Rows are reused, so that 250 of them stay cheap and a tap is never lost.

import { kindOf } from "./canvas.js";
import { capitalised, element, find, setChildren, setText, words } from "./dom.js";
import { isSelected, tap, toggle } from "./selection.js";

// With more drones than the table shows at once, each also gets a small tile above it.
const MOST_WITHOUT_ROSTER = 13;
const FIXES = { none: "No fix", "2d": "2D", "3d": "3D", dgps: "DGPS", rtk_float: "Float", rtk_fixed: "RTK", other: "Other" };
// "Target lost" is kept for a flock that is off its target, and "rejected" for the station's verdict.
const TROUBLES = {
  target_lost: "target silent",
  rejected: "outvoted",
  not_cleared: "checks not passed",
  swarm_lost: "no vetted neighbour",
  blind: "no measurements",
  breach: "outside the fence",
  position_bad: "bad position",
  position_stale: "no position",
  cornered: "no room to keep clear",
  link_late: "late link",
  too_fast: "too fast for the spacing",
};

const body = find("#identities");
const rows = new Map();
const tiles = new Map();

function newRow(id) {
  const row = { mark: element("i"), box: element("input"), verdict: element("b"), flight: new Text(), note: element("small") };
  Object.assign(row.box, { type: "checkbox", ariaLabel: `Select ${id}` });
  const twoLines = (upper, lower) => element("td", "number", (row[upper] = new Text()), (row[lower] = element("small")));
  row.node = element(
    "tr",
    "",
    element("td", "", element("label", "", row.box, row.mark, String(id))),
    element("td", "", row.verdict, row.flight, row.note),
    twoLines("height", "speed"),
    twoLines("fix", "accuracy"),
    twoLines("battery", "link"),
  );
  row.node.dataset.id = id;
  rows.set(id, row);
  return row;
}

const figure = (value, digits, unit) => (value === null || value === undefined ? "–" : `${value.toFixed(digits)}${unit}`);

export const troublesOf = ({ troubles }) => troubles.map((name) => TROUBLES[name] ?? words(name)).join(", ");

function flightOf({ activity, state, mode, preflight, ready }, activities) {
  if (activity === "landed") return activities[activity];
  if (preflight) return ready ? "ready" : preflight.stage === "pilot" ? "waiting for its pilot" : "not ready";
  // The activity already implies offboard mode, or a mode of its own name.
  return [activities[activity] ?? words(state ?? ""), mode && mode !== "offboard" && !activity?.startsWith(mode) && `${words(mode)} mode`].filter(Boolean).join(", ");
}

export const lastSeen = ({ position_age_s }) => `last seen ${Math.round(position_age_s)} s ago`;

function linkOf({ stale, age_s, link_percent }) {
  if (age_s === null) return "none";
  return stale ? `${Math.round(age_s)} s ago` : figure(link_percent, 0, "%");
}

const classOf = (identity) =>
  [kindOf(identity), identity.stale && "stale", isSelected(identity.id) && "selected"].filter(Boolean).join(" ");

function fill(row, identity, { state, activities }) {
  const expelled = state.expelled.includes(identity.id);
  const kind = kindOf(identity);
  // A ghost has no flight or battery, whatever it claims.
  const own = kind === "ghost" ? { troubles: [] } : identity;
  // The troubles of a drone that is shut out are the result of that.
  const reported = kind === "rejected" || identity.revetting ? "" : troublesOf(own);
  const falsely = own.measured_position && `its position is false, by ${own.measured_position.from_claim_m.toFixed(0)} m`;
  const troubles = own.search ? `place unknown, ${lastSeen(own)}` : falsely || own.implausible || reported;
  const flight = flightOf(own, activities);
  // Figures from an old position would pass for the present ones.
  const motion = own.search ? {} : own;
  const isPlain = kind === "trusted" && identity.votes_for && !identity.dissents && !identity.duplicate;
  row.node.className = classOf(identity);
  row.node.dataset.verdict = identity.verdict;
  row.box.checked = isSelected(identity.id);
  row.mark.className = `mark ${kind}`;
  setText(row.verdict, expelled ? "Expelled" : capitalised(identity.verdict));
  setText(row.flight, flight && ` · ${flight}`);
  setText(row.note, capitalised(troubles) || (isPlain ? `${identity.votes_for} for, ${identity.votes_against} against` : identity.reason));
  row.note.className = troubles ? "trouble" : "";
  setText(row.height, figure(motion.height_m, 1, " m"));
  setText(row.speed, figure(motion.speed_mps, 1, " m/s"));
  setText(row.fix, own.gnss && own.gnss.quality !== "good" ? capitalised(own.gnss.quality) : (FIXES[own.gnss?.fix] ?? "–"));
  setText(row.accuracy, own.gnss?.accuracy_m == null ? "–" : `±${own.gnss.accuracy_m.toFixed(own.gnss.accuracy_m < 0.1 ? 2 : 1)} m`);
  setText(row.battery, figure(own.battery_percent, 0, "%"));
  setText(row.link, linkOf(identity));
}

const needsAttention = ({ dissents, duplicate, stale, troubles, preflight, ready, search, implausible, measured_position }) =>
  Boolean(search || implausible || measured_position || dissents || duplicate || stale || troubles.length || (preflight && !ready));

// Launched drones that need attention, then the other launched drones, then strangers.
function rank(identity) {
  const { launched, verdict } = identity;
  if (!launched) return verdict === "rejected" ? 4 : 3;
  if (verdict === "rejected" || verdict === "disputed") return 0;
  return needsAttention(identity) ? 1 : 2;
}

export function byUrgency({ state, rejected_drones }) {
  const turn = ({ id }) => rejected_drones.indexOf(id);
  return [...state.identities].sort((a, b) => rank(a) - rank(b) || turn(a) - turn(b) || a.id - b.id);
}

function showRoster(drones) {
  find("#roster").hidden = drones.length <= MOST_WITHOUT_ROSTER;
  const nodes = drones.map((drone) => {
    if (!tiles.has(drone.id)) tiles.set(drone.id, element("button", "", String(drone.id)));
    const tile = tiles.get(drone.id);
    tile.className = `${classOf(drone)}${needsAttention(drone) ? " attention" : ""}`;
    return tile;
  });
  setChildren(find("#roster"), nodes);
}

export function showIdentities(view) {
  const { state } = view;
  const nodes = byUrgency(view).map((identity) => {
    const row = rows.get(identity.id) ?? newRow(identity.id);
    fill(row, identity, view);
    return row.node;
  });
  setChildren(body, nodes);
  showRoster(state.identities.filter((each) => each.launched));
  const counts = {
    [state.launched_from === "assumed" ? "assumed launched" : "launched"]: state.launched.length,
    "not launched": state.identities.length - state.launched.length,
    "gone silent": state.departed.length,
  };
  const parts = Object.entries(counts).filter(([, count]) => count);
  setText(find("#census"), parts.map(([name, count]) => `${count} ${name}`).join(" · "));
}

export function tapAndReveal(id, event) {
  tap(id, event);
  const node = rows.get(id)?.node;
  node?.closest(".scroll")?.scrollTo(0, node.offsetTop - 60);
}

export function watchIdentities(onTap) {
  const idOf = (target) => Number(target.closest("tr").dataset.id);
  body.addEventListener("change", ({ target }) => toggle(idOf(target)));
  body.addEventListener("click", (event) => {
    if (!event.target.closest("tr") || event.target.closest("label")) return;
    tap(idOf(event.target), event);
    if (isSelected(idOf(event.target))) onTap();
  });
  find("#roster").addEventListener("click", (event) => {
    if (event.target.matches("button")) tapAndReveal(Number(event.target.textContent), event);
  });
}
