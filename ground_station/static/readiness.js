// The board before flight. Drones with the same things to say share an entry, so 50 still fit.

import { capitalised, element, find, groupedIds, nameDrones, setList } from "./dom.js";

const STAGES = { fix: "Needs fixing", unheard: "Not heard", wait: "Waiting", pilot: "Checks pass", ready: "Ready" };

export const describeProblem = ({ check, message }) => [check, message || "details follow"].filter(Boolean).join(": ");

const problemItem = (problem) => element("li", problem.verdict, element("b", "", capitalised(problem.verdict)), " ", describeProblem(problem));

function entry([{ stage, problems, started_by }, ids]) {
  const notes = problems.map(problemItem);
  if (stage === "unheard") notes.push(element("li", "", "Check its power, its service and the radio link"));
  if (started_by) notes.push(element("li", "start", `What starts it: ${started_by}`));
  const title = element("p", "", element("b", "tag", STAGES[stage] ?? "Note"), nameDrones(ids));
  return element("li", stage, title, element("ul", "", ...notes));
}

export function showReadiness({ state, shared_return_heights: shared }) {
  const waiting = state.identities.filter((each) => each.preflight);
  const order = Object.keys(STAGES);
  const entries = groupedIds(waiting.map(({ id, preflight }) => [id, preflight]));
  entries.sort(([a], [b]) => order.indexOf(a.stage) - order.indexOf(b.stage));
  if (shared.length) {
    const message = "within 3 m of another's, so PX4's Return could bring them together";
    entries.push([{ stage: "note", problems: [{ check: "return height", verdict: "note", message }] }, shared]);
  }
  // Once most are flying, or some have landed, a drone that still waits has its problems on its card, and moves nothing on the page.
  const flying = state.identities.filter((each) => each.launched && each.armed && !each.preflight);
  find("#readiness-panel").hidden = waiting.length <= flying.length || waiting.some(({ activity }) => activity === "landed");
  setList(find("#readiness"), entries, entry);
}
