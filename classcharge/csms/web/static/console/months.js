// A month's sums, its review and its closing.

import { h } from "../shared/dom.js";
import { count, monthName, number } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { notice, select } from "../shared/widgets.js";
import { askFor, driverName, exactKwh, exactMoney, groupName, mayBill, stamp } from "./books.js";
import { showDownloads } from "./month-downloads.js";
import { review } from "./month-review.js";
import { empty, facts, heading, loaded, pager, searchBox, segments, table } from "./parts.js";
import { href, refine } from "./route.js";
import { api, resource } from "./state.js";

/**
 * @typedef {import("./books.js").Month} Month
 * @typedef {import("./books.js").MonthState} MonthState
 * @typedef {import("./books.js").Query} Query
 * @typedef {import("./books.js").GroupSums} GroupSums
 * @typedef {import("./books.js").DriverSums} DriverSums
 */

const TABS = [
  ["", "Review"],
  ["drivers", "Drivers"],
  ["groups", "Groups"],
];
const DRIVERS_ON_A_PAGE = 50;

/** @param {Month} month */
function close({ month, sums, currency, to_review, unpriced, running }) {
  const figures = facts([
    ["Total", h("strong", exactMoney(sums.total, currency))],
    ["Sessions", number(sums.sessions)],
    ["Flagged, not reviewed", number(to_review)],
    ["Without a price", unpriced ? `${number(unpriced)}, which cost nothing` : "0"],
    ["Still running", running ? `${number(running)}, to be billed in a later month` : "0"],
  ]);
  askFor({
    title: `Close ${monthName(month)}?`,
    text: "This cannot be undone. Its figures never change again, and a later correction goes into the next month.",
    content: figures,
    button: "Close the month",
    submit: async () => {
      refine({ month }); // Otherwise the page would turn to the next month that is open.
      await api("POST", `months/${month}/close`, { total: sums.total });
    },
    done: `${monthName(month)} is closed.`,
  });
}

/** @param {Month} month */
function standing({ state, closed_at, closed_by }) {
  if (!closed_at) return state === "running" ? "Provisional: the month is not over" : "Provisional until it is closed";
  return `Closed on ${stamp(closed_at)} by ${closed_by}`;
}

/** @param {Month} month */
function notices({ state, closed_at, unpriced, running }) {
  const prices = h("a", { href: href("prices", null, {}) }, "Prices");
  return [
    state === "archived" && notice("warning", "This month is archived. Its lines are gone, and the sums are left."),
    !closed_at &&
      unpriced > 0 &&
      notice("warning", `No price applies to ${count(unpriced, "session")}. See `, prices, "."),
    state === "open" &&
      running > 0 &&
      notice("warning", `${count(running, "session")} still running, and not in these sums.`),
  ];
}

/** @param {Month} month */
function sumsCard({ sums, currency }) {
  const figures = [
    ["Total", exactMoney(sums.total, currency)],
    ["Tax", exactMoney(sums.tax, currency)],
    ["Net", exactMoney(sums.net, currency)],
    ["The site's cost", exactMoney(sums.site_cost, currency)],
    ["kWh", exactKwh(sums.energy_kwh)],
    ["Sessions", number(sums.sessions)],
  ];
  return h(
    "section.card",
    { "aria-label": "Sums" },
    h(
      "dl.readings.sums",
      figures.map(([term, value]) => h("div", h("dt", term), h("dd", value))),
    ),
  );
}

/**
 * The columns that follow a driver's or a group's name.
 * @template {GroupSums} Row
 * @param {Month} month
 * @param {(row: Row) => import("./month-downloads.js").Subject} subjectOf
 * @returns {[string, (row: Row) => unknown, string][]}
 */
function sumColumns(month, subjectOf) {
  /** @type {(key: "net" | "tax" | "total" | "site_cost") => (row: Row) => string} */
  const amount = (key) => (row) => exactMoney(row[key], month.currency);
  /** @param {Row} row */
  const download = (row) => {
    const subject = subjectOf(row);
    const label = `Statement for ${subject.name}`;
    const onclick = () => showDownloads(month, subject);
    return h("button.quiet", { onclick, "aria-label": label, title: label }, icon("download"));
  };
  return [
    ["Sessions", ({ sessions }) => number(sessions), "number extra"],
    ["kWh", ({ energy_kwh }) => exactKwh(energy_kwh), "number extra"],
    ["Net", amount("net"), "number extra"],
    ["Tax", amount("tax"), "number extra"],
    ["Total", amount("total"), "number name"],
    ["Site's cost", amount("site_cost"), "number"],
    ["", download, "number"],
  ];
}

