// The plan view. North is up. Only launched drones and the target set its scale.

import { COLOURS, colourOf, kindOf, label, polyline, roundUp, stroke, surface } from "./canvas.js";
import { find } from "./dom.js";

const MARGIN_PX = 34;
const EDGE_PX = 12;
const REACH_PX = 18;
const BODY_M = 1.3;
const MOST_EDGES = 400;
const MOST_GHOST_LABELS = 20;
const LAYERS = ["ghost", "unvetted", "stranger", "disputed", "rejected", "trusted"];

const canvas = find("#plan");
let map = null;
let markers = [];

const fenceOf = (view) => view.state.fence?.radius_m ?? 0;

const apart = ({ at }, [x, y]) => Math.hypot(at[0] - x, at[1] - y);

function placesToShow(view, fit) {
  const { plan, state } = view;
  const square = ([north, east], half) => [[north - half, east - half], [north + half, east + half]];
  if (fit === "fence" && fenceOf(view)) return square([0, 0], fenceOf(view));
  const believed = state.identities.filter((each) => each.launched && each.verdict !== "rejected");
  const current = believed.filter((each) => !each.stale);
  const shown = [current, believed, state.identities].find((list) => list.length) ?? [];
  const places = shown.map((each) => plan.places[each.id]).filter(Boolean);
  if (plan.target) places.push(...square(plan.target, state.convergence_range_m));
  if (fit === "trails") places.push(...plan.target_trail, ...shown.flatMap((each) => plan.trails[each.id] ?? []));
  return places.length ? [...places, ...square(places[0], 3)] : square([0, 0], 10);
}

function fitMap(places, width, height) {
  const [norths, easts] = [0, 1].map((axis) => places.map((place) => place[axis]));
  const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
  const span = (values) => Math.max(...values) - Math.min(...values);
  const [north, east] = [middle(norths), middle(easts)];
  const wanted = Math.min((width - 2 * MARGIN_PX) / span(easts), (height - 2 * MARGIN_PX) / span(norths));
  // The zoom is kept while it nearly fits, so that the picture does not breathe.
  const ratio = wanted / map?.scale;
  const scale = ratio > 0.95 && ratio < 1.2 ? map.scale : Math.max(wanted, 1e-6);
  return {
    scale,
    width,
    height,
    toPixels: (place) => [width / 2 + (place[1] - east) * scale, height / 2 - (place[0] - north) * scale],
    toMetres: (x, y) => [north - (y - height / 2) / scale, east + (x - width / 2) / scale],
  };
}

function drawGrid(pen) {
  const { width, height, scale } = map;
  const stepM = roundUp(55 / scale);
  const stepPx = stepM * scale;
  const [originX, originY] = map.toPixels([0, 0]);
  for (let x = originX % stepPx; x < width; x += stepPx) polyline(pen, [[x, 0], [x, height]], "#e9edf1");
  for (let y = originY % stepPx; y < height; y += stepPx) polyline(pen, [[0, y], [width, y]], "#e9edf1");
  const y = height - 10;
  polyline(pen, [[10, y - 4], [10, y], [10 + stepPx, y], [10 + stepPx, y - 4]], COLOURS.ink, 1.5);
  label(pen, `${stepM} m`, 10 + stepPx / 2, y - 9, { colour: COLOURS.ink });
  label(pen, "↑ N", width - 10, 12, { colour: COLOURS.ink, align: "right", bold: true });
}

