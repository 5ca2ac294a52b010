// The drones' answers to recent commands. A refusal stays until it is closed, or the next command.

import { element, find, setList } from "./dom.js";
import { describeAnswers, nameVerb } from "./wording.js";

const ACCEPTED_SHOWN_S = 8;
const MOST_SHOWN = 3;

const closed = new Set();
let failure = "";
// Presses that the station has not taken, each as { name, text, failed }.
const presses = new Set();
let pressCount = 0;

const nameOf = ({ verb, time_s }) => `${verb} ${time_s}`;

const isRefused = ({ results }) => Object.values(results).some((result) => !["accepted", "pending", "superseded"].includes(result));

// Shows a press at once. The function returned ends it: with a failure, which stays until it is closed, or with nothing.
export function beginPress(verb) {
  const press = { name: `press ${++pressCount}`, verb, text: `${nameVerb(verb)}: sending…`, failed: false };
  for (const earlier of presses) if (earlier.failed && earlier.verb === verb) presses.delete(earlier);
  presses.add(press);
  return (why) => (why ? Object.assign(press, { text: `${nameVerb(verb)}: ${why}`, failed: true }) : presses.delete(press));
}

// For any other press that fails, such as on a plan that cannot be opened.
export function setFailure(text) {
  failure = text;
}

function strip([name, text, failed]) {
  const close = Object.assign(element("button", "", "✕"), { ariaLabel: "Close" });
  close.addEventListener("click", () => (name ? closed.add(name) : setFailure("")));
  return element("p", failed ? "strip failed" : "strip", element("span", "", text), close);
}

export function showAnswers({ orders = [], state }) {
  const isCurrent = (order, index) => {
    const isPending = Object.values(order.results).includes("pending");
    const isNewest = index === orders.length - 1;
    // A drone that does not answer is given up only after a later command may have been sent.
    const wentUnanswered = Object.values(order.results).includes("no_answer") && state.time_s - order.time_s < 60;
    const isFresh = state.time_s - order.time_s < ACCEPTED_SHOWN_S;
    return isPending || wentUnanswered || (isNewest && (isFresh || isRefused(order)));
  };
  const shown = orders.filter((order, index) => isCurrent(order, index) && !closed.has(nameOf(order))).slice(-MOST_SHOWN);
  const strips = shown.map((order) => [nameOf(order), `${nameVerb(order.verb)}: ${describeAnswers(order)}`, isRefused(order)]);
  const unsent = [...presses].filter(({ name }) => !closed.has(name)).slice(-MOST_SHOWN);
  strips.push(...unsent.map(({ name, text, failed }) => [name, text, failed]));
  setList(find("#answers"), failure ? [...strips, ["", failure, true]] : strips, strip);
}
