// Keeps the page in step with the station, or shows the report embedded in it.

import { showAlarms, watchAlarms } from "./alarms.js";
import { showAnswers } from "./answers.js";
import { fetchView } from "./api.js";
import { canCommand, showCommands, watchCommands } from "./commands.js";
import { dropQuestion, watchConfirm } from "./confirm.js";
import { isOffline, noteContact, silenceMs } from "./contact.js";
import { revealDetail, showDetail, watchDetail } from "./detail.js";
import { find, setText } from "./dom.js";
import { drafts, openFirstPlan, setDrafts, showDrafts, watchDrafts } from "./drafts.js";
import { showDrill, watchDrill } from "./drill.js";
import { drawHeights, watchHeights } from "./heights.js";
import { showIdentities, tapAndReveal, watchIdentities } from "./identities.js";
import { drawMap, keepInView, watchMap } from "./map.js";
import { drawMatrix, watchMatrix } from "./matrix.js";
import { showPlayback, watchPlayback } from "./playback.js";
import { showReadiness } from "./readiness.js";
import { select, watchSelection } from "./selection.js";
import { soundAlarm, watchSound } from "./sound.js";
import { showSummary } from "./summary.js";
import { drawTimeline, watchTimeline } from "./timeline.js";
import { drawTrends } from "./trends.js";

const REFRESH_MS = 250;
const UNSEEN_REFRESH_MS = 2000;
// Nobody can acknowledge a station that is gone, so that alarm sounds only for a while.
const OFFLINE_SOUNDS_MS = 10000;

const report = find("#report");
let view = null;
let isAlarming = false;
let isVettingInSight = Boolean(report);
let vettingDrawnMs = 0;

function render() {
  if (!view) return;
  showPlayback(view);
  showCommands(view);
  showAnswers(view);
  showSummary(view);
  isAlarming = showAlarms(view);
  showReadiness(view);
  showIdentities(view);
  showDetail(view);
  showDrill(view);
  showDrafts(canCommand());
  drawMap({ view, draft: drafts.route, pin: drafts.pin });
  drawHeights(view);
  drawTimeline(view);
  if (isVettingInSight || Date.now() - vettingDrawnMs > UNSEEN_REFRESH_MS) {
    vettingDrawnMs = Date.now();
    drawMatrix(view);
    drawTrends(view);
  }
}

// On its own timer, so that a request that hangs cannot leave old data looking fresh.
function showAge() {
  const [ageMs, offline] = [silenceMs(), isOffline()];
  if (offline) render();
  document.body.classList.toggle("offline", offline);
  find("#offline").hidden = !offline;
  if (offline) setText(find("#offline"), `No contact with the station for ${Math.round(ageMs / 1000)} s. Everything below is stale.`);
  soundAlarm(view?.source, offline ? ageMs < OFFLINE_SOUNDS_MS : isAlarming);
}

// What was chosen for one flight must not be applied to the next, or to the demo's other fleet.
const flightOf = ({ flight_id, controls }) => `${flight_id} ${controls.run} ${controls.defended}`;

async function refresh() {
  const fresh = await fetchView().catch(() => null);
  setTimeout(refresh, REFRESH_MS);
  if (!fresh) return;
  const isAnotherFlight = view && flightOf(fresh) !== flightOf(view);
  view = fresh;
  noteContact();
  if (isAnotherFlight) {
    dropQuestion();
    setDrafts({ pin: null });
    select([]);
  }
  render();
}

watchAlarms();
watchCommands();
watchConfirm();
watchDetail();
watchDrafts(render);
watchDrill(render);
watchHeights(tapAndReveal);
watchIdentities(revealDetail);
watchMap(tapAndReveal, (pin) => setDrafts({ pin }));
watchMatrix(tapAndReveal);
watchPlayback();
watchSelection(render);
watchSound();
watchTimeline();
// The bars at the top grow with their messages, and what is scrolled to must clear them.
new ResizeObserver(() => document.documentElement.style.setProperty("--top", `${find("#top").offsetHeight}px`)).observe(find("#top"));
new ResizeObserver(render).observe(find("#plan"));

if (report) {
  view = JSON.parse(report.textContent);
  document.title = `crowdvet report: ${view.name}`;
  keepInView("trails");
  render();
} else {
  new IntersectionObserver((changes) => {
    isVettingInSight = changes.at(-1).isIntersecting;
    render();
  }, { rootMargin: "-1px" }).observe(find("#vetting"));
  setInterval(showAge, REFRESH_MS);
  refresh();
  openFirstPlan();
}
