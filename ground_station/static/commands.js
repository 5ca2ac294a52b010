// The fleet commands. Every one but Hold asks first: stopping must never wait for a dialog.

import { sendCommand } from "./api.js";
import { capitalised, find, setText, words } from "./dom.js";

const QUESTIONS = {
  takeoff: ["Take off", "They will arm, climb and hold. Keep clear of the propellers."],
  start: ["Start", "They will follow the target. Any on the ground will arm and take off first."],
  return: ["Return", "PX4 will fly each one home and land it. They cannot be started again in this flight."],
  land: ["Land", "Each one will land where it is now. They cannot be started again in this flight."],
  target: ["Redirect", "This place replaces the target for the rest of the flight. To pick another, cancel and tap the plan."],
};
const ACCEPTED_SHOWN_S = 10;
// The dialog may open under the finger, and a double tap must not confirm it.
const DOUBLE_TAP_MS = 500;

const buttons = [...document.querySelectorAll("[data-verb]")];
const dialog = find("#confirm");
const form = find("form", dialog);
let view = null;
let verbAsked = null;
let failure = "";

async function send(command) {
  failure = "";
  try {
    await sendCommand(command);
  } catch (error) {
    failure = `${capitalised(command.verb)} failed: ${error.message}`;
    showAnswers();
  }
}

const placeGiven = () => [form.latitude.valueAsNumber, form.longitude.valueAsNumber];

function showDistance() {
  const { plan } = view;
  const from = plan?.target ?? [0, 0];
  const offsets = placeGiven().map((deg, axis) => (deg - plan?.origin[axis]) * plan?.metres_per_deg[axis] - from[axis]);
  const metres = Math.hypot(...offsets);
  find("#distance").value = Number.isNaN(metres) ? "" : `${Math.round(metres)} m from the ${plan.target ? "present target" : "origin"}`;
}

function ask(verb, place = view.plan?.target) {
  const [action, consequence] = QUESTIONS[verb];
  const count = view.state.launched.length;
  verbAsked = verb;
  setText(find("h2", dialog), `${action} ${count === 1 ? "the drone" : `all ${count} drones`}?`);
  setText(find("p", dialog), consequence);
  setText(find("#send"), action);
  find("#place").hidden = find("#place").disabled = verb !== "target";
  [form.latitude, form.longitude].forEach((input, axis) => {
    input.value = place ? (view.plan.origin[axis] + place[axis] / view.plan.metres_per_deg[axis]).toFixed(7) : "";
  });
  showDistance();
  find("#send").disabled = true;
  setTimeout(() => (find("#send").disabled = false), DOUBLE_TAP_MS);
  dialog.showModal();
}

function answersText({ verb, results }) {
  const drones = {};
  for (const [drone, result] of Object.entries(results)) (drones[result] ??= []).push(drone);
  const total = Object.keys(results).length;
  const others = Object.entries(drones).filter(([result]) => result !== "accepted");
  return [
    `${capitalised(verb)}: accepted by ${drones.accepted?.length ?? 0} of ${total}`,
    ...others.map(([result, ids]) => `${capitalised(words(result))}: ${ids.join(", ")}`),
  ].join(". ");
}

// A refusal stays until the next command.
function showAnswers() {
  const strip = find("#answers");
  const { command, state } = view;
  const done = !command || (command.accepted && state.time_s - command.time_s > ACCEPTED_SHOWN_S);
  const refused = Object.values(command?.results ?? {}).some((result) => !["accepted", "pending"].includes(result));
  strip.hidden = done && !failure;
  strip.classList.toggle("failed", Boolean(failure) || refused);
  setText(strip, failure || (command ? answersText(command) : ""));
}

function lockReason() {
  if (view.controls?.finished) return "The flight is over";
  if (!view.has_key) return "View only: no operator key";
  return view.has_token ? "" : "View only: open the address with the token";
}

export function showCommands(newView) {
  view = newView;
  find("#commands").hidden = !["live", "demo"].includes(view.source);
  setText(find("#locked"), lockReason());
  for (const button of buttons) button.disabled = Boolean(lockReason());
  showAnswers();
}

// `place` is in metres north and east of the origin.
export function proposeTarget(place) {
  if (!lockReason()) ask("target", place);
}

export function watchCommands() {
  for (const button of buttons) {
    const { verb } = button.dataset;
    button.addEventListener("click", () => (verb in QUESTIONS ? ask(verb) : send({ verb })));
  }
  find("#cancel").addEventListener("click", () => dialog.close());
  form.addEventListener("input", showDistance);
  form.addEventListener("submit", () => {
    const [latitude_deg, longitude_deg] = placeGiven();
    send({ verb: verbAsked, ...(verbAsked === "target" && { target: { latitude_deg, longitude_deg } }) });
  });
}
