// The command bar. Every command but Hold asks first: stopping must never wait for a dialog.

import { beginPress, showAnswers } from "./answers.js";
import { sendCommand } from "./api.js";
import { ask } from "./confirm.js";
import { isOffline } from "./contact.js";
import { counted, find, formatIds, nameDrones, setText } from "./dom.js";
import { choosePlan, describeRoute, drafts, setDrafts } from "./drafts.js";
import { isSelected, select, selected } from "./selection.js";

const buttons = [...document.querySelectorAll("[data-verb]")];
let view = null;

const NO_CONTACT = "not sent, because there is no contact with the station. The pilots' transmitters still work.";
const NO_REPLY = "the station did not reply, so it may not have been sent. Watch the drones.";

// Resolves to the command as the station took it, or to nothing.
async function send(command) {
  const end = beginPress(command.verb);
  let order = null;
  if (isOffline()) end(NO_CONTACT);
  else {
    showAnswers(view);
    order = await sendCommand(command, view).catch((error) => void end(error.isRefusal ? error.message : NO_REPLY));
    if (order) end();
  }
  showAnswers(view);
  return order;
}

// A plan stays on the map until some drone has begun it.
function dropBegunPlan() {
  const order = view.orders?.find(({ verb, time_s }) => verb === "route" && time_s === drafts.sentS);
  if (Object.values(order?.results ?? {}).includes("accepted")) setDrafts({ file: null, route: null });
}

// Null stands for all. A selection of ghosts alone is an empty list, and never turns into all.
const recipients = () => (selected().length ? view.state.launched.filter(isSelected) : null);

// The question names each drone that will leave the ground. No other does, whatever lands while it is open.
function proposeLaunch(command, chosen) {
  const { launched, identities, staying_down } = view.state;
  const down = chosen ? [] : staying_down;
  const drones = (chosen ?? launched).filter((id) => !down.includes(id));
  if (!drones.length) return void send(command);
  const rising = identities.filter(({ id, armed }) => drones.includes(id) && !armed).map(({ id }) => id);
  const notes = [rising.length && `Will arm and take off: ${formatIds(rising)}`, down.length && `Staying down unless chosen: ${formatIds(down)}`];
  const question = { verb: command.verb, drones: down.length ? drones : chosen, view, notes: notes.filter(Boolean) };
  ask(question, () => send({ ...command, may_launch: rising }));
}

export function propose(verb, drones = recipients()) {
  if (drones?.length === 0) return;
  // Every other drone is told whom to expel or admit.
  const addressed = verb === "expel" || verb === "admit" ? { verb, ids: drones } : { verb, ...(drones && { drones }) };
  const { file, route, pin } = drafts;
  if (verb === "hold") {
    send(addressed);
  } else if (verb === "route") {
    ask({ verb, drones, view, notes: [describeRoute(route), ...route.notes] }, async () => {
      const order = await send({ ...addressed, ...file });
      if (order && drafts.file === file) setDrafts({ sentS: order.time_s });
    });
  } else if (verb === "takeoff" || verb === "start") {
    proposeLaunch(addressed, drones);
  } else {
    ask({ verb, drones, view, place: pin }, async (filled) => {
      if ((await send({ ...addressed, ...filled })) && verb === "target") setDrafts({ pin: null });
    });
  }
}

function lockReason() {
  if (view.source !== "report" && isOffline()) return "No contact: commands cannot be sent";
  if (view.controls?.finished) return "The flight is over";
  if (!view.has_key) return "View only: no operator key";
  return view.has_token ? "" : "View only: open the address with the token";
}

export const canCommand = () => ["live", "demo"].includes(view.source) && !lockReason();

export function showCommands(newView) {
  view = newView;
  dropBegunPlan();
  const drones = recipients();
  find("#commands").hidden = !["live", "demo"].includes(view.source);
  find("#commands").classList.toggle("narrowed", Boolean(drones));
  setText(find("#locked"), lockReason());
  const everyone = `All ${counted(view.state.launched.length, "drone")}`;
  setText(find("#scope"), drones ? (drones.length ? `${nameDrones(drones)} only` : "No launched drone") : everyone);
  for (const button of buttons) button.disabled = !canCommand() || drones?.length === 0;
  for (const name of ["#select-others", "#select-none", "#hold-all"]) find(name).hidden = !drones;
  find("#select-others").disabled = drones?.length === view.state.launched.length;
  find("#hold-all").disabled = !canCommand();
}

export function watchCommands() {
  const on = (selector, act) => find(selector).addEventListener("click", act);
  for (const button of buttons) {
    const { verb } = button.dataset;
    button.addEventListener("click", () => (verb === "route" ? choosePlan() : propose(verb)));
  }
  // A disabled button gets no click of its own.
  document.addEventListener("pointerup", ({ target }) => {
    const { verb, action } = target.closest?.("button:disabled")?.dataset ?? {};
    if ((verb ?? action) && isOffline()) send({ verb: verb ?? action });
  });
  on("#send-route", () => propose("route"));
  on("#go-here", () => propose("target"));
  on("#hold-all", () => propose("hold", null));
  on("#select-none", () => select([]));
  on("#select-others", () => select(view.state.launched.filter((id) => !isSelected(id))));
}
