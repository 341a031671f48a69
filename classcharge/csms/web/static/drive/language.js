// Texts, numbers and times in the first of the phone's languages that the page speaks. Times are on the site's clock.

import de from "./texts/de.js";
import en from "./texts/en.js";
import fr from "./texts/fr.js";
import it from "./texts/it.js";
import nl from "./texts/nl.js";

/** @typedef {keyof typeof en} TextKey */
/** @typedef {string | number} Instant ISO 8601, or milliseconds since the epoch. */

/** @type {Record<string, typeof en>} */
export const TEXTS = { en, de, fr, nl, it };

/** @param {string} tag such as de-CH */
const languageOf = (tag) => tag.split("-")[0].toLowerCase();

/** @param {string} tag Some browsers report tags that Intl refuses, such as en-US@posix. */
function isUsable(tag) {
  try {
    return languageOf(tag) in TEXTS && Intl.NumberFormat.supportedLocalesOf(tag).length > 0;
  } catch {
    return false;
  }
}

const locale = navigator.languages.find(isUsable) ?? "en-GB";
export const language = languageOf(locale);
let zone = "UTC";

/** @param {string} name The site's time zone. */
export function useZone(name) {
  zone = name;
}

/**
 * @param {TextKey} key
 * @param {Record<string, string>} values
 */
export function say(key, values = {}) {
  return TEXTS[language][key].replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

/** @param {number} value */
export function figure(value) {
  const digits = value < 99.95 ? 1 : 0;
  return value.toLocaleString(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** @param {number} value */
export const kw = (value) => `${figure(value)}\u00a0kW`;
/** @param {number} value */
export const kwh = (value) => `${figure(value)}\u00a0kWh`;
/**
 * @param {string} amount An exact decimal. None of its digits is dropped.
 * @param {string} currency
 */
export function money(amount, currency) {
  const digits = amount.split(".")[1]?.length ?? 0;
  const format = { minimumFractionDigits: digits === 1 ? 2 : digits, maximumFractionDigits: 6 };
  return `${Number(amount).toLocaleString(locale, format)}\u00a0${currency}`;
}

/** @param {number} number Monday is 1, as 1 January 2024 was. */
export const weekday = (number) => new Date(2024, 0, number).toLocaleDateString(locale, { weekday: "short" });
/** @param {number} number */
export const monthName = (number) => new Date(2024, number - 1).toLocaleDateString(locale, { month: "short" });
/** @param {number} ms Rounded up, as in "in 14 minutes". */
export const inMinutes = (ms) => new Intl.RelativeTimeFormat(locale).format(Math.ceil(ms / 60_000), "minute");

/** @param {Instant} instant */
export const time = (instant) => new Date(instant).toLocaleTimeString(locale, { timeZone: zone, timeStyle: "short" });

/** @param {string} isoDate YYYY-MM-DD */
export function day(isoDate) {
  return new Date(isoDate).toLocaleDateString(locale, {
    timeZone: "UTC",
    weekday: "short",
    day: "numeric",
    month: "short",
  });
}

/**
 * The date and the time as form fields hold them: YYYY-MM-DD and HH:MM.
 * @param {Instant} instant
 * @param {string} [timeZone]
 */
export function fieldsOf(instant, timeZone = zone) {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone, dateStyle: "short", timeStyle: "short" });
  const parts = Object.fromEntries(format.formatToParts(new Date(instant)).map(({ type, value }) => [type, value]));
  return { day: `${parts.year}-${parts.month}-${parts.day}`, time: `${parts.hour}:${parts.minute}` };
}

/**
 * With its day, unless that is the day of `now`.
 * @param {Instant} instant
 * @param {Instant} now
 */
export function when(instant, now) {
  const then = fieldsOf(instant).day;
  return then === fieldsOf(now).day ? time(instant) : `${day(then)}, ${time(instant)}`;
}

/** @param {Instant} now */
export function isPhoneOnSiteTime(now) {
  return fieldsOf(now).time === fieldsOf(now, new Intl.DateTimeFormat().resolvedOptions().timeZone).time;
}
