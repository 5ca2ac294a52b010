// The question asked before a command. It names the drones, and those alone get the command.

import { element, find, formatIds, nameDrones, setText } from "./dom.js";
import { distance } from "./geo.js";

// For each verb: the button, the question around the drones' names, and what will happen.
const QUESTIONS = {
  takeoff: ["Take off", "Take off with #", "Each will arm, climb and hold. Keep clear of the propellers."],
  start: ["Start", "Start #", "Each will follow the target."],
  target: ["Redirect", "Redirect #", "This place becomes the target. To pick one, cancel and tap the map."],
  route: ["Send route", "Send the route to #", "It replaces the target, and its zones become the fence. Drones told to hold wait for Start."],
  height: ["Change height", "Change the height of #", "Each will climb or descend, and go on as before."],
  home: ["Send home", "Send # home", "Each will fly back, keeping clear of the others, and land where it took off."],
  return: ["Return", "Hand # to PX4's Return", "PX4 flies each one back without avoiding the others. Home keeps them apart."],
  land: ["Land", "Land #", "Each will land where it is now."],
  expel: ["Expel", "Expel #", "The others stop trusting it, whatever its radio shows. This does not land it."],
  drill: ["Run the drill", "Run a drill with #", "It also sends as a harmless ghost for a while. The others should reject both."],
  admit: ["Admit", "Admit # again", "The others vet it by its radio again."],
};
// The dialog may open under the finger, and a double tap must not confirm it.
const DOUBLE_TAP_MS = 500;

const dialog = find("#confirm");
const form = find("form", dialog);
let asked = null;
let enabling = null;

const placeGiven = () => [form.latitude.valueAsNumber, form.longitude.valueAsNumber];

function showDistance() {
  const { target, origin } = asked.view.map;
  const metres = origin ? distance(target ?? origin, placeGiven()) : NaN;
  find("#distance").value = Number.isNaN(metres) ? "" : `${Math.round(metres)} m from the ${target ? "present target" : "origin"}`;
}

function cautionsFor(verb, drones, { state, shared_return_heights }) {
  const among = (test) => state.identities.filter((each) => drones.includes(each.id) && test(each)).map(({ id }) => id);
  const launches = verb === "takeoff" || verb === "start";
  const obeys = verb !== "expel" && verb !== "admit";
  return [
    [launches && among((each) => each.preflight && !each.ready), "Not ready"],
    [obeys && among((each) => each.stale && !each.preflight), "Silent, so it may not hear this"],
    [obeys && among((each) => each.verdict === "rejected"), "Rejected, so watch whether it obeys"],
    [verb === "return" && among(({ id }) => shared_return_heights.includes(id)), "Return heights within 3 m of another's"],
  ].flatMap(([ids, text]) => (ids.length ? [`${text}: ${formatIds(ids)}`] : []));
}

// `drones` is null for all. `onYes` gets what was filled in.
export function ask({ verb, drones, view, place, notes = [] }, onYes) {
  const [action, question, consequence] = QUESTIONS[verb];
  const { launched, identities } = view.state;
  const everyone = launched.length === 1 ? "the drone" : `all ${launched.length} drones`;
  asked = { verb, view, onYes };
  setText(find("h2", dialog), `${question.replace("#", drones ? nameDrones(drones).toLowerCase() : everyone)}?`);
  setText(find("p", dialog), consequence);
  setText(find("#send"), action);
  const cautions = [...cautionsFor(verb, drones ?? launched, view), ...notes];
  find("#cautions").replaceChildren(...cautions.map((text) => element("li", "", text)));
  for (const fields of form.querySelectorAll("fieldset")) fields.hidden = fields.disabled = fields.dataset.for !== verb;
  [form.latitude.value, form.longitude.value] = (place ?? view.map.target)?.map((deg) => deg.toFixed(7)) ?? ["", ""];
  const flying = identities.find((each) => each.launched && each.verdict === "trusted" && each.height_m >= 1);
  form.metres.value = flying ? Math.round(flying.height_m) : "";
  form.lasting.checked = false;
  showDistance();
  find("#send").disabled = true;
  clearTimeout(enabling);
  enabling = setTimeout(() => (find("#send").disabled = false), DOUBLE_TAP_MS);
  dialog.showModal();
}

export const dropQuestion = () => dialog.close();

export function watchConfirm() {
  find("#cancel").addEventListener("click", dropQuestion);
  form.addEventListener("input", showDistance);
  form.addEventListener("submit", () => {
    const [latitude_deg, longitude_deg] = placeGiven();
    const filled = { target: { target: { latitude_deg, longitude_deg } }, height: { height_m: form.metres.valueAsNumber }, expel: { lasting: form.lasting.checked } };
    asked.onYes(filled[asked.verb] ?? {});
  });
}
