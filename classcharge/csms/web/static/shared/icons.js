import { h } from "./dom.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const PATHS = {
  charging: "M13.5 2.5 5 13.5h6l-.5 8L19 10.5h-6z",
  waiting: `${RING}M12 7.5V12l3 2`,
  paused: "M8.5 5v14M15.5 5v14",
  full: "M4.5 12.5l5 5 10-11",
  plugged: "M9 3v5M15 3v5M6 8h12v3a6 6 0 0 1-12 0zM12 17v4",
  free: "M12 6.5a5.5 5.5 0 1 0 0 11 5.5 5.5 0 0 0 0-11z",
  unavailable: `${RING}M5.8 5.8l12.4 12.4`,
  fault: "M12 3.5 2.5 20h19zM12 10v4.5M12 17.2v.1",
  offline: "M6 6l12 12M18 6 6 18",
  ok: `${RING}M8 12.3l2.8 2.7L16 9.5`,
  critical: "M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3zM12 7.5v5.5M12 16.3v.1",
  overview: "M3 13h4l2.5-7 5 12 2.5-5h4",
  chargers: "M4 4h6.5v6.5H4zM13.5 4H20v6.5h-6.5zM4 13.5h6.5V20H4zM13.5 13.5H20V20h-6.5z",
  circuits: "M9 3h6v5H9zM12 8v4M6 16v-4h12v4M3 16h6v5H3zM15 16h6v5h-6z",
  list: "M8.5 6H20M8.5 12H20M8.5 18H20M4 6h.1M4 12h.1M4 18h.1",
  tokens: "M3 6.5h18v12H3zM3 10.5h18M6.5 15h4",
  upstream: "M8 20V4M4 8l4-4 4 4M16 4v16M12 16l4 4 4-4",
  audit: "M6 3h8l4 4v14H6zM9.5 12h5M9.5 16h5",
  alarms: "M4 17h16l-2-3v-4a6 6 0 0 0-12 0v4zM10 20.5h4",
  building: "M5 21V4h10v17M15 10h4v11M3 21h18M8.5 8h3M8.5 12h3M8.5 16h3",
  grid: "M8 21l4-18 4 18M5 8h14M6.5 13h11M9.7 13l5.5 5",
  sun: "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4",
  battery: "M3 7.5h15.5v9H3zM21.5 11v2M6.5 10.5v3M10 10.5v3",
  car: "M3 17v-4l2.5-6.5h13L21 13v4zM3.5 12.5h17M6 17v2M18 17v2",
  flag: "M5 21V4h13l-3 4.5 3 4.5H5",
  download: "M12 4v11M7.5 11l4.5 4.5 4.5-4.5M5 20h14",
  upload: "M12 16V5M7.5 9 12 4.5 16.5 9M5 20h14",
  plus: "M12 5v14M5 12h14",
  qr: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h2.5v2.5M20 14v6h-6",
  people: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4.5 20.5a7.5 5.5 0 0 1 15 0",
  key: "M7.5 8.5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM11 12h10v3.5M17 12v2.5",
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4-4 4",
};
const ALIASES = { warning: "fault", close: "offline", sessions: "list" };

export function icon(name) {
  const path = h("path", { d: PATHS[ALIASES[name] ?? name] });
  return h(`svg.icon.icon-${name}`, { viewBox: "0 0 24 24", "aria-hidden": true }, path);
}
