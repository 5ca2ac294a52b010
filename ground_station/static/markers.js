// How an identity looks from above and from the side. Each verdict has its own shape.

import { COLOURS, circle, colourOf, kindOf, label, polyline, stroke } from "./canvas.js";
import { isSelected } from "./selection.js";

const REACH_PX = 18;
const MOST_GHOST_LABELS = 20;
const LEAST_LABELLED_RADIUS_PX = 7;
const LAYERS = ["ghost", "unvetted", "stranger", "trusted", "disputed", "rejected"];

// A marker is { identity, at }, with `at` in pixels. It is `beyond` if pinned to the picture's edge.
const apart = ({ at }, [x, y]) => Math.hypot(at[0] - x, at[1] - y);

export function nearest(markers, point) {
  const [closest] = [...markers].sort((a, b) => apart(a, point) - apart(b, point));
  return closest && apart(closest, point) < REACH_PX ? closest.identity.id : null;
}

function drawGhost(pen, { identity, at: [x, y] }, radius, named) {
  const arm = Math.max(radius * 0.4, 3);
  const cross = [[x - arm, y - arm], [x + arm, y + arm], null, [x - arm, y + arm], [x + arm, y - arm]];
  polyline(pen, cross, "#fff", arm / 2 + 2);
  polyline(pen, cross, COLOURS.rejected, arm / 2);
  if (named) label(pen, identity.id, x + 7, y - 7, { colour: COLOURS.rejected, align: "left", size: 10, halo: true });
}

function drawBody(pen, { identity, at: [x, y] }, radius) {
  const kind = kindOf(identity);
  const isOld = identity.stale || identity.search;
  const hollow = isOld || kind === "unvetted" || kind === "disputed";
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
  stroke(pen, hollow ? colourOf(identity) : "#fff", hollow ? 2 : 1.2, isOld ? [3, 3] : []);
  if (radius >= LEAST_LABELLED_RADIUS_PX) {
    label(pen, identity.id, x, y + 0.5, { colour: hollow ? COLOURS.muted : "#fff", size: radius + 2, bold: true });
  } else if (kind === "rejected" || isOld || isSelected(identity.id)) {
    label(pen, identity.id, x + radius + 3, y - radius - 3, { colour: COLOURS.ink, align: "left", bold: true, halo: true });
  }
}

export function drawMarkers(pen, markers, radius) {
  const ghosts = markers.filter(({ identity }) => kindOf(identity) === "ghost").length;
  const hasRoom = (marker) => markers.every((other) => other === marker || apart(marker, other.at) > 20);
  const layerOf = ({ identity }) => LAYERS.indexOf(kindOf(identity));
  for (const marker of [...markers].sort((a, b) => layerOf(a) - layerOf(b))) {
    const chosen = isSelected(marker.identity.id);
    pen.globalAlpha = marker.beyond ? 0.45 : 1;
    if (kindOf(marker.identity) !== "ghost") drawBody(pen, marker, radius);
    else drawGhost(pen, marker, radius, chosen || (ghosts <= MOST_GHOST_LABELS && hasRoom(marker)));
    if (chosen) {
      circle(pen, marker.at, radius + 6);
      stroke(pen, "#fff", 4);
      stroke(pen, COLOURS.ink, 2);
    }
  }
  pen.globalAlpha = 1;
}
