// Commands and their answers, in words.

import { capitalised, formatIds, groupedIds, words } from "./dom.js";

export const nameVerb = (verb) => (verb === "takeoff" ? "Take off" : capitalised(verb));

// A few words for the time line, such as "Land 6".
export function nameCommand({ verb, drones, ids, height_m }, launched) {
  if (ids.length) return `${nameVerb(verb)} ${formatIds(ids)}`;
  const what = height_m ? `${nameVerb(verb)} ${height_m} m` : nameVerb(verb);
  return drones.length < launched.length ? `${what}${height_m ? " for" : ""} ${formatIds(drones)}` : what;
}

// Who accepted, and then each other result with its drones and its reason.
export function describeAnswers({ results, reasons }, total = Object.keys(results).length) {
  const answers = Object.entries(results).map(([id, result]) => [Number(id), [result, reasons[id] ?? ""]]);
  const accepted = answers.filter(([, [result]]) => result === "accepted").length;
  const rest = groupedIds(answers.filter(([, [result, why]]) => result !== "accepted" || why));
  const parts = rest.map(([[result, why], ids]) => `${capitalised(words(result))}: ${formatIds(ids)}${why && ` (${why})`}`);
  return [`accepted by ${accepted} of ${total}`, ...parts].join(". ");
}

export const describeCommand = (command, launched) =>
  `${nameCommand(command, launched)}: ${describeAnswers(command, command.drones.length)}`;
