// What drivers pay: each group's price in force, and those before and after it.

import { h } from "../shared/dom.js";
import { icon } from "../shared/icons.js";
import { notice } from "../shared/widgets.js";
import { askFor, exact, exactMoney, isZero, mayBill, stamp } from "./books.js";
import { badge, empty, heading, loaded, table } from "./parts.js";
import { DAYS, MONTHS, newPrice, ranges } from "./price-form.js";
import { api, resource } from "./state.js";
import { site } from "./typed-state.js";

/** @typedef {import("./price-form.js").Price} Price */

/** @param {string | null} group */
const whose = (group) => group ?? "Everyone else";

/**
 * @param {Price} price
 * @param {string} currency
 */
function energy({ price_per_kwh, periods, plus_site_cost, margin_percent }, currency) {
  const perKwh = `${exactMoney(price_per_kwh, currency)} per kWh`;
  const parts = plus_site_cost
    ? ["The site's cost", !isZero(margin_percent) && `${exact(margin_percent)} %`, !isZero(price_per_kwh) && perKwh]
    : [perKwh];
  const hours = periods.map(({ days, months, start, end, price_per_kwh: own }) => {
    const clock = start === end && start.startsWith("00:00") ? "all day" : `${start.slice(0, 5)}–${end.slice(0, 5)}`;
    const when = [ranges(months, MONTHS), ranges(days, DAYS), clock].filter(Boolean).join(" ");
    return h("div.small", `${plus_site_cost ? "+ " : ""}${exactMoney(own, currency)} `, h("span.soft", when));
  });
  return [h("div", parts.filter(Boolean).join(" + ")), hours];
}

/**
 * @param {Price} price
 * @param {string} currency
 */
function fees({ session_fee, idle_fee_per_hour, idle_grace_min, idle_fee_max }, currency) {
  const grace = idle_grace_min ? ` after ${idle_grace_min} min` : "";
  const most = idle_fee_max === null ? "" : `, at most ${exactMoney(idle_fee_max, currency)}`;
  return [
    !isZero(session_fee) && h("div", `${exactMoney(session_fee, currency)} per session`),
    !isZero(idle_fee_per_hour) && h("div", `${exactMoney(idle_fee_per_hour, currency)} per idle hour${grace}${most}`),
  ];
}

/** @param {Price} price */
function tax({ tax_percent, tax_included }) {
  return isZero(tax_percent) ? "No tax" : `${exact(tax_percent)} % tax ${tax_included ? "included" : "on top"}`;
}

/** @param {Price} price */
function standing({ in_force, valid_from }) {
  if (in_force) return badge("ok", "In force");
  return valid_from > site.status.now ? badge("waiting", "Planned") : h("span.soft.small", "Replaced");
}

/** @param {Price} price */
function remove({ id, group, valid_from }) {
  askFor({
    title: "Remove this price?",
    text: `${whose(group)}, from ${stamp(valid_from)}. Unless a closed month has used it, its sessions get the price that applies without it. To change a price from some day on, add a new one instead.`,
    button: "Remove",
    submit: () => api("DELETE", `prices/${encodeURIComponent(id)}`, undefined),
    done: "The price is removed.",
  });
}

/**
 * @param {string | null} group
 * @param {Price[]} history
 * @param {string} currency
 */
function groupPrices(group, history, currency) {
  /** @type {[string, (price: Price) => unknown, string][]} */
  const columns = [
    ["From", (price) => [h("div", stamp(price.valid_from)), standing(price)], "prose"],
    ["Energy", (price) => [energy(price, currency), h("div.brief.soft", fees(price, currency), tax(price))], "prose"],
    ["Fees", (price) => fees(price, currency), "prose extra"],
    ["Tax", tax, "prose extra"],
  ];
  /** @param {Price} price */
  const removal = (price) =>
    h("button.quiet", { onclick: () => remove(price), "aria-label": "Remove", title: "Remove" }, icon("close"));
  if (mayBill()) columns.push(["", removal, "number"]);
  /** @type {{name: string}[] | undefined} */
  const known = resource("groups", "groups", 30_000).data?.items;
  const isUnused = group !== null && known?.every(({ name }) => name !== group);
  const title = h("div.row", h("h2", whose(group)), isUnused && badge("warning", "No driver is in this group"));
  const change = () => newPrice(history.find((price) => price.in_force) ?? history[0], currency);
  return h(
    "section.stack.prices",
    { "data-key": `group ${group ?? ""}` },
    h("div.row.spread", title, mayBill() && h("button", { onclick: change }, "Change")),
    table(`Prices: ${whose(group)}`, columns, history, (/** @type {Price} */ { id }) => id),
  );
}

/** @param {{items: Price[], currency: string}} page */
function content({ items, currency }) {
  if (!items.length) return empty("prices", "No prices yet", "Until there is one, drivers pay nothing.");
  const groups = [...new Set(items.flatMap(({ group }) => group ?? []))].sort(new Intl.Collator("en").compare);
  const of = (/** @type {string | null} */ group) => items.filter((price) => price.group === group);
  return [
    !of(null).some((price) => price.in_force) &&
      notice("warning", "No price is in force for everyone else, so those without a group's price pay nothing."),
    [...groups, null].map((group) => of(group).length > 0 && groupPrices(group, of(group), currency)),
  ];
}

export function prices() {
  const page = resource("prices", "prices", 30_000);
  const add = () => newPrice(null, site.status.currency);
  return [
    heading(
      "Prices",
      "A session keeps the price that was in force when it started",
      mayBill() && h("button.primary", { onclick: add }, icon("plus"), "New price"),
    ),
    loaded(page, content),
  ];
}
