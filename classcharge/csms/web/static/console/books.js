// What the pages for prices and months share. Amounts stay the decimal strings that the API sends.

import { h } from "../shared/dom.js";
import { date, time } from "../shared/format.js";
import { ask } from "./dialogs.js";
import { may } from "./state.js";

/**
 * @typedef {object} Amounts
 * @property {string} energy_kwh
 * @property {string} energy_amount
 * @property {string} session_fee
 * @property {string} idle_fee
 * @property {string} net
 * @property {string} tax
 * @property {string} total
 * @property {string} site_cost
 *
 * @typedef {Amounts & {sessions: number}} Sums
 * @typedef {Sums & {group: string | null}} GroupSums
 * @typedef {GroupSums & {driver_id: string | null, driver: string, reference: string}} DriverSums
 *
 * @typedef {object} MonthState
 * @property {string} month
 * @property {"running" | "open" | "closed" | "archived"} state
 * @property {string | null} closed_at
 * @property {string | null} closed_by
 *
 * @typedef {object} MonthFigures
 * @property {string} currency
 * @property {Sums} sums
 * @property {GroupSums[]} groups
 * @property {DriverSums[]} drivers
 * @property {number} to_review
 * @property {number} unpriced
 * @property {number} running
 *
 * @typedef {MonthState & MonthFigures} Month
 * @typedef {Record<string, string | undefined>} Query
 *
 * @typedef {object} Form
 * @property {string} title
 * @property {string} [text]
 * @property {unknown} [content]
 * @property {object[]} [fields]
 * @property {string} [button]
 * @property {(values: any) => unknown} submit
 * @property {string} done
 */

export const mayBill = () => may("bill");

/** `ask`, whose inferred type allows no fields. */
export const askFor = /** @type {(form: Form) => void} */ (/** @type {unknown} */ (ask));

/** The attributes of an input for an exact number. A decimal comma will do. */
export const DECIMAL = {
  inputmode: "decimal",
  pattern: "\\s*[0-9]+([.,][0-9]+)?\\s*",
  title: "A number such as 0.25, without a separator for thousands",
  autocomplete: "off",
};

/**
 * What was typed into such an input, as the API takes it.
 * @param {string | null} text
 */
export const typedDecimal = (text) => text?.trim().replace(",", ".") || null;

/** @param {string} amount */
export const isZero = (amount) => !/^[^E]*[1-9]/.test(amount);

/** @type {Map<string, Intl.NumberFormat>} */
const formats = new Map();

/**
 * Intl takes a string as an exact decimal, so nothing is rounded.
 * @param {string} amount
 * @param {Intl.NumberFormatOptions} options
 */
export function exact(amount, options = {}) {
  const key = JSON.stringify(options);
  const format = formats.get(key) ?? new Intl.NumberFormat("en-GB", { maximumFractionDigits: 6, ...options });
  formats.set(key, format);
  return format.format(/** @type {Intl.StringNumericLiteral} */ (amount)).replace("-", "−");
}

/** @param {string} amount */
export const exactKwh = (amount) => exact(amount, { minimumFractionDigits: 3 });

/**
 * @param {string} amount
 * @param {string} currency
 */
export function exactMoney(amount, currency) {
  if (/^[A-Z]{3}$/.test(currency)) return exact(amount, { style: "currency", currency });
  return `${exact(amount, { minimumFractionDigits: 2 })}\u00a0${currency}`;
}

/** @param {string} instant */
export const stamp = (instant) => `${date(instant)}, ${time(instant)}`;

/** @param {{driver_id: string | null, driver: string}} holder */
export const driverName = ({ driver_id, driver }) => (driver_id === null ? "No driver" : driver || driver_id);

/** @param {string | null} group */
export const groupName = (group) => group ?? "No group";

/**
 * Suggestions for the input whose `list` is this id.
 * @param {string} id
 * @param {string[]} values
 */
export function suggestions(id, values) {
  return h(
    "datalist",
    { id },
    values.map((value) => h("option", { value })),
  );
}
