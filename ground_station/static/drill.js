// The drill that is running, or the last one's verdict until it is closed.

import { capitalised, element, find, setList, setText } from "./dom.js";

const panel = find("#drill-panel");
let shownS = null;
let closedS = null;

export function showDrill({ state: { drill } }) {
  shownS = drill?.time_s ?? null;
  panel.hidden = !drill || closedS === shownS;
  if (panel.hidden) return;
  const { host, ghost, running, left_s, verdict, detection_s, honest_untrusted_share, reasons } = drill;
  panel.dataset.verdict = verdict ?? "";
  setText(find("h3 span", panel), `Drill with drone ${host}: ${running ? `${left_s} s to go` : verdict}`);
  find("button", panel).hidden = running;
  const lines = [
    running && `It and its ghost ${ghost} should be rejected`,
    ...reasons.map(capitalised),
    detection_s !== null && `Caught in ${detection_s.toFixed(1)} s`,
    honest_untrusted_share !== null && `Honest drones untrusted for ${(100 * honest_untrusted_share).toFixed(1)}% of the time`,
  ];
  setList(find("#drill"), lines.filter(Boolean), (line) => element("li", "", line));
}

export function watchDrill(onChange) {
  find("button", panel).addEventListener("click", () => {
    closedS = shownS;
    onChange();
  });
}
