// Polls the controller, and holds the API token. The token lives in one variable and goes into one header.

import { find } from "./dom.js";
import { render } from "./views.js";

/** @typedef {import("./types.js").Overview} Overview */

const PERIOD_MS = 1000;
const PATIENCE_MS = 8000;

let token = "";
/** @type {?{overview: Overview, when: Date}} */
let last = null;
/** The poll under way. @type {AbortController} */
let current = new AbortController();
let timer = 0;

/**
 * There is one timer: for giving up on the poll under way, or for starting the next.
 * @type {(milliseconds: number, action: () => void) => void}
 */
function after(milliseconds, action) {
  clearTimeout(timer);
  timer = setTimeout(action, milliseconds);
}

/**
 * The overview, or null if the token is refused.
 * @type {(signal: AbortSignal) => Promise<?Overview>}
 */
async function ask(signal) {
  const response = token
    ? await fetch("v1/dashboard", { signal, headers: { Authorization: `Bearer ${token}` } })
    : await fetch("dashboard/overview", { signal });
  if (token && response.status === 401) return null;
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

/** @type {(reached: boolean) => void} */
function sayWhether(reached) {
  const since = last ? ` The figures below are from ${last.when.toLocaleTimeString()}.` : "";
  const text = reached ? "" : `The controller is unreachable. This page keeps trying.${since}`;
  const banner = find("#unreachable");
  // A screen reader would read the alert out again at each change.
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = reached;
  find("#uptime").hidden = !reached;
  find("main").classList.toggle("stale", !reached);
}

/** Polls now, in place of any poll under way or to come. A tab that nobody sees stops polling. */
async function poll() {
  current.abort();
  const mine = new AbortController();
  current = mine;
  after(PATIENCE_MS, () => mine.abort());
  const overview = await ask(mine.signal).catch(() => undefined);
  if (mine !== current) return;
  after(PERIOD_MS, () => document.hidden || poll());
  sayWhether(overview !== undefined);
  if (overview === null) {
    useToken("", true);
  } else if (overview) {
    last = { overview, when: new Date() };
    render(overview);
  }
}

function redraw() {
  if (last) render(last.overview);
}

/** @type {(entered: string, refused: boolean) => void} */
function useToken(entered, refused) {
  token = entered;
  find("#refused").hidden = !refused;
  find("#unlock").hidden = token !== "";
  find("#lock").hidden = token === "";
  // Names go at once, even if the controller never answers again.
  if (last) delete last.overview.names;
  redraw();
  poll();
}

find("#unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  const field = /** @type {HTMLInputElement} */ (find("#token"));
  const entered = field.value.trim();
  field.value = "";
  // `fetch` would throw on what a header cannot hold, and that would look like an outage.
  const fitsHeader = /^[!-~]{1,512}$/.test(entered);
  useToken(fitsHeader ? entered : "", !fitsHeader);
});
find("#lock").addEventListener("click", () => useToken("", false));
document.addEventListener("visibilitychange", () => document.hidden || poll());
window.addEventListener("resize", redraw);
poll();
