// The form for a new price.

import { h } from "../shared/dom.js";
import { icon } from "../shared/icons.js";
import { field, select } from "../shared/widgets.js";
import { askFor, DECIMAL, exact, isZero, suggestions, typedDecimal } from "./books.js";
import { act } from "./dialogs.js";
import { api } from "./state.js";

/**
 * @typedef {{days: number[], months: number[], start: string, end: string, price_per_kwh: string}} Period
 *
 * @typedef {object} Price
 * @property {string} id
 * @property {string | null} group
 * @property {string} valid_from
 * @property {boolean} in_force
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

export const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const KINDS = [
  ["fixed", "Fixed"],
  ["periods", "By time of day"],
  ["cost", "The site's cost plus a margin"],
];
const AMOUNTS = ["price_per_kwh", "margin_percent", "session_fee", "idle_fee_per_hour", "idle_fee_max", "tax_percent"];
/** @type {Period} */
const USUAL_PERIOD = { days: [1, 2, 3, 4, 5], months: [], start: "08:00", end: "18:00", price_per_kwh: "" };

/**
 * As in "Mon–Wed, Sat", which the API reads too. Empty for all.
 * @param {number[]} members Counted from 1.
 * @param {string[]} names
 */
export function ranges(members, names) {
  if (members.length === names.length) return "";
  const runs = names.map((name, index) => (members.includes(index + 1) ? name : "|")).join(" ");
  return (runs.match(/\w[^|]*\w/g) ?? []).map((run) => run.replace(/ (.* )?/, "–")).join(", ");
}

/**
 * @param {string} name
 * @param {string | null | undefined} value
 * @param {object} more
 */
function decimalInput(name, value, more = {}) {
  const digits = { useGrouping: false, minimumFractionDigits: /\.(\d{1,6})$/.exec(value ?? "")?.[1].length };
  return h("input", { name, ...DECIMAL, value: value && exact(value, digits), ...more });
}

/** @param {Period} period */
function periodRow({ days, months, start, end, price_per_kwh }) {
  /** @type {(name: string, value: string) => unknown} */
  const clock = (name, value) =>
    h("input", { name, type: "time", step: 900, required: true, value: value.slice(0, 5) });
  const remove = { type: "button", "aria-label": "Remove these hours", onclick: () => row.remove() };
  /** @type {Element} */
  const row = h(
    "div.period",
    field("Days", h("input", { name: "days", value: ranges(days, DAYS), placeholder: "Every day" }), null),
    field("Months", h("input", { name: "months", value: ranges(months, MONTHS), placeholder: "All year" }), null),
    h("button.quiet", remove, icon("close")),
    field("From", clock("start", start), null),
    field("Until", clock("end", end), null),
    field("Per kWh", decimalInput("period_price", price_per_kwh, { required: true }), null),
  );
  return row;
}

/**
 * What does not belong to the chosen kind is disabled, and so neither shown nor sent.
 * @param {Price | null} like
 * @param {string} currency
 */
function energyFields(like, currency) {
  const periods = h("div.stack", (like?.periods.length ? like.periods : [USUAL_PERIOD]).map(periodRow));
  const add = h("button", { type: "button", onclick: () => periods.append(periodRow(USUAL_PERIOD)) }, "Add hours");
  const hint = h("small.soft", "Where hours overlap, the last count.");
  const hours = h("fieldset.stack.wide", periods, h("div.row.spread", hint, add));
  const margin = h(
    "fieldset",
    field("Margin, %", decimalInput("margin_percent", unlessZero(like?.margin_percent)), null),
  );
  const [label, rate] = [h("span"), decimalInput("price_per_kwh", like?.price_per_kwh)];
  /** @param {string} kind */
  const choose = (kind) => {
    // A margin can have hours too, but only through the API. Such a price keeps them here.
    hours.disabled = kind !== "periods" && !(kind === "cost" && like?.plus_site_cost && like.periods.length);
    margin.disabled = kind !== "cost";
    rate.required = kind !== "cost";
    const name = kind === "cost" ? "Margin per kWh" : kind === "fixed" ? "Price per kWh" : "Per kWh at other times";
    label.textContent = `${name}, ${currency}`;
  };
  const first = like?.plus_site_cost ? "cost" : like?.periods.length ? "periods" : "fixed";
  choose(first);
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => choose(target.value);
  return [
    field("Energy", select({ name: "kind", onchange }, KINDS, first), null),
    field(label, rate, null),
    margin,
    hours,
  ];
}

/** @param {string | undefined} amount */
const unlessZero = (amount) => (amount && !isZero(amount) ? amount : null);

/**
 * @param {Price | null} like
 * @param {string} currency
 */
function feeFields(like, currency) {
  const grace = { name: "idle_grace_min", type: "number", min: 0, value: like?.idle_grace_min || null };
  const ways = [
    ["", "Comes on top"],
    ["included", "Is included in the prices"],
  ];
  return [
    field(`Fee per session, ${currency}`, decimalInput("session_fee", unlessZero(like?.session_fee)), null),
    field(
      `Idle fee per hour, ${currency}`,
      decimalInput("idle_fee_per_hour", unlessZero(like?.idle_fee_per_hour)),
      null,
    ),
    field("Free idle minutes", h("input", grace), "From when the car has had enough."),
    field(`Highest idle fee, ${currency}`, decimalInput("idle_fee_max", like?.idle_fee_max), "For one session."),
    field("Tax, %", decimalInput("tax_percent", unlessZero(like?.tax_percent)), null),
    field("The tax", select({ name: "tax_included" }, ways, like?.tax_included ? "included" : ""), null),
  ];
}

/** @param {FormData} form */
function bodyOf(form) {
  /** @type {(name: string, index?: number) => string | null} */
  const text = (name, index = 0) => String(form.getAll(name)[index] ?? "").trim() || null;
  const periods = form.getAll("start").map((start, index) => ({
    days: text("days", index) ?? undefined,
    months: text("months", index) ?? undefined,
    start,
    end: text("end", index),
    price_per_kwh: typedDecimal(text("period_price", index)),
  }));
  return {
    ...Object.fromEntries(AMOUNTS.map((name) => [name, typedDecimal(text(name)) ?? undefined])),
    group: text("group"),
    valid_from: text("valid_from"),
    periods,
    plus_site_cost: text("kind") === "cost",
    idle_grace_min: text("idle_grace_min") ?? undefined,
    tax_included: text("tax_included") !== null,
  };
}

/**
 * @param {Price | null} like It fills the form.
 * @param {string} currency
 */
export function newPrice(like, currency) {
  return act(async () => {
    /** @type {{items: {name: string}[]}} */
    const groups = await api("GET", "groups", undefined);
    const names = groups.items.map(({ name }) => name);
    const group = h("input", {
      name: "group",
      list: "groups",
      value: like?.group,
      placeholder: "Everyone else",
      autocomplete: "off",
    });
    const content = h(
      "div.fields.many",
      field("Group", group, "Empty for all who have no group's price."),
      field(
        "Valid from",
        h("input", { name: "valid_from", type: "datetime-local" }),
        "On the site's clock. Empty for now.",
      ),
      energyFields(like, currency),
      h("hr.wide"),
      feeFields(like, currency),
      suggestions("groups", names),
    );
    const submit = () => api("POST", "prices", bodyOf(new FormData(group.form)));
    askFor({ title: "New price", content, submit, done: "The price is saved." });
  }, null);
}
