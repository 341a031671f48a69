// What the console knows. Pages are functions of this, and are drawn again whenever it changes.

import { useZone } from "../shared/format.js";
import { request } from "../shared/request.js";

const RETRY_MS = 2000;
const SILENCE_MS = 20_000;

export const state = {
  /** undefined until known, null while logged out. */
  role: undefined,
  permissions: [],
  /** null for a token or an API key. */
  user: null,
  connected: true,
  status: null,
  chargers: new Map(),
  circuits: [],
  alarms: [],
};

const resources = new Map();
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
let draw = () => {};
let frame = 0;
let stream = null;
let timer = 0;

/** Whether the caller has a permission: look, operate, bill or administer. */
export const may = (permission) => state.permissions.includes(permission);

/** Whether the caller may run the site, as administrators and operators do. */
export const isAdmin = () => may("operate");

export function drawWith(drawing) {
  draw = drawing;
}

export function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    for (const entry of resources.values()) entry.used = false;
    draw();
    for (const [name, entry] of resources) if (!entry.used) resources.delete(name);
  });
}

export async function api(method, path, body) {
  try {
    return await request(method, path, body);
  } catch (error) {
    if (error.status === 401) setLogin(null);
    throw error;
  } finally {
    if (method !== "GET") {
      for (const entry of resources.values()) entry.at = -Infinity;
      redraw();
    }
  }
}

/** The latest `data` and `error` of a path, read again every so often while a page asks for it under this name. */
export function resource(name, path, everyMs = 5000) {
  if (!resources.has(name)) resources.set(name, { data: null, error: null });
  const entry = resources.get(name);
  entry.used = true;
  if (entry.path !== path || (!entry.loading && performance.now() - entry.at >= everyMs)) {
    Object.assign(entry, { path, loading: true, at: performance.now() });
    const settle = (outcome) => {
      if (entry.path === path) Object.assign(entry, outcome, { loading: false });
      redraw();
    };
    const failed = (error) => settle({ error, at: performance.now() - everyMs + RETRY_MS });
    api("GET", path).then((data) => settle({ data, error: null }), failed);
  }
  return entry;
}

/** Takes an answer of /login, or null. */
export function setLogin(login) {
  if (login?.role !== state.role) resources.clear();
  Object.assign(state, login ?? { role: null, permissions: [], user: null });
  if (!login) Object.assign(state, { status: null, chargers: new Map(), circuits: [], alarms: [] });
  listen();
  redraw();
}

export async function checkLogin() {
  try {
    setLogin(await api("GET", "login"));
  } catch (error) {
    if (error.status !== 401) lost();
  }
}

function lost() {
  stream?.close();
  state.connected = false;
  later(checkLogin, RETRY_MS);
  redraw();
}

function later(work, delayMs) {
  clearTimeout(timer);
  timer = setTimeout(work, delayMs);
}

// A browser keeps only six connections to a host, so a hidden tab gives up its stream.
function listen() {
  stream?.close();
  clearTimeout(timer);
  if (!state.role || document.hidden) return;
  stream = new EventSource("api/v1/events");
  stream.onerror = lost;
  later(lost, SILENCE_MS);
  const on = (name, take) => stream.addEventListener(name, (event) => take(JSON.parse(event.data)));
  on("alarms", ({ items }) => (state.alarms = items));
  on("circuits", ({ items }) => (state.circuits = items));
  on("chargers", takeChargers);
  on("status", (status) => {
    Object.assign(state, { status, connected: true });
    useZone(status.timezone);
    later(lost, SILENCE_MS);
    redraw();
  });
}

function takeChargers({ items, removed, complete }) {
  if (complete) state.chargers.clear();
  const before = state.chargers.size;
  for (const charger of items) state.chargers.set(charger.id, charger);
  if (state.chargers.size > before) state.chargers = new Map([...state.chargers].sort(([a], [b]) => inOrder(a, b)));
  for (const id of removed) state.chargers.delete(id);
}

/** Every connector, with its `charger` and its `name`. */
export function connectors(chargers = state.chargers.values()) {
  return [...chargers].flatMap((charger) =>
    charger.connectors.map((connector) => ({
      ...connector,
      charger,
      name: charger.connectors.length > 1 ? `${charger.id}/${connector.id}` : charger.id,
    })),
  );
}

document.addEventListener("visibilitychange", () => state.role && listen());
