// Requests to the station.

// The station refuses a command that is older than this, so none is sent after the page has given up.
const TIMEOUT_MS = 4000;

// The token arrives in the address's fragment. It is moved out of sight, and kept for a reload.
export function token() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) {
    sessionStorage.setItem("token", given.replace(/[^\w-]/g, ""));
    history.replaceState(null, "", location.pathname);
  }
  return sessionStorage.getItem("token") ?? "";
}

async function request(path, options) {
  const headers = { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" };
  const response = await fetch(path, { headers, ...options });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { isRefusal: true });
  return answer;
}

const post = (path, body, options) => request(path, { method: "POST", body: JSON.stringify(body), ...options });

const promptly = () => ({ signal: AbortSignal.timeout(TIMEOUT_MS) });

export const fetchView = () => request("page/view", promptly());

// It quotes the station's clock from the view on show. The drones' answers come with later views.
export const sendCommand = (command, { station_clock_s }) => post("api/command", { ...command, station_clock_s, wait: false }, promptly());

export const fetchGivenPlan = () => request("page/plan").catch(() => null);

export const previewPlan = (file) => post("page/plan", file);

export const sendAcknowledgement = (alarm) => post("api/acknowledge", alarm, promptly());

// A failure needs no message of its own: the page already says when the station is away.
export const sendControl = (change) => post("page/control", change).catch(() => {});
