// The clock, and the controls of a replay or the demo.

import { sendControl } from "./api.js";
import { clock, find, setText, utc } from "./dom.js";

const seek = find("#seek");
let controls = {};
let dragging = false;

function clockText(view) {
  const now = clock(view.state.time_s);
  if (view.source === "report") return `${view.name}, as it stood at its end`;
  if (view.source === "replay") return `${now} of ${clock(controls.duration_s)} · ${utc(view.unix_s)}`;
  if (view.source === "live") return `${now} · ${utc(view.unix_s).slice(-12)}`;
  const untilS = Math.ceil(controls.attack_s - view.state.time_s);
  return `${now} · ${controls.finished ? "finished" : untilS > 0 ? `attack in ${untilS} s` : "under attack"}`;
}

export function showPlayback(view) {
  controls = view.controls ?? {};
  setText(find("#source"), view.source);
  setText(find("#clock"), clockText(view));
  find("#replay").hidden = view.source !== "replay";
  find("#demo").hidden = view.source !== "demo";
  document.body.classList.toggle("seeking", Boolean(controls.seeking));
  find("#defence-on").ariaPressed = controls.defended;
  find("#defence-off").ariaPressed = !controls.defended;
  if (view.source !== "replay") return;
  seek.max = controls.duration_s;
  if (!dragging) seek.value = controls.position_s;
  if (document.activeElement !== find("#speed")) find("#speed").value = controls.speed;
  setText(find("#play"), controls.finished ? "Again" : controls.paused ? "Play" : "Pause");
}

export function watchPlayback() {
  const on = (selector, type, change) => find(selector).addEventListener(type, () => sendControl(change()));
  on("#defence-on", "click", () => ({ defended: true }));
  on("#defence-off", "click", () => ({ defended: false }));
  on("#restart", "click", () => ({ seek_s: 0 }));
  on("#play", "click", () => (controls.finished ? { seek_s: 0, paused: false } : { paused: !controls.paused }));
  on("#speed", "change", () => ({ speed: Number(find("#speed").value) }));
  // The duration is rounded, so the slider's far end asks for a little more.
  on("#seek", "input", () => ({ seek_s: seek.valueAsNumber + (seek.value === seek.max ? 1 : 0) }));
  seek.addEventListener("pointerdown", () => (dragging = true));
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (dragging = false));
}
