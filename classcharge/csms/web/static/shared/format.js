// Numbers and times as they are shown. Times are on the site's clock, wherever the browser is.

const LOCALE = "en-GB";
const NONE = "–";
const formats = new Map();
let zone = "UTC";

export function useZone(name) {
  zone = name;
}

function formatter(kind, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new kind(LOCALE, options));
  return formats.get(key);
}

function spelled(instant, options) {
  return formatter(Intl.DateTimeFormat, { timeZone: zone, hourCycle: "h23", ...options }).format(new Date(instant));
}

export function number(value, digits = 0) {
  if (value == null) return NONE;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return signed(value, digits, formatter(Intl.NumberFormat, options).format(Math.abs(value)));
}

function signed(value, digits, text) {
  return Number(value.toFixed(digits)) < 0 ? `−${text}` : text;
}

export const figure = (value) => number(value, Math.abs(value) < 99.95 ? 1 : 0);
const inUnit = (unit, spell) => (value) => (value == null ? NONE : `${spell(value)}\u00a0${unit}`);
export const kw = inUnit("kW", figure);
export const kwh = inUnit("kWh", figure);
export const amperes = inUnit("A", (value) => number(value, Number.isInteger(value) || value >= 100 ? 0 : 1));
export const count = (n, thing) => `${number(n)} ${thing}${n === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function money(value, currency, digits = 2) {
  if (value == null) return NONE;
  if (!/^[A-Z]{3}$/.test(currency)) return `${number(value, digits)} ${currency}`;
  const options = { style: "currency", currency, minimumFractionDigits: digits, maximumFractionDigits: digits };
  return signed(value, digits, formatter(Intl.NumberFormat, options).format(Math.abs(value)));
}

export const time = (instant) => spelled(instant, { hour: "2-digit", minute: "2-digit" });
export const seconds = (instant) => spelled(instant, { hour: "2-digit", minute: "2-digit", second: "2-digit" });
export const day = (instant) => spelled(instant, { weekday: "short", day: "numeric", month: "short" });
export const date = (instant) => spelled(instant, { day: "numeric", month: "short", year: "numeric" });
export const monthName = (month) => spelled(`${month}-15`, { month: "long", year: "numeric" });

/** YYYY-MM-DD. */
export function isoDay(instant) {
  return spelled(instant, { day: "2-digit", month: "2-digit", year: "numeric" }).split("/").reverse().join("-");
}

export function daysAfter(isoDate, days) {
  return new Date(Date.parse(isoDate) + days * 86_400_000).toISOString().slice(0, 10);
}

/** With as much of the date as is needed, seen from `now`. */
export function when(instant, now) {
  if (instant == null) return NONE;
  const [then, today] = [isoDay(instant), isoDay(now)];
  if (then === today) return time(instant);
  return `${then.slice(0, 4) === today.slice(0, 4) ? day(instant) : date(instant)}, ${time(instant)}`;
}

export function duration(start, end) {
  const minutes = Math.max(0, Math.round((Date.parse(end) - Date.parse(start)) / 60_000));
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
