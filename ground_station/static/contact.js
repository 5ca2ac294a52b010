// Whether the page is hearing from the station.

const OFFLINE_MS = 2000;

let heardMs = performance.now();

export function noteContact() {
  heardMs = performance.now();
}

export const silenceMs = () => performance.now() - heardMs;

export const isOffline = () => silenceMs() > OFFLINE_MS;
