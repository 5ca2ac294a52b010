// What the operator is only considering: a plan that has been opened, and a place that was tapped.

import { fetchGivenPlan, previewPlan, token } from "./api.js";
import { setFailure } from "./answers.js";
import { clock, counted, find, setText } from "./dom.js";
import { distance } from "./geo.js";
import { keepInView } from "./map.js";

const LARGEST_PLAN_BYTES = 1 << 20;

// `file` is { name, plan }, and `route` is what the station read in it. `sentS` is when it was last sent.
export const drafts = { file: null, route: null, sentS: null, pin: null };
let onChange = () => {};

export function setDrafts(change) {
  Object.assign(drafts, "file" in change && { sentS: null }, change);
  if ("file" in change || "sentS" in change) keepPlan();
  onChange();
}

// For a reload. The token is new at each start of the station, which may then bring a plan of its own.
function keepPlan() {
  sessionStorage.removeItem("plan");
  try {
    sessionStorage.setItem("plan", JSON.stringify({ station: token(), file: drafts.file, sentS: drafts.sentS }));
  } catch {
    setFailure("The browser has no room to keep this plan, so a reload will lose it.");
  }
}

// Windows editors may save UTF-16, with or without a byte-order mark.
function textOf(bytes) {
  const [first, second] = bytes;
  const encoding = first === 0xfe || first === 0 ? "utf-16be" : first === 0xff || second === 0 ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

async function open(read, sentS = null) {
  try {
    const file = await read();
    if (!file) return;
    const route = await previewPlan(file);
    setFailure("");
    setDrafts({ file, route, sentS });
    keepInView("route");
  } catch (error) {
    // An earlier plan must not be sent in the belief that it is this one.
    setFailure(`The plan cannot be flown. ${error.message}`);
    setDrafts({ file: null, route: null });
  }
}

async function readChosen(input) {
  const [chosen] = input.files;
  input.value = "";
  if (chosen?.size > LARGEST_PLAN_BYTES) throw new Error(`${chosen.name}: larger than 1 MB; is this the right file?`);
  return chosen && { name: chosen.name, plan: textOf(new Uint8Array(await chosen.arrayBuffer())) };
}

export const choosePlan = () => find("#plan-file").click();

export function openFirstPlan() {
  const kept = JSON.parse(sessionStorage.getItem("plan"));
  return kept?.station === token() ? open(() => kept.file, kept.sentS) : open(fetchGivenPlan);
}

export function describeRoute({ name, waypoints, zones, ends_at_home, lanes, duration_s }) {
  const lengthM = waypoints.reduce((sum, { place }, index) => sum + distance(waypoints[index - 1]?.place ?? place, place), 0);
  const parts = [counted(waypoints.length, "waypoint"), `${Math.round(lengthM)} m`, zones.length && counted(zones.length, "zone")];
  return `${name}: ${[...parts, lanes.length && counted(lanes.length, "lane"), ends_at_home && "then home", duration_s && `about ${clock(duration_s)} min`].filter(Boolean).join(", ")}`;
}

export function showDrafts(canCommand) {
  const { route, pin } = drafts;
  find("#draft").hidden = !route;
  find("#pin").hidden = !pin;
  find("#send-route").hidden = find("#go-here").hidden = !canCommand;
  if (route) setText(find("#draft span"), `${drafts.sentS === null ? "Not sent" : "Not begun"}. ${describeRoute(route)}`);
  if (pin) setText(find("#pin span"), pin.map((deg) => deg.toFixed(6)).join(", "));
}

export function watchDrafts(listener) {
  onChange = listener;
  find("#plan-file").addEventListener("change", ({ target }) => open(() => readChosen(target)));
  find("#drop-route").addEventListener("click", () => setDrafts({ file: null, route: null }));
  find("#drop-pin").addEventListener("click", () => setDrafts({ pin: null }));
}
