// Two tones, again and again, while a critical alarm waits. A browser allows sound only after a tap.

import { find, setText } from "./dom.js";

const REPEAT_MS = 2000;
const TONES_HZ = [880, 660];
const TONE_S = 0.18;

const button = find("#sound");
let audio = null;
let muted = null;
let soundedMs = -Infinity;

const isAllowed = () => audio?.state === "running";

function sound() {
  const volume = new GainNode(audio, { gain: 0.25 });
  volume.connect(audio.destination);
  TONES_HZ.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { frequency, type: "square" });
    tone.connect(volume);
    tone.start(audio.currentTime + index * TONE_S);
    tone.stop(audio.currentTime + (index + 1) * TONE_S);
  });
}

export function soundAlarm(source, isAlarming) {
  button.hidden = !["live", "demo"].includes(source);
  if (button.hidden) return;
  // The demo is quiet until asked.
  muted ??= source === "demo";
  setText(button, muted ? "Sound off" : isAllowed() ? "Sound on" : "Tap for sound");
  button.classList.toggle("caution", source === "live" && (muted || !isAllowed()));
  if (!isAlarming || muted || !isAllowed() || Date.now() - soundedMs < REPEAT_MS) return;
  soundedMs = Date.now();
  sound();
}

export function watchSound() {
  addEventListener("click", ({ target }) => {
    if (button.hidden) return;
    if (target === button) muted = !muted && isAllowed();
    if (muted) return;
    audio ??= new AudioContext();
    audio.resume();
  });
}
