// The headlines, and a report's figures.

import { clock, element, find, setList, setText, utc } from "./dom.js";

const SIGNS = { good: "✓", caution: "!", bad: "✕", idle: "–", unknown: "?" };

function showHeadline(section, { tone, title, detail }) {
  section.className = `headline ${tone}`;
  setText(find("b", section), SIGNS[tone]);
  setText(find("h2", section), title);
  setText(find("p", section), detail);
}

function showFlight({ flight }) {
  const firstS = Math.min(...Object.values(flight.first_rejected_s));
  const pair = flight.closest_ever;
  const figures = [
    ["Log begins", utc(flight.start_unix_s)],
    ["Length", clock(flight.duration_s)],
    ["Closest pair", pair ? `${pair.ids.join(" and ")}, ${pair.distance_m.toFixed(1)} m at ${clock(pair.time_s)}` : "–"],
    ["Furthest from the target (horizontal, as claimed)", flight.max_tracking_error_m === null ? "–" : `${flight.max_tracking_error_m.toFixed(1)} m`],
    ["Outside the convergence range", `${flight.off_target_s.toFixed(1)} s`],
    ["First rejection", Number.isFinite(firstS) ? clock(firstS) : "none"],
    ["Identities ever rejected", `${Object.keys(flight.first_rejected_s).length}`],
    ["Damaged bytes skipped", `${flight.skipped_bytes}`],
  ];
  find("#flight").hidden = false;
  setList(find("#flight"), figures, ([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value)));
}

function showDebrief({ incidents, notes }) {
  find("#debrief").hidden = false;
  setList(find("#incidents"), incidents, ({ time_s, text, grave }) => element("li", grave ? "grave" : "", element("time", "", clock(time_s)), text));
  setList(find("#notes"), notes, (line) => element("li", "", line));
}

export function showSummary(view) {
  showHeadline(find("#target-headline"), view.headlines.target);
  showHeadline(find("#trust-headline"), view.headlines.trust);
  if (view.flight) showFlight(view);
  if (view.debrief) showDebrief(view.debrief);
}
