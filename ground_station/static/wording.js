// Commands and their answers, in words.

import { capitalised, formatIds, groupedIds, words } from "./dom.js";

export const nameVerb = (verb) => (verb === "takeoff" ? "Take off" : capitalised(verb));

// Who accepted, and then each other result with its drones and its reason.
export function describeAnswers({ verb, results, reasons, notes }) {
  const answers = Object.entries(results).map(([id, result]) => [Number(id), [result, reasons[id] ?? ""]]);
  const accepted = answers.filter(([, [result]]) => result === "accepted").length;
  const rest = groupedIds(answers.filter(([, [result, why]]) => result !== "accepted" || why));
  const parts = rest.map(([[result, why], ids]) => `${capitalised(words(result))}: ${formatIds(ids)}${why && ` (${why})`}`);
  // A plan's notes were shown before it was sent.
  return [`accepted by ${accepted} of ${answers.length}`, ...parts, ...(verb === "route" ? [] : notes)].join(". ");
}
