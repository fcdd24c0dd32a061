// The live table at "/". Text from events is only ever set as text.

/**
 * @typedef {object} Prediction
 * @property {number} seq
 * @property {string} device
 * @property {number} predicted_severity
 * @property {string} severity_label
 * @property {number[]} probabilities
 * @property {boolean} simulated
 * @property {{location: string, hour: number, weather: string}} input_summary
 * @property {{timestamp?: string}} event
 */

const MAX_ROWS = 100;
const RETRY_MS = 2000;
const PAINT_MS = 200;

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Prediction[]} */
let unpainted = [];

/** @param {Prediction} prediction */
function row(prediction) {
  const { input_summary: summary, event } = prediction;
  const tr = document.createElement("tr");
  tr.className = `severity-${prediction.predicted_severity}`;
  for (const text of [
    String(prediction.seq),
    event.timestamp?.slice(0, 19).replace("T", " ") ?? `hour ${summary.hour}`,
    summary.location,
    summary.weather,
    `${prediction.predicted_severity} ${prediction.severity_label}`,
    prediction.probabilities.map((chance) => Math.round(chance * 100)).join(", "),
    prediction.simulated ? `${prediction.device} (simulated)` : prediction.device,
  ]) {
    tr.insertCell().textContent = text;
  }
  return tr;
}

function paint() {
  const rows = element("rows");
  rows.prepend(...unpainted.splice(0).map(row).reverse());
  [...rows.children].slice(MAX_ROWS).forEach((old) => old.remove());
  element("empty").hidden = rows.children.length > 0;
}

function retry() {
  element("state").textContent = "Disconnected, trying again…";
  setTimeout(connect, RETRY_MS);
}

async function connect() {
  const token = sessionStorage.getItem("token");
  const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
  const response = await fetch(`api/streaming/latest?limit=${MAX_ROWS}`, { headers }).catch(() => null);
  if (response?.status === 401) {
    element("state").textContent = token ? "That token was refused" : "This node needs a token";
    element("login").hidden = false;
    return;
  }
  /** @type {{items: Prediction[], next: number} | null} */
  const latest = response?.ok ? await response.json().catch(() => null) : null;
  if (!latest) {
    retry();
    return;
  }
  element("rows").replaceChildren();
  unpainted = latest.items;

  const url = new URL(`ws?after=${latest.next}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  if (token) {
    url.searchParams.set("token", token);
  }
  const socket = new WebSocket(url);
  socket.onopen = () => (element("state").textContent = "Live");
  socket.onmessage = (message) => (unpainted = [...unpainted.slice(1 - MAX_ROWS), JSON.parse(message.data)]);
  socket.onclose = retry;
}

element("login").onsubmit = (submit) => {
  submit.preventDefault();
  sessionStorage.setItem("token", /** @type {HTMLInputElement} */ (element("token")).value.trim());
  element("login").hidden = true;
  connect();
};
setInterval(paint, PAINT_MS);
connect();
