// The command bar. Every command but Hold asks first: stopping must never wait for a dialog.

import { setFailure } from "./answers.js";
import { sendCommand } from "./api.js";
import { ask } from "./confirm.js";
import { counted, find, nameDrones, setText } from "./dom.js";
import { choosePlan, describeRoute, drafts, setDrafts } from "./drafts.js";
import { isSelected, select, selected } from "./selection.js";
import { nameVerb } from "./wording.js";

const buttons = [...document.querySelectorAll("[data-verb]")];
let view = null;

// Resolves to the drones' answers, or to nothing if the station refused.
async function send(command) {
  setFailure("");
  try {
    return await sendCommand(command);
  } catch (error) {
    setFailure(`${nameVerb(command.verb)} failed: ${error.message}`);
  }
}

// Null stands for all. A selection of ghosts alone is an empty list, and never turns into all.
const recipients = () => (selected().length ? view.state.launched.filter(isSelected) : null);

export function propose(verb, drones = recipients()) {
  if (drones?.length === 0) return;
  // Every other drone is told whom to expel or admit.
  const addressed = verb === "expel" || verb === "admit" ? { verb, ids: drones } : { verb, ...(drones && { drones }) };
  const { file, route, pin } = drafts;
  if (verb === "hold") {
    send(addressed);
  } else if (verb === "route") {
    ask({ verb, drones, view, notes: [describeRoute(route), ...route.notes] }, async () => {
      const answers = await send({ ...addressed, ...file });
      const isBegun = Object.values(answers?.results ?? {}).includes("accepted");
      if (isBegun && drafts.file === file) setDrafts({ file: null, route: null });
    });
  } else {
    ask({ verb, drones, view, place: pin }, (filled) => {
      send({ ...addressed, ...filled });
      if (verb === "target") setDrafts({ pin: null });
    });
  }
}

function lockReason() {
  if (view.controls?.finished) return "The flight is over";
  if (!view.has_key) return "View only: no operator key";
  return view.has_token ? "" : "View only: open the address with the token";
}

export const canCommand = () => ["live", "demo"].includes(view.source) && !lockReason();

export function showCommands(newView) {
  view = newView;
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
  on("#send-route", () => propose("route"));
  on("#go-here", () => propose("target"));
  on("#hold-all", () => propose("hold", null));
  on("#select-none", () => select([]));
  on("#select-others", () => select(view.state.launched.filter((id) => !isSelected(id))));
}
