// The people who charge.

import { h } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { select } from "../shared/widgets.js";
import { addDriver } from "./driver-forms.js";
import { importButton } from "./import-file.js";
import { empty, heading, loaded, pager, searchBox, table } from "./parts.js";
import { href, refine, withQuery } from "./route.js";
import { isAdmin, resource } from "./state.js";
import { cardStatus } from "./tokens.js";

/** @import { Driver } from "./driver-forms.js" */
/** @typedef {{ items: Driver[], next_cursor: string | null }} DriverPage */

/** @returns {string[]} */
export function groupNames() {
  /** @type {{ name: string }[]} */
  const groups = resource("groups", "groups").data?.items ?? [];
  return groups.map(({ name }) => name);
}

/** @param {Driver} driver */
function heldCards({ cards }) {
  return cards.map(({ card, status }) => status && h("div", card, " ", status !== "accepted" && cardStatus(status)));
}

/**
 * @param {DriverPage} page
 * @param {Record<string, string>} query
 */
function list({ items, next_cursor }, query) {
  /** @type {[string, (driver: Driver) => unknown, string][]} */
  const columns = [
    ["Name", ({ id, name }) => h("a.name", { href: href("drivers", id, query) }, name), "prose"],
    ["Reference", ({ reference }) => reference, "prose extra"],
    ["Group", ({ group }) => group, "prose"],
    ["Cards", heldCards, "prose"],
    ["Chargers", ({ chargers }) => (chargers ? count(chargers.length, "charger") : "All"), "extra"],
  ];
  return [
    table("Drivers", columns, items, (/** @type {Driver} */ { id }) => id),
    pager(query, next_cursor, ["Previous", "Next"]),
  ];
}

/** @param {{ query: Record<string, string> }} route */
export function drivers({ query }) {
  const { search, group, cursor } = query;
  const page = resource("drivers", withQuery("drivers", { search, group, cursor }));
  const groups = groupNames();
  const none =
    search || group
      ? empty("drivers", "No driver matches")
      : empty("drivers", "No drivers yet", "Add each person, or import a spreadsheet with a column titled name.");
  /** @param {{ target: HTMLSelectElement }} event */
  const onchange = ({ target }) => refine({ group: target.value });
  return [
    heading(
      "Drivers",
      page.data && count(page.data.total, "driver"),
      isAdmin() && [
        importButton("driver"),
        h("button.primary", { onclick: () => addDriver(groups) }, icon("plus"), "Add driver"),
      ],
    ),
    h(
      "div.row.toolbar",
      searchBox("Search name or card", "search", query),
      select({ "aria-label": "Group", onchange }, [["", "All groups"], ...groups.map((it) => [it, it])], group ?? ""),
    ),
    loaded(page, (/** @type {DriverPage} */ data) => (data.items.length ? list(data, query) : none)),
  ];
}
