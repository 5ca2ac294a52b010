// What the drawings share: colours, a crisp surface, and how each verdict looks.

const style = getComputedStyle(document.documentElement);

export const COLOURS = Object.fromEntries(
  ["ink", "muted", "rule", "trusted", "rejected", "stranger", "critical", "amber", "route", "aside"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`),
  ]),
);

// A cleared canvas, in CSS pixels.
export function surface(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  return { pen, width, height };
}

const fontOf = ({ size = 11, bold }) => `${bold ? 700 : 400} ${size}px ${style.fontFamily}`;

export function textWidth(pen, text, look) {
  pen.font = fontOf(look);
  return pen.measureText(text).width;
}

export function label(pen, text, x, y, { colour = COLOURS.muted, align = "center", size, bold, halo } = {}) {
  pen.font = fontOf({ size, bold });
  pen.textAlign = align;
  pen.textBaseline = "middle";
  if (halo) {
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3 });
    pen.strokeText(text, x, y);
  }
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

export function stroke(pen, colour, width = 1, dashes = []) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

// A null point breaks the line.
export function trace(pen, points) {
  pen.beginPath();
  points.forEach((point, index) => {
    if (point && points[index - 1]) pen.lineTo(...point);
    else if (point) pen.moveTo(...point);
  });
}

export function polyline(pen, points, ...look) {
  trace(pen, points);
  stroke(pen, ...look);
}

export function circle(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

// The least of 1, 2, 5, 10, 20… that is at least `value`.
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((step) => step * power >= value) * power;
}

export function kindOf({ verdict, launched }) {
  if (launched) return verdict;
  return { rejected: "ghost", trusted: "stranger" }[verdict] ?? verdict;
}

export function colourOf(identity) {
  const kind = kindOf(identity);
  return COLOURS[kind === "ghost" ? "rejected" : kind] ?? COLOURS.muted;
}
