// Requests to the station.

const VIEW_TIMEOUT_MS = 4000;

// The token arrives in the address's fragment. It is moved out of sight, and kept for a reload.
function token() {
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
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

const post = (path, body) => request(path, { method: "POST", body: JSON.stringify(body) });

export const fetchView = () => request("page/view", { signal: AbortSignal.timeout(VIEW_TIMEOUT_MS) });

export const sendCommand = (command) => post("api/command", command);

export const fetchGivenPlan = () => request("page/plan").catch(() => null);

export const previewPlan = (file) => post("page/plan", file);

// If it fails, the alarm stays on the page as it was.
export const sendAcknowledgement = (alarm) => post("api/acknowledge", alarm).catch(() => {});

// A failure needs no message of its own: the page already says when the station is away.
export const sendControl = (change) => post("page/control", change).catch(() => {});
