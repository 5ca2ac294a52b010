// Everything drawn over the map's imagery. North is up. Lines have a white edge, to show on any ground.

import { COLOURS, circle, colourOf, kindOf, label, polyline, roundUp, stroke, surface, textWidth, trace } from "./canvas.js";
import { element, find, formatIds, setList, setText } from "./dom.js";
import { lastSeen } from "./identities.js";
import { drawMarkers, nearest } from "./markers.js";
import { isSelected } from "./selection.js";
import { drawCoverage, drawPhotos, drawShares } from "./survey.js";

const EDGE_PX = 12;
const BODY_M = 1.3;
const MOST_EDGES = 100;
const MOST_CAPTIONS = 3;
const LEAST_WAYPOINT_GAP_PX = 22;

const canvas = find("#plan");
let markers = [];

function edged(pen, colour, width, dashes) {
  stroke(pen, "#ffffffb0", width + 2.5);
  stroke(pen, colour, width, dashes);
}

function drawGrid({ pen, width, height, toPixels, pixelsPerM }, { map, tiles }) {
  const stepM = roundUp(55 / pixelsPerM);
  const stepPx = stepM * pixelsPerM;
  if (map.origin && !tiles) {
    const [originX, originY] = toPixels(map.origin);
    for (let x = originX % stepPx; x < width; x += stepPx) polyline(pen, [[x, 0], [x, height]], "#e3e7eb");
    for (let y = originY % stepPx; y < height; y += stepPx) polyline(pen, [[0, y], [width, y]], "#e3e7eb");
  }
  const y = height - 10;
  trace(pen, [[10, y - 4], [10, y], [10 + stepPx, y], [10 + stepPx, y - 4]]);
  edged(pen, COLOURS.ink, 1.5);
  label(pen, stepM < 1000 ? `${stepM} m` : `${stepM / 1000} km`, 10 + stepPx / 2, y - 10, { colour: COLOURS.ink, halo: true });
}

function drawFence({ pen, toPixels, pixelsPerM }, { map, state: { fence } }) {
  if (!fence) return;
  const [x, y] = toPixels(map.origin);
  const radius = fence.radius_m * pixelsPerM;
  circle(pen, [x, y], radius);
  edged(pen, COLOURS.critical, 2.5);
  label(pen, `fence ${fence.radius_m} m`, x, y - radius - 10, { colour: COLOURS.critical, bold: true, halo: true });
}

function drawZone({ pen, toPixels, pixelsPerM }, zone, dashes) {
  const corners = zone.corners_deg.map(toPixels);
  if (zone.radius_m) circle(pen, corners[0], zone.radius_m * pixelsPerM);
  else trace(pen, [...corners, corners[0]]);
  edged(pen, COLOURS.critical, 2, dashes);
  if (zone.inclusion) return;
  pen.fillStyle = `${COLOURS.critical}30`;
  pen.fill();
  const middle = [0, 1].map((axis) => corners.reduce((sum, corner) => sum + corner[axis], 0) / corners.length);
  label(pen, "no fly", ...middle, { colour: COLOURS.critical, bold: true, halo: true });
}

// A plan that has not been sent is dashed.
function drawRoute(sheet, route, dashes, colour = COLOURS.route) {
  const { pen, toPixels } = sheet;
  for (const zone of route.zones) drawZone(sheet, zone, dashes);
  const points = route.waypoints.map(({ place }) => toPixels(place));
  trace(pen, points);
  edged(pen, colour, 2.5, dashes);
  const labelled = [];
  points.forEach(([x, y], index) => {
    if (labelled.some((other) => Math.hypot(x - other[0], y - other[1]) < LEAST_WAYPOINT_GAP_PX)) return;
    labelled.push([x, y]);
    circle(pen, [x, y], 4);
    pen.fillStyle = "#fff";
    pen.fill();
    stroke(pen, colour, 2);
    const { item, height_m } = route.waypoints[index];
    const climbs = height_m !== null && height_m !== route.waypoints[index - 1]?.height_m;
    label(pen, climbs ? `${item} · ${height_m} m` : item, x + 7, y - 9, { colour, align: "left", bold: true, halo: true });
  });
}

