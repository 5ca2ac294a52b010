// The two charts of the graph of trust: τ and algebraic connectivity.

import { COLOURS } from "./canvas.js";
import { drawChart } from "./chart.js";
import { find } from "./dom.js";

function graphLines(values, graph, key) {
  const named = (name) => `${name} ${graph[name] ? Number(graph[name][key].toFixed(1)) : "–"}`;
  return [
    { name: named("vetted"), colour: COLOURS.trusted, values: values.vetted },
    { name: named("perceived"), colour: COLOURS.rejected, dashed: true, values: values.perceived },
  ];
}

export function drawTrends({ series, state, controls }) {
  const mark = controls?.other && { name: "attack", timeS: controls.attack_s };
  drawChart(find("#tau-chart"), series.time_s, graphLines(series.tau, state.graph, "tau"), { mark });
  const connectivity = graphLines(series.connectivity, state.graph, "algebraic_connectivity");
  drawChart(find("#connectivity-chart"), series.time_s, connectivity, { mark });
}