function circle(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function drawFence(pen, view) {
  if (!fenceOf(view)) return;
  const [x, y] = map.toPixels([0, 0]);
  const radius = fenceOf(view) * map.scale;
  circle(pen, [x, y], radius);
  stroke(pen, COLOURS.critical, 2.5);
  label(pen, `fence ${fenceOf(view)} m`, x, y - radius - 10, { colour: COLOURS.critical, bold: true });
}

function drawRange(pen, view) {
  polyline(pen, view.plan.target_trail.map(map.toPixels), COLOURS.ink, 1.5, [2, 4]);
  if (!view.plan.target) return;
  circle(pen, map.toPixels(view.plan.target), view.state.convergence_range_m * map.scale);
  pen.fillStyle = "#0a58b00d";
  pen.fill();
  stroke(pen, COLOURS.ink, 1.5, [7, 5]);
}

function drawTarget(pen, target) {
  const [x, y] = map.toPixels(target);
  for (const [colour, width] of [["#fff", 5], [COLOURS.ink, 2]]) {
    circle(pen, [x, y], 7);
    stroke(pen, colour, width);
    polyline(pen, [[x - 13, y], [x + 13, y], null, [x, y - 13], [x, y + 13]], colour, width);
  }
}

// FRAM's edges: trusted identities that trust each other. In a dense graph, only the selected one's.
function drawEdges(pen, { ids, rows }, selected) {
  const index = new Map(ids.map((id, position) => [id, position]));
  const trusts = (a, b) => rows[index.get(a.identity.id)][index.get(b.identity.id)] === "1";
  const nodes = markers.filter(({ identity }) => identity.verdict === "trusted" && !identity.stale);
  let edges = nodes.flatMap((a, i) => nodes.slice(0, i).filter((b) => trusts(a, b) && trusts(b, a)).map((b) => [a, b]));
  if (edges.length > MOST_EDGES) edges = edges.filter((ends) => ends.some((end) => end.identity.id === selected));
  polyline(pen, edges.flatMap(([a, b]) => [a.at, b.at, null]), "#8fb4dd", 0.8);
}

function drawGhost(pen, { identity, at: [x, y] }, radius, named) {
  const arm = Math.max(radius * 0.4, 3);
  const cross = [[x - arm, y - arm], [x + arm, y + arm], null, [x - arm, y + arm], [x + arm, y - arm]];
  polyline(pen, cross, COLOURS.rejected, arm / 2);
  if (named) label(pen, identity.id, x + 7, y - 7, { colour: COLOURS.rejected, align: "left", size: 10 });
}

function drawBody(pen, { identity, at: [x, y] }, radius) {
  const kind = kindOf(identity);
  const hollow = identity.stale || kind === "unvetted" || kind === "disputed";
  circle(pen, [x, y], radius);
  if (kind === "rejected" || kind === "stranger") {
    const reach = radius * 1.25;
    const turn = kind === "rejected" ? Math.PI / 4 : 0;
    pen.beginPath();
    for (const angle of [0, 1, 2, 3].map((corner) => turn + (corner * Math.PI) / 2)) {
      pen.lineTo(x + reach * Math.cos(angle), y + reach * Math.sin(angle));
    }
    pen.closePath();
  }
  pen.fillStyle = hollow ? "#fff" : colourOf(identity);
  pen.fill();
  stroke(pen, hollow ? colourOf(identity) : "#fff", hollow ? 2 : 1.2, identity.stale ? [3, 3] : []);
  if (radius < 8) return;
  label(pen, identity.id, x, y + 0.5, { colour: hollow ? COLOURS.muted : "#fff", size: radius + 1, bold: true });
}

function drawMarkers(pen, selected) {
  const ghosts = markers.filter(({ identity }) => kindOf(identity) === "ghost").length;
  const radius = Math.min(Math.max(map.scale * BODY_M, 4), 12);
  const hasRoom = (marker) => markers.every((other) => other === marker || apart(marker, other.at) > 20);
  for (const marker of markers) {
    const chosen = marker.identity.id === selected;
    pen.globalAlpha = marker.beyond ? 0.45 : 1;
    if (kindOf(marker.identity) !== "ghost") drawBody(pen, marker, radius);
    else drawGhost(pen, marker, radius, chosen || (ghosts <= MOST_GHOST_LABELS && hasRoom(marker)));
    if (chosen) {
      circle(pen, marker.at, radius + 7);
      stroke(pen, COLOURS.ink, 2);
    }
  }
  pen.globalAlpha = 1;
}

// A claim beyond the picture is pinned to its edge, and drawn faint.
function markerFor(identity, place) {
  const exact = map.toPixels(place);
  const at = [map.width, map.height].map((size, axis) => Math.min(Math.max(exact[axis], EDGE_PX), size - EDGE_PX));
  return { identity, at, beyond: at[0] !== exact[0] || at[1] !== exact[1] };
}

export function drawPlan(view, fit, selected) {
  const { pen, width, height } = surface(canvas);
  const { plan, state } = view;
  if (!plan) {
    [map, markers] = [null, []];
    label(pen, "No position heard yet", width / 2, height / 2, { size: 15 });
    return;
  }
  map = fitMap(placesToShow(view, fit), width, height);
  markers = state.identities
    .filter((identity) => plan.places[identity.id])
    .sort((a, b) => LAYERS.indexOf(kindOf(a)) - LAYERS.indexOf(kindOf(b)))
    .map((identity) => markerFor(identity, plan.places[identity.id]));
  drawGrid(pen);
  drawFence(pen, view);
  drawRange(pen, view);
  for (const { identity } of markers) {
    polyline(pen, (plan.trails[identity.id] ?? []).map(map.toPixels), `${colourOf(identity)}40`, 2);
  }
  drawEdges(pen, view.matrix, selected);
  drawMarkers(pen, selected);
  if (plan.target) drawTarget(pen, plan.target);
}

// A tap on a marker selects it. A tap elsewhere gives metres north and east of the origin.
export function watchPlan(onIdentity, onPlace) {
  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    if (!map) return;
    const distance = (marker) => apart(marker, [offsetX, offsetY]);
    const [nearest] = [...markers].sort((a, b) => distance(a) - distance(b));
    if (nearest && distance(nearest) < REACH_PX) onIdentity(nearest.identity.id);
    else onPlace(map.toMetres(offsetX, offsetY));
  });
}
