// The who-trusts-whom matrix. Launched drones come first, and keep their room however many ghosts follow.

import { COLOURS, colourOf, label, polyline, stroke, surface } from "./canvas.js";
import { find } from "./dom.js";
import { isSelected } from "./selection.js";

const GUTTER_PX = 24;
const LEAST_LAUNCHED_SHARE = 0.6;
const LEAST_LABEL_PX = 9;
const LEAST_GAPPED_PX = 5;
const FILLS = { 1: COLOURS.trusted, 2: "#9aa4af", 3: "#f08c1a" };

const canvas = find("#matrix");
let rowsShown = { ids: [], edges: [] };

// Where each cell along one axis begins, and where the last one ends.
function edgesOf(count, launched, start, end) {
  const share = launched && Math.max(launched / count, LEAST_LAUNCHED_SHARE);
  const split = start + (end - start) * share;
  return Array.from({ length: count + 1 }, (_, index) =>
    index < launched
      ? start + ((split - start) * index) / launched
      : split + ((end - split) * (index - launched)) / Math.max(count - launched, 1),
  );
}

const gapAt = (edges, index) => (edges[index + 1] - edges[index] >= LEAST_GAPPED_PX ? 1 : 0);

function drawRow(pen, row, xs, top, height) {
  for (let start = 0, end = 1; start < row.length; start = end++) {
    // Cells too small to tell apart are drawn as one run.
    while (row[end] === row[start] && !gapAt(xs, start)) end++;
    if (!FILLS[row[start]]) continue;
    pen.fillStyle = FILLS[row[start]];
    pen.fillRect(xs[start], top, xs[end] - xs[start] - gapAt(xs, start), height);
  }
}

function drawLabels(pen, identities, launched, xs, ys) {
  identities.forEach((identity, index) => {
    const look = { colour: colourOf(identity), size: 10, bold: true };
    if (ys[index + 1] - ys[index] >= LEAST_LABEL_PX) {
      label(pen, identity.id, GUTTER_PX - 3, (ys[index] + ys[index + 1]) / 2, { ...look, align: "right" });
    }
    const widthPx = xs[index + 1] - xs[index];
    // Long ids over narrow columns take two lines in turn.
    const raised = index % 2 && widthPx < 8 * String(identity.id).length;
    if (widthPx >= LEAST_LABEL_PX + 3) label(pen, identity.id, xs[index] + widthPx / 2, ys[0] - (raised ? 16 : 6), look);
  });
  const others = identities.length - launched;
  if (!others || !launched) return;
  const [x, y] = [xs[launched] - 0.5, ys[launched] - 0.5];
  polyline(pen, [[x, ys[0]], [x, ys.at(-1)], null, [xs[0], y], [xs.at(-1), y]], COLOURS.ink, 1.5);
  if (xs[launched + 1] - xs[launched] < LEAST_LABEL_PX + 3) {
    label(pen, `${others} not launched`, (x + xs.at(-1)) / 2, ys[0] - 7, { size: 10, bold: true });
  }
}

export function drawMatrix(view) {
  const { pen, width, height } = surface(canvas);
  const { ids, rows, counted } = view.matrix;
  const byId = new Map(view.state.identities.map((identity) => [identity.id, identity]));
  const launched = view.state.launched.length;
  const xs = edgesOf(ids.length, launched, GUTTER_PX, width - 10);
  const ys = edgesOf(ids.length, launched, 22, height - 2);
  rowsShown = { ids, edges: ys };
  rows.forEach((row, index) => {
    const [top, bottom] = [ys[index], ys[index + 1]].map(Math.round);
    pen.globalAlpha = counted[index] ? 1 : 0.45;
    drawRow(pen, row, xs, top, bottom - top - gapAt(ys, index));
  });
  pen.globalAlpha = 1;
  drawLabels(pen, ids.map((id) => byId.get(id)), launched, xs, ys);
  pen.beginPath();
  ids.forEach((id, index) => {
    if (!isSelected(id)) return;
    pen.rect(xs[0], ys[index], xs.at(-1) - xs[0], ys[index + 1] - ys[index]);
    pen.rect(xs[index], ys[0], xs[index + 1] - xs[index], ys.at(-1) - ys[0]);
  });
  stroke(pen, COLOURS.ink, 1.5);
}

export function watchMatrix(onIdentity) {
  canvas.addEventListener("click", (event) => {
    const id = rowsShown.ids[rowsShown.edges.findIndex((edge) => edge > event.offsetY) - 1];
    if (id) onIdentity(id, event);
  });
}