function drawFlag({ pen, toPixels }, place, colour) {
  const [x, y] = toPixels(place);
  trace(pen, [[x, y], [x, y - 22], [x + 13, y - 17], [x, y - 12]]);
  edged(pen, colour, 2);
  pen.fillStyle = colour;
  pen.fill();
}

// The route of some drones alone, or their own target. With neither, they are going home.
function drawAside(sheet, { drones, destination, route }, origin) {
  const { pen, toPixels } = sheet;
  const place = destination ?? route?.waypoints[0]?.place ?? origin;
  const [x, y] = toPixels(place);
  if (route) drawRoute(sheet, route, [], COLOURS.aside);
  else {
    const own = markers.filter(({ identity }) => drones.includes(identity.id));
    polyline(pen, own.flatMap(({ at }) => [at, [x, y], null]), COLOURS.aside, 1.5, [2, 4]);
    drawFlag(sheet, place, COLOURS.aside);
  }
  caption(sheet, `for ${formatIds(drones)}`, [x, y + 18], COLOURS.aside);
}

// Centred on a point, but kept inside the picture.
function caption({ pen, width, height }, text, [x, y], colour) {
  const halfPx = textWidth(pen, text, { bold: true }) / 2 + 4;
  label(pen, text, Math.min(Math.max(x, halfPx), width - halfPx), Math.min(y, height - 8), { colour, bold: true, halo: true });
}

function drawRange({ pen, toPixels, pixelsPerM }, { map, state }) {
  polyline(pen, map.target_trail.map(toPixels), COLOURS.ink, 1.5, [2, 4]);
  circle(pen, toPixels(map.target), state.convergence_range_m * pixelsPerM);
  pen.fillStyle = "#ffffff30";
  pen.fill();
  edged(pen, COLOURS.ink, 1.5, [7, 5]);
}

function drawTarget({ pen, toPixels }, target) {
  const [x, y] = toPixels(target);
  circle(pen, [x, y], 6);
  edged(pen, COLOURS.ink, 2);
  trace(pen, [[x - 11, y], [x + 11, y], null, [x, y - 11], [x, y + 11]]);
  edged(pen, COLOURS.ink, 2);
}

// All within the radius of the line from start to end: two half circles, joined.
function drawSilent({ pen, toPixels, pixelsPerM }, { start, end, radius_m }, isBelieved) {
  const [from, to] = [start, end].map(toPixels);
  const across = Math.atan2(to[1] - from[1], to[0] - from[0]) + Math.PI / 2;
  pen.beginPath();
  pen.arc(...from, radius_m * pixelsPerM, across, across + Math.PI);
  pen.arc(...to, radius_m * pixelsPerM, across + Math.PI, across);
  pen.closePath();
  pen.fillStyle = `${COLOURS.amber}${isBelieved ? 70 : 28}`;
  pen.fill();
  stroke(pen, COLOURS.ink, 1.2, [3, 3]);
}

// The marker stays at the drone's claim. A ring shows where measured ranges put it.
function drawMeasured(sheet, marker) {
  const { pen, pixelsPerM } = sheet;
  const { identity: { id, measured_position: measured }, at } = marker;
  const there = measuredAt(sheet, marker);
  const radius = Math.max(measured.error_m * pixelsPerM, 7);
  polyline(pen, [at, there], COLOURS.critical, 1.5, [3, 3]);
  circle(pen, there, radius);
  edged(pen, COLOURS.critical, 2.5);
  caption(sheet, `${id} is here`, [there[0], there[1] + radius + 9], COLOURS.critical);
}

// Trusted identities that trust each other. In a dense graph, only the links of the selected.
function drawTrust(pen, { ids, rows }) {
  const index = new Map(ids.map((id, position) => [id, position]));
  const trusts = (a, b) => rows[index.get(a.identity.id)][index.get(b.identity.id)] === "1";
  const nodes = markers.filter(({ identity, beyond }) => identity.verdict === "trusted" && !identity.stale && !identity.search && !beyond);
  let edges = nodes.flatMap((a, i) => nodes.slice(0, i).filter((b) => trusts(a, b) && trusts(b, a)).map((b) => [a, b]));
  if (edges.length > MOST_EDGES) edges = edges.filter((ends) => ends.some((end) => isSelected(end.identity.id)));
  polyline(pen, edges.flatMap(([a, b]) => [a.at, b.at, null]), "#8fb4dd", 0.8);
}

