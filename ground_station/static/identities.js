// The table of identities. Rows are reused, so that 250 of them stay cheap and a tap is never lost.

import { COLOURS, kindOf, surface } from "./canvas.js";
import { capitalised, element, find, setText, words } from "./dom.js";
import { MAX_LEVEL, levelsOf } from "./trends.js";

const SPARK_PX = [150, 24];
const body = find("#identities");
const rows = new Map();

// Evidence is drawn only in rows that are scrolled into view.
const onScreen = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    const row = rows.get(Number(target.dataset.id));
    if (row) drawSpark(Object.assign(row, { visible: isIntersecting }));
  }
}, { root: body.closest(".scroll") });

function newRow(id) {
  const row = {
    mark: element("i"),
    verdict: element("b"),
    votes: element("span"),
    reason: element("small"),
    spark: element("canvas"),
    flight: new Text(),
    mode: element("span"),
    readiness: element("small"),
    battery: element("td", "number"),
    link: element("td", "number"),
  };
  row.node = element(
    "tr",
    "",
    element("td", "", row.mark, String(id)),
    element("td", "", row.verdict, " ", row.votes, row.reason),
    element("td", "", row.spark),
    element("td", "", row.flight, " ", row.mode, row.readiness),
    row.battery,
    row.link,
  );
  row.node.dataset.id = id;
  row.node.tabIndex = 0;
  rows.set(id, row);
  onScreen.observe(row.node);
  return row;
}

function drawSpark(row) {
  if (!row.visible || row.drawn === row.evidence) return;
  row.drawn = row.evidence;
  const { pen, width, height } = surface(row.spark, ...SPARK_PX);
  const levels = levelsOf(row.evidence);
  const edge = (index) => Math.round((index * width) / levels.length);
  levels.forEach((level, index) => {
    pen.fillStyle = level > 0 ? "#5d93cf" : COLOURS.rejected;
    pen.fillRect(edge(index), height / 2, edge(index + 1) - edge(index), ((-level / MAX_LEVEL) * height) / 2);
  });
  pen.fillStyle = COLOURS.muted;
  pen.fillRect(0, height / 2 - 0.5, width, 1);
}

const percent = (value) => (value === null ? "–" : `${value}%`);

function readiness({ ready, troubles, armed, stale }) {
  if (troubles.length) return troubles.map((name) => (name === "rejected" ? "outvoted" : words(name))).join(", ");
  if (armed === null || stale) return "";
  return `${armed ? "armed" : "disarmed"}${ready ? ", ready" : ""}`;
}

function linkText({ stale, age_s, link_percent }) {
  if (age_s === null) return "none";
  return stale ? `stale ${Math.round(age_s)} s` : percent(link_percent);
}

function fill(row, identity, selected) {
  const { votes_for, votes_against, launched } = identity;
  const kind = kindOf(identity);
  row.node.className = [kind, identity.stale && "stale", selected && "selected"].filter(Boolean).join(" ");
  row.node.dataset.verdict = identity.verdict;
  row.mark.className = `mark ${kind}`;
  setText(row.verdict, capitalised(identity.verdict));
  setText(row.votes, votes_for + votes_against ? `${votes_for} for, ${votes_against} against` : "");
  setText(row.reason, identity.reason);
  // A ghost has no flight or battery, whatever it claims.
  setText(row.flight, kind === "ghost" ? "–" : capitalised(words(identity.state ?? "–")));
  setText(row.mode, kind === "ghost" ? "" : (identity.mode ?? ""));
  setText(row.readiness, kind === "ghost" ? "" : readiness(identity));
  row.readiness.className = launched && identity.troubles.length ? "trouble" : "";
  setText(row.battery, percent(kind === "ghost" ? null : identity.battery_percent));
  setText(row.link, linkText(identity));
}

// Launched drones that need attention, then the other launched drones, then strangers.
function rank({ launched, verdict, dissents, duplicate, stale, troubles }) {
  if (!launched) return verdict === "rejected" ? 4 : 3;
  if (verdict === "rejected" || verdict === "disputed") return 0;
  return dissents || duplicate || stale || troubles.length ? 1 : 2;
}

export const byUrgency = (identities) => [...identities].sort((a, b) => rank(a) - rank(b) || a.id - b.id);

export function showIdentities({ state, series }, selected) {
  for (const [id, row] of rows) {
    if (id in series.evidence) continue;
    onScreen.unobserve(row.node);
    row.node.remove();
    rows.delete(id);
  }
  byUrgency(state.identities).forEach((identity, position) => {
    const row = rows.get(identity.id) ?? newRow(identity.id);
    fill(row, identity, identity.id === selected);
    drawSpark(Object.assign(row, { evidence: series.evidence[identity.id] }));
    if (body.children[position] !== row.node) body.insertBefore(row.node, body.children[position] ?? null);
  });
  const counts = {
    [state.launched_from === "assumed" ? "assumed launched" : "launched"]: state.launched.length,
    "not launched": state.identities.length - state.launched.length,
    "gone silent": state.departed.length,
  };
  const parts = Object.entries(counts).filter(([, count]) => count);
  setText(find("#census"), parts.map(([name, count]) => `${count} ${name}`).join(" · "));
}

export const revealIdentity = (id) => rows.get(id)?.node.closest(".scroll").scrollTo(0, rows.get(id).node.offsetTop - 60);

export function watchIdentities(onIdentity) {
  const choose = ({ target }) => onIdentity(Number(target.closest("tr")?.dataset.id));
  body.addEventListener("click", choose);
  body.addEventListener("keydown", (event) => event.key === "Enter" && choose(event));
}
