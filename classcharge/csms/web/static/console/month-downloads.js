// The dialog with a month's statements and totals.

import { h, render } from "../shared/dom.js";
import { monthName } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { field, notice, select } from "../shared/widgets.js";
import { show } from "./dialogs.js";

/** @typedef {{name: string, filter: {driver_id?: string, group?: string}}} Subject */

const SEPARATORS = [
  ["comma", "Commas and decimal points"],
  ["semicolon", "Semicolons and decimal commas"],
];

/**
 * @param {import("./books.js").Month} month
 * @param {Subject | null} subject Null for everyone.
 */
export function showDownloads({ month, state, closed_at }, subject) {
  const [isDriver, hasLines] = [subject?.filter.driver_id !== undefined, state !== "archived"];
  const onchange = () => render(list, rows());
  // Where the decimal mark is a comma, spreadsheets expect semicolons.
  const separator = select({ onchange }, SEPARATORS, (1.5).toLocaleString().includes(",") ? "semicolon" : "comma");
  const withCost = h("input", { type: "checkbox", checked: !isDriver, onchange });

  /** @type {(file: string, more: object) => string} */
  const address = (file, more) =>
    `api/v1/months/${month}/${file}?${new URLSearchParams({ ...subject?.filter, site_cost: withCost.checked, ...more })}`;
  /** @type {(title: string, ...links: unknown[]) => unknown} */
  const row = (title, ...links) => h("li.row.spread", h("span", title), h("div.row", links));
  /** @type {(title: string, name: string, more?: object) => unknown} */
  const files = (title, name, more = {}) => {
    /** @type {(text: string, href: string) => unknown} */
    const link = (text, href) =>
      h("a.button", { href, download: true, "aria-label": `${title} as ${text}` }, icon("download"), text);
    const csv = address(`${name}.csv`, { ...more, separator: separator.value });
    return row(title, link("CSV", csv), link("xlsx", address(`${name}.xlsx`, more)));
  };
  /** @param {"driver" | "group"} by */
  const sheets = (by) =>
    h("a.button", { href: address("statement.html", { by }), target: "_blank", rel: "noopener" }, `By ${by}`);
  const rows = () => [
    hasLines && row("To print", sheets("driver"), !isDriver && sheets("group")),
    hasLines && files("Lines", "statement"),
    hasLines && files("Totals by driver", "totals", { by: "driver" }),
    !isDriver && files("Totals by group", "totals", { by: "group" }),
    hasLines && files("Totals by tax rate", "totals", { by: "tax" }),
  ];
  const list = h("ul.stack", rows());
  show(
    `${monthName(month)}, ${subject?.name ?? "everyone"}`,
    !closed_at && notice("warning", "The month is not closed, so these are marked as provisional."),
    list,
    h("label.row", withCost, "With the site's cost"),
    field("CSV", separator, null),
  );
}