function measuredAt({ toPixels }, { identity: { measured_position: measured }, at }) {
  return measured ? toPixels([measured.latitude_deg, measured.longitude_deg]) : at;
}

function drawClosest(sheet, pair) {
  const { pen } = sheet;
  const ends = markers.filter(({ identity, beyond }) => pair.ids.includes(identity.id) && !beyond);
  trace(pen, ends.map((end) => measuredAt(sheet, end)));
  edged(pen, COLOURS.ink, 2.5);
}

// A claim beyond the picture is pinned to its edge, and drawn faint.
function markerFor({ width, height, toPixels }, identity, place) {
  const exact = toPixels(place);
  const at = [width, height].map((size, axis) => Math.min(Math.max(exact[axis], EDGE_PX), size - EDGE_PX));
  return { identity, at, beyond: at[0] !== exact[0] || at[1] !== exact[1] };
}

// Only what is on the map now.
function showLegend({ map, state }, draft) {
  const kinds = new Set(markers.map(({ identity }) => kindOf(identity)));
  const keys = [
    ["mark trusted", "trusted", kinds.has("trusted")],
    ["mark rejected", "rejected", kinds.has("rejected")],
    ["mark ghost", "ghost", kinds.has("ghost")],
    ["mark stranger", "trusted stranger", kinds.has("stranger")],
    ["mark unvetted", "no verdict", kinds.has("unvetted") || kinds.has("disputed")],
    ["mark silent", "place unknown: search here", Object.keys(map.silent).length],
    ["line", "mutual trust", kinds.has("trusted")],
    ["line dashed", "convergence range", map.target],
    ["line route", "route", map.route?.waypoints.length || draft],
    ["line aside", "sent aside", map.asides.length],
    ["line fence", "fence", state.fence],
  ];
  const shown = keys.filter(([, , applies]) => applies).map(([look, name]) => [look, name]);
  setList(find("#map-legend"), shown, ([look, name]) => element("span", "", element("i", look), name));
}

export function drawOverlay({ view, draft, pin }, projection) {
  const sheet = { ...surface(canvas), ...projection };
  const { pen, width, height, toPixels } = sheet;
  const { map, state } = view;
  if (!projection) {
    label(pen, "No position heard yet", width / 2, height / 2, { size: 15 });
    return;
  }
  markers = state.identities.filter(({ id }) => map.places[id]).map((each) => markerFor(sheet, each, map.places[each.id]));
  showLegend(view, draft);
  find("#survey").hidden = !map.survey;
  setText(find("#survey"), map.survey?.text ?? "");
  drawGrid(sheet, view);
  drawFence(sheet, view);
  if (map.target) drawRange(sheet, view);
  if (map.survey && map.route) drawCoverage(sheet, map.survey, map.route.lanes);
  if (map.route) drawRoute(sheet, map.route, []);
  if (map.survey) drawPhotos(sheet, map.survey);
  for (const aside of map.asides) drawAside(sheet, aside, map.origin);
  if (draft) drawShares(sheet, draft);
  if (draft) drawRoute(sheet, draft, [8, 6]);
  for (const [id, area] of Object.entries(map.silent)) drawSilent(sheet, area, !state.rejected.includes(Number(id)));
  for (const { identity } of markers) {
    polyline(pen, (map.trails[identity.id] ?? []).map(toPixels), `${colourOf(identity)}40`, 2);
  }
  drawTrust(pen, view.matrix);
  if (state.closest_pair) drawClosest(sheet, state.closest_pair);
  if (map.destination) drawFlag(sheet, map.destination, COLOURS.route);
  if (map.target) drawTarget(sheet, map.target);
  drawMarkers(pen, markers, Math.min(Math.max(sheet.pixelsPerM * BODY_M, 4), 11));
  for (const { identity, at } of markers.filter((each) => each.identity.search).slice(0, MOST_CAPTIONS)) {
    caption(sheet, `${identity.id}: ${lastSeen(identity)}`, [at[0], at[1] + 20], COLOURS.ink);
  }
  for (const marker of markers.filter((each) => each.identity.measured_position)) drawMeasured(sheet, marker);
  if (pin) drawFlag(sheet, pin, COLOURS.ink);
}

export const markerNear = (point) => nearest(markers, point);
