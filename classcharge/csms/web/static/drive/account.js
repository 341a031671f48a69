// A driver's price, and their past sessions with what each cost.

import { h } from "../shared/dom.js";
import { kwh, money, monthName, say, weekday, when } from "./language.js";

/**
 * @typedef {object} Period
 * @property {number[]} days
 * @property {number[]} months
 * @property {string} start
 * @property {string} end
 * @property {string} price_per_kwh
 */
/**
 * @typedef {object} Price
 * @property {string} price_per_kwh
 * @property {Period[]} periods
 * @property {boolean} plus_site_cost
 * @property {string} margin_percent
 * @property {string} session_fee
 * @property {string} idle_fee_per_hour
 * @property {number} idle_grace_min
 * @property {string | null} idle_fee_max
 * @property {string} tax_percent
 * @property {boolean} tax_included
 */
/** @typedef {{session_id: number, started_at: string, charger_id: string, energy_kwh: string, total: string | null}} Past */
/** @typedef {{currency: string, now: string, price: Price | null, sessions: Past[], next_cursor: string | null}} Account */

/** @param {Period} period */
function hoursOf({ days, months, start, end }) {
  const parts = [months.length < 12 && months.map(monthName).join(", "), days.length < 7 && days.map(weekday).join(", ")];
  return [...parts, (start !== end || start !== "00:00:00") && `${start.slice(0, 5)}–${end.slice(0, 5)}`]
    .filter(Boolean)
    .join(" ");
}

/**
 * @param {Price} price
 * @param {string} currency
 */
function priceCard(price, currency) {
  /** @param {string} amount */
  const perKwh = (amount) => say("perKwh", { price: money(amount, currency) });
  const idle = { price: money(price.idle_fee_per_hour, currency), minutes: String(price.idle_grace_min) };
  const lines = [
    price.plus_site_cost && say("siteCost", { percent: price.margin_percent }),
    (!price.plus_site_cost || Number(price.price_per_kwh) > 0) && perKwh(price.price_per_kwh),
    ...price.periods.map((period) => `${hoursOf(period)}: ${perKwh(period.price_per_kwh)}`),
    Number(price.session_fee) > 0 && say("perSession", { price: money(price.session_fee, currency) }),
    Number(price.idle_fee_per_hour) > 0 && say("idleFee", idle),
    price.idle_fee_max && say("idleMost", { price: money(price.idle_fee_max, currency) }),
    Number(price.tax_percent) > 0 && say(price.tax_included ? "taxIncluded" : "taxAdded", { percent: price.tax_percent }),
  ];
  const items = lines.map((line) => line && h("li", line));
  return h("section.card.stack", { "data-key": "price" }, h("h2", say("yourPrice")), h("ul.plain", items));
}

/**
 * @param {Account} account
 * @param {() => void} showOlder
 */
function pastCard({ sessions, now, currency, next_cursor }, showOlder) {
  const rows = sessions.map((past) =>
    h(
      "li.past",
      h("span", when(past.started_at, now), h("span.soft.small", ` ${past.charger_id}`)),
      h("span", kwh(Number(past.energy_kwh))),
      past.total !== null && h("strong", money(past.total, currency)),
    ),
  );
  return h(
    "section.card.stack",
    { "data-key": "past" },
    h("h2", say("pastSessions")),
    h("ul.plain", rows),
    next_cursor && h("button.repeats", { onclick: showOlder }, say("older")),
  );
}

/**
 * @param {Account} account
 * @param {() => void} showOlder
 */
export function accountCards(account, showOlder) {
  return [
    account.price && priceCard(account.price, account.currency),
    account.sessions.length > 0 && pastCard(account, showOlder),
  ];
}
