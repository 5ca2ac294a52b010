// The real aircraft seen from the side, and the closest pair among them.

import { COLOURS, kindOf, label, polyline, roundUp, surface } from "./canvas.js";
import { clock, find, formatIds, setText } from "./dom.js";
import { offset } from "./geo.js";
import { drawMarkers, nearest } from "./markers.js";

const LEFT_PX = 34;
const PADDING_PX = 14;
const LEAST_SPAN_M = 8;
const FAR_M = 150;
const TOO_CLOSE_M = 2;

const canvas = find("#heights");
let markers = [];
// What runs from left to right: 0 is north, 1 is east.
let axis = 1;

function showClosest({ state, flight }) {
  const pair = flight ? flight.closest_ever : state.closest_pair;
  const unseen = state.identities.filter((each) => each.search && each.armed !== false).map(({ id }) => id);
  const note = flight ? ` at ${clock(pair?.time_s)}` : unseen.length ? `, not counting ${formatIds(unseen)}` : "";
  setText(find("#closest"), pair ? `Closest${flight ? " ever" : ""}: ${pair.ids.join(" and ")}, ${pair.distance_m.toFixed(1)} m${note}` : "");
  find("#closest").classList.toggle("trouble", pair?.distance_m < TOO_CLOSE_M);
}

function extent(values, leastSpan) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const spare = Math.max(leastSpan - (high - low), 0) / 2;
  return [low - spare, high + spare];
}

// Drones one behind the other are moved a little apart, so that none is hidden.
function spread(gapPx, rightPx) {
  const placed = [];
  for (const { at } of [...markers].sort((a, b) => a.at[0] - b.at[0])) {
    for (const other of placed) {
      if (Math.abs(other[1] - at[1]) < gapPx && at[0] < other[0] + gapPx) at[0] = Math.min(other[0] + gapPx, rightPx);
    }
    placed.push(at);
  }
}

export function drawHeights(view) {
  const { pen, width, height } = surface(canvas);
  const { state, map } = view;
  showClosest(view);
  const isReal = (each) => each.launched || kindOf(each) === "stranger";
  const aircraft = state.identities.filter((each) => isReal(each) && each.height_m !== null && map.places[each.id]);
  markers = [];
  if (!aircraft.length) return;
  const along = ({ id }, which = axis) => offset(map.origin, map.places[id])[which];
  // A hacked drone may claim to be anywhere. One that is rejected, or far from the rest, sets no scale.
  const middleOf = (values) => values.sort((a, b) => a - b)[Math.floor(values.length / 2)];
  const coordinates = [(each) => along(each, 0), (each) => along(each, 1), (each) => each.height_m];
  const middles = coordinates.map((read) => middleOf(aircraft.map(read)));
  const isNear = (each) => coordinates.every((read, index) => Math.abs(read(each) - middles[index]) < FAR_M);
  const believed = aircraft.filter((each) => each.verdict !== "rejected" && isNear(each));
  const scaled = believed.length ? believed : aircraft;
  const extents = [0, 1].map((which) => extent(scaled.map((each) => along(each, which)), LEAST_SPAN_M));
  // The view turns only when the flock is far wider the other way.
  const spans = extents.map(([low, high]) => high - low);
  if (spans[1 - axis] > 1.8 * spans[axis]) axis = 1 - axis;
  setText(find("#heights-panel small"), axis ? "from the south" : "from the east");
  const [left, right] = extents[axis];
  const ceiling = Math.max(LEAST_SPAN_M, ...scaled.map((each) => each.height_m + 2));
  const floor = Math.min(0, ...scaled.map((each) => each.height_m));
  const between = (value, low, high) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  const x = (alongM) => LEFT_PX + PADDING_PX + between(alongM, left - 3, right + 3) * (width - LEFT_PX - 3 * PADDING_PX);
  const y = (heightM) => height - PADDING_PX - between(heightM, floor, ceiling) * (height - 2 * PADDING_PX);

  const stepM = roundUp((ceiling - floor) / 4);
  for (let heightM = 0; heightM <= ceiling; heightM += stepM) {
    polyline(pen, [[LEFT_PX, y(heightM)], [width - 10, y(heightM)]], heightM ? "#e3e7eb" : COLOURS.muted);
    label(pen, heightM, LEFT_PX - 6, y(heightM), { align: "right" });
  }
  markers = aircraft.map((identity) => ({
    identity,
    at: [x(along(identity)), y(identity.height_m)],
    beyond: identity.height_m > ceiling || identity.height_m < floor - 2,
  }));
  const radius = aircraft.length * 22 > width ? 4 : 8;
  spread(radius * (radius < 8 ? 1 : 2), width - PADDING_PX);
  // A silent drone may be anywhere below where it was.
  for (const { identity, at } of markers) {
    if (map.silent[identity.id]) polyline(pen, [at, [at[0], y(0)]], `${COLOURS.amber}b0`, 12);
  }
  drawMarkers(pen, markers, radius);
}

export function watchHeights(onIdentity) {
  canvas.addEventListener("click", (event) => {
    const id = nearest(markers, [event.offsetX, event.offsetY]);
    if (id) onIdentity(id, event);
  });
}
