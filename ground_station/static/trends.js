// The four charts: tracking error, one identity's evidence, τ and algebraic connectivity.

import { COLOURS, colourOf } from "./canvas.js";
import { drawChart } from "./chart.js";
import { find, setText } from "./dom.js";

export const MAX_LEVEL = 7;

export const levelsOf = (codes) => [...codes].map((code) => (code === " " ? null : parseInt(code, 16) - MAX_LEVEL));

function errorLines({ series, state, controls }) {
  const lines = [{ name: "flock to target", colour: COLOURS.trusted, values: series.error_m }];
  if (controls?.other) {
    const other = { times: controls.other.time_s, values: controls.other.error_m };
    const [on, off] = controls.defended ? [lines[0], other] : [other, lines[0]];
    lines[0] = { ...on, name: "defence on", colour: COLOURS.trusted };
    lines[1] = { ...off, name: "defence off", colour: "#f08c1a" };
  }
  const range = series.time_s.map(() => state.convergence_range_m);
  return [...lines, { name: controls?.other ? "range" : "convergence range", colour: COLOURS.ink, dashed: true, values: range }];
}

function graphLines(values, graph, key) {
  const named = (name) => `${name} ${graph[name] ? Number(graph[name][key].toFixed(1)) : "–"}`;
  return [
    { name: named("vetted"), colour: COLOURS.trusted, values: values.vetted },
    { name: named("perceived"), colour: COLOURS.rejected, dashed: true, values: values.perceived },
  ];
}

function drawEvidence(view, identity, mark) {
  const panel = find("#evidence-chart");
  setText(find("h3", panel), identity ? `Evidence on ${identity.id}: ${identity.verdict}` : "Evidence");
  const lines = identity ? [{ colour: colourOf(identity), values: levelsOf(view.series.evidence[identity.id]) }] : [];
  const axis = { low: -MAX_LEVEL, high: MAX_LEVEL, step: MAX_LEVEL };
  drawChart(panel, view.series.time_s, lines, { axis, mark, note: "Above 0 looks genuine. Tap an identity to see its own" });
}

export function drawTrends(view, identity) {
  const { series, state, controls } = view;
  const mark = controls?.other && { name: "attack", timeS: controls.attack_s };
  drawChart(find("#error-chart"), series.time_s, errorLines(view), { mark });
  drawEvidence(view, identity, mark);
  drawChart(find("#tau-chart"), series.time_s, graphLines(series.tau, state.graph, "tau"), { mark });
  const connectivity = graphLines(series.connectivity, state.graph, "algebraic_connectivity");
  drawChart(find("#connectivity-chart"), series.time_s, connectivity, { mark });
}