/**
 * A name that leads to its lines. An empty filter cannot stand in the address, so `only` has its key in front.
 * @param {Month} month
 * @param {string} name
 * @param {string} only
 */
function linesLink({ month, state }, name, only) {
  return state === "archived" ? name : h("a.name", { href: href("months", null, { month, only }) }, name);
}

/** @param {Month} month */
function groups(month) {
  /** @param {GroupSums} row */
  const subjectOf = ({ group }) => ({ name: groupName(group), filter: { group: group ?? "" } });
  /** @param {GroupSums} row */
  const name = ({ group }) => linesLink(month, groupName(group), `group:${group ?? ""}`);
  return table("Groups", [["Group", name, "prose"], ...sumColumns(month, subjectOf)], month.groups, null);
}

/**
 * @param {Month} month
 * @param {Query} query
 */
function drivers(month, query) {
  const wanted = query.search?.trim().toLowerCase() ?? "";
  const found = month.drivers.filter((row) => `${driverName(row)} ${row.reference}`.toLowerCase().includes(wanted));
  const first = Number(query.cursor) || 0;
  const next = first + DRIVERS_ON_A_PAGE;
  /** @param {DriverSums} row */
  const subjectOf = (row) => ({ name: driverName(row), filter: { driver_id: row.driver_id ?? "" } });
  /** @type {[string, (row: DriverSums) => unknown, string][]} */
  const columns = [
    ["Driver", (row) => linesLink(month, driverName(row), `driver_id:${row.driver_id ?? ""}`), "prose"],
    ["Reference", ({ reference }) => reference, "prose extra"],
    ["Group", ({ group }) => group, "prose extra"],
    ...sumColumns(month, subjectOf),
  ];
  return [
    h("div.row.toolbar", searchBox("Name or reference", "search", query)),
    found.length ? table("Drivers", columns, found.slice(first, next), null) : empty("months", "No driver matches"),
    pager(query, next < found.length ? String(next) : null, ["Previous", "Next"]),
  ];
}

/**
 * @param {Month} month
 * @param {Query} query
 */
function content(month, query) {
  if (!month.groups.length) return [notices(month), empty("months", "No session has ended in this month")];
  if (month.state === "archived") return [notices(month), sumsCard(month), groups(month)];
  const tab = TABS.find(([name]) => name === query.tab)?.[0] ?? "";
  const waiting = month.to_review > 0 && h("span.count.is-warning", month.to_review, h("span.unseen", " to review"));
  const tabs = TABS.map(([name, title]) => [name, title, name === "" && waiting]);
  const choose = (/** @type {string} */ name) => refine({ tab: name, only: null, search: null });
  return [
    notices(month),
    sumsCard(month),
    segments("View", tabs, tab, choose, "tabs"),
    h(
      "div.stack",
      { "data-key": `tab ${tab}` },
      tab === "groups" ? groups(month) : (tab ? drivers : review)(month, query),
    ),
  ];
}

/**
 * It opens on the newest month that waits to be closed, unless a later one is closed already.
 * @param {MonthState[]} all
 * @param {Query} query
 */
function chosenMonth(all, query) {
  const lastOver = all.find(({ state }) => state !== "running");
  return all.find(({ month }) => month === query.month) ?? (lastOver?.state === "open" ? lastOver : all[0]);
}

/** @param {{query: Query}} route */
export function months({ query }) {
  const list = resource("months", "months", 60_000);
  if (!list.data) return [heading("Months", null), loaded(list, () => null)];
  /** @type {MonthState[]} */
  const all = list.data.items;
  const chosen = chosenMonth(all, query).month;
  const page = resource(`month ${chosen}`, `months/${chosen}`, 60_000);
  /** @type {Month | null} */
  const month = page.data;
  const choices = all.map(({ month, state }) => [month, `${monthName(month)}, ${state}`]);
  /** @param {{target: HTMLSelectElement}} event */
  const onchange = ({ target }) => refine({ month: target.value, only: null });
  return [
    heading(
      "Months",
      month && standing(month),
      select({ "aria-label": "Month", onchange }, choices, chosen),
      month && h("button", { onclick: () => showDownloads(month, null) }, icon("download"), "Statements"),
      month?.state === "open" && mayBill() && h("button.primary", { onclick: () => close(month) }, "Close month"),
    ),
    loaded(page, (/** @type {Month} */ data) => content(data, query)),
  ];
}
