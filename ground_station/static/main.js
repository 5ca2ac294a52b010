// Keeps the page in step with the station, or shows the report embedded in it.

import { fetchView } from "./api.js";
import { proposeTarget, showCommands, watchCommands } from "./commands.js";
import { find, setText } from "./dom.js";
import { byUrgency, revealIdentity, showIdentities, watchIdentities } from "./identities.js";
import { drawMatrix, watchMatrix } from "./matrix.js";
import { drawPlan, watchPlan } from "./plan.js";
import { showPlayback, watchPlayback } from "./playback.js";
import { showSummary } from "./summary.js";
import { drawTrends } from "./trends.js";

const REFRESH_MS = 200;
const OFFLINE_MS = 2000;

const report = find("#report");
const zoomButtons = [...document.querySelectorAll("[data-fit]")];
let view = null;
let selected = null;
let fit = report ? "trails" : "flock";
let updatedMs = Date.now();

function render() {
  if (!view) return;
  const { identities } = view.state;
  showPlayback(view);
  showCommands(view);
  showSummary(view);
  showIdentities(view, selected);
  for (const button of zoomButtons) button.ariaPressed = button.dataset.fit === fit;
  drawPlan(view, fit, selected);
  drawMatrix(view, selected);
  drawTrends(view, identities.find(({ id }) => id === selected) ?? byUrgency(identities)[0]);
}

function select(id) {
  selected = id === selected ? null : id;
  render();
}

function selectAndReveal(id) {
  select(id);
  revealIdentity(id);
}

// On its own timer, so that a request that hangs cannot leave old data looking fresh.
function showAge() {
  const ageMs = Date.now() - updatedMs;
  const offline = ageMs > OFFLINE_MS;
  document.body.classList.toggle("offline", offline);
  find("#offline").hidden = !offline;
  setText(find("#offline"), `No contact with the station for ${Math.round(ageMs / 1000)} s. Everything below is stale.`);
}

async function refresh() {
  const fresh = await fetchView().catch(() => null);
  setTimeout(refresh, REFRESH_MS);
  if (!fresh) return;
  view = fresh;
  render();
  updatedMs = Date.now();
}

watchCommands();
watchPlayback();
watchIdentities(select);
watchMatrix(selectAndReveal);
watchPlan(selectAndReveal, proposeTarget);
for (const button of zoomButtons) {
  button.addEventListener("click", () => {
    fit = button.dataset.fit;
    render();
  });
}
new ResizeObserver(render).observe(find("#plan"));

if (report) {
  view = JSON.parse(report.textContent);
  document.title = `crowdvet report: ${view.name}`;
  render();
} else {
  setInterval(showAge, REFRESH_MS);
  refresh();
}
