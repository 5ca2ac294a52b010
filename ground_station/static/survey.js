// A survey on the map: each lane's drone before it is sent, and then the photos and what is left.

import { COLOURS, circle, label, polyline } from "./canvas.js";

const DRONE_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a6a00"];
const BAND_PX = 9;

function nameLane({ pen, toPixels }, lane, text, colour) {
  const [from, to] = [lane[0], lane[Math.min(lane.length - 1, 2)]].map(toPixels);
  label(pen, text, (from[0] + to[0]) / 2, (from[1] + to[1]) / 2 - BAND_PX, { colour, bold: true, halo: true });
}

export function drawShares(sheet, { lanes, lane_drones: drones = [] }) {
  const crew = [...new Set(drones)].sort((a, b) => a - b);
  drones.forEach((drone, index) => {
    const colour = DRONE_COLOURS[crew.indexOf(drone) % DRONE_COLOURS.length];
    polyline(sheet.pen, lanes[index].map(sheet.toPixels), `${colour}70`, BAND_PX);
    nameLane(sheet, lanes[index], `drone ${drone}`, colour);
  });
}

export function drawCoverage(sheet, { flown, uncovered }, lanes) {
  const known = (numbers) => numbers.filter((number) => lanes[number - 1]);
  for (const number of known(flown)) polyline(sheet.pen, lanes[number - 1].map(sheet.toPixels), "#009e7360", BAND_PX);
  for (const number of known(uncovered)) {
    polyline(sheet.pen, lanes[number - 1].map(sheet.toPixels), `${COLOURS.critical}70`, BAND_PX);
    nameLane(sheet, lanes[number - 1], `lane ${number}: not covered`, COLOURS.critical);
  }
}

export function drawPhotos({ pen, toPixels }, { photos }) {
  for (const [latitude, longitude, isBelieved] of photos) {
    circle(pen, toPixels([latitude, longitude]), 2.5);
    pen.fillStyle = isBelieved ? COLOURS.ink : COLOURS.rejected;
    pen.fill();
  }
}
