// The map. Leaflet pans, zooms and shows the imagery, and `overlay.js` draws the fleet over it.

import { find, setText } from "./dom.js";
import { around, degreesEast, distance, shifted } from "./geo.js";
import { drawOverlay, markerNear } from "./overlay.js";
import { isSelected } from "./selection.js";

const MARGIN_PX = 30;
const DEEPEST_ZOOM = 23;
const CLOSEST_FIT_ZOOM = 22;

const fitButtons = [...document.querySelectorAll("[data-fit]")];
const leaflet = L.map("map", {
  attributionControl: false,
  // The overlay is redrawn on each move, and cannot follow an animation that runs in CSS.
  zoomAnimation: false,
  fadeAnimation: false,
  zoomSnap: 0,
  minZoom: 2,
  maxZoom: DEEPEST_ZOOM,
  boxZoom: false,
  trackResize: false,
});
// What the map keeps in view by itself. Null once the operator has moved it.
let fit = "flock";
let scene = null;
let imagery = null;
let isPlaced = false;
let isFitting = false;
let isPressed = false;

function routePlaces(route) {
  const zones = route.zones.flatMap((zone) => zone.corners_deg.flatMap((corner) => around(corner, zone.radius_m)));
  return [...route.waypoints.map(({ place }) => place), ...zones];
}

// A hacked drone may claim to be anywhere. So a rejected one, or one far outside the fence, sets no scale.
function placesToShow({ view: { map, state }, draft }) {
  const route = draft ?? map.route;
  if (fit === "fence" && state.fence) return around(map.origin, state.fence.radius_m);
  const isFar = ({ id }) => state.fence && map.places[id] && distance(map.origin, map.places[id]) > 2 * state.fence.radius_m;
  const believed = state.identities.filter((each) => each.launched && each.verdict !== "rejected" && !isFar(each));
  const flying = believed.filter((each) => each.armed !== false);
  const shown = [flying, believed, state.identities].find((list) => list.some(({ id }) => map.places[id])) ?? [];
  const places = shown.flatMap(({ id }) => (map.places[id] ? around(map.places[id], 2) : []));
  if (map.target && flying.length) places.push(...around(map.target, state.convergence_range_m));
  // Whoever may have to search for a drone needs to see the whole area.
  const sought = believed.filter((each) => each.search && (isSelected(each.id) || !flying.length));
  for (const { id } of sought) places.push(...around(map.silent[id].start, map.silent[id].radius_m));
  for (const { measured_position: at } of state.identities) if (at) places.push(...around([at.latitude_deg, at.longitude_deg], 2));
  for (const aside of map.asides) places.push(...(aside.route ? routePlaces({ ...aside.route, zones: [] }) : [aside.destination ?? map.origin]));
  if (fit === "trails") places.push(...map.target_trail, ...shown.flatMap(({ id }) => map.trails[id] ?? []));
  if (fit === "route" && map.destination) places.push(map.destination);
  if (route && (fit === "route" || !places.length)) places.push(...routePlaces(route));
  return places;
}

const nearTo = (longitude, place) => [place[0], longitude + degreesEast(longitude, place[1])];

function follow() {
  const places = fit && !isPressed ? placesToShow(scene) : [];
  if (!places.length) return;
  const bounds = L.latLngBounds(places.map((place) => nearTo(places[0][1], place)));
  // Leaflet can work out a zoom only once it has some view.
  if (!isPlaced) leaflet.setView(bounds.getCenter(), CLOSEST_FIT_ZOOM);
  const wanted = Math.min(leaflet.getBoundsZoom(bounds, false, [2 * MARGIN_PX, 2 * MARGIN_PX]), CLOSEST_FIT_ZOOM);
  // The zoom is kept while it nearly fits, so that the picture does not breathe.
  const spare = wanted - leaflet.getZoom();
  if (spare > -0.07 && spare < 0.3) leaflet.panTo(bounds.getCenter(), { animate: false });
  else leaflet.setView(bounds.getCenter(), wanted, { animate: false });
  isPlaced = true;
}

function projection() {
  const centre = leaflet.getCenter();
  const corner = leaflet.project(centre).subtract(leaflet.getSize().divideBy(2));
  const toPixels = (place) => {
    const { x, y } = leaflet.project(nearTo(centre.lng, place)).subtract(corner);
    return [x, y];
  };
  const middle = [centre.lat, centre.lng];
  return { toPixels, pixelsPerM: toPixels(shifted(middle, 0, 1))[0] - toPixels(middle)[0] };
}

function redraw() {
  if (!scene) return;
  for (const button of fitButtons) button.ariaPressed = button.dataset.fit === fit;
  drawOverlay(scene, isPlaced && projection());
}

function showImagery({ url, zooms: [shallowest, deepest], credit }) {
  // Far above the shallowest level, covering the map would take thousands of its tiles.
  const limits = { minZoom: shallowest - 2, minNativeZoom: shallowest, maxNativeZoom: deepest, maxZoom: DEEPEST_ZOOM };
  imagery = L.tileLayer(url, limits).addTo(leaflet);
  find("#credit").hidden = !credit;
  setText(find("#credit"), credit);
}

// `newScene` is { view, draft, pin }: the station's view, a plan not yet sent, and a tapped place.
export function drawMap(newScene) {
  scene = newScene;
  isFitting = true;
  leaflet.invalidateSize({ animate: false });
  follow();
  isFitting = false;
  if (scene.view.tiles && isPlaced && !imagery) showImagery(scene.view.tiles);
  redraw();
}

export function keepInView(what) {
  fit = what;
  if (scene) drawMap(scene);
}

// Leaflet reports no tap at the end of a drag, and a tap on the ground only marks the place.
export function watchMap(onIdentity, onPlace) {
  leaflet.on("movestart zoomstart", () => {
    if (!isFitting) fit = null;
  });
  leaflet.on("move zoom", () => isFitting || redraw());
  leaflet.on("click", ({ containerPoint: { x, y }, latlng, originalEvent }) => {
    const id = markerNear([x, y]);
    if (id) onIdentity(id, originalEvent);
    else onPlace(nearTo(0, [latlng.lat, latlng.lng]));
  });
  // The map holds still under a finger, so that the tap lands on what was aimed at.
  find("#map").addEventListener("pointerdown", () => (isPressed = true));
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (isPressed = false));
  for (const button of fitButtons) button.addEventListener("click", () => keepInView(button.dataset.fit));
}
