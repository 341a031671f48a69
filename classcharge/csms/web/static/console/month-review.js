// A month's lines in the order for a review, and the dialog that corrects a session.

import { h, render } from "../shared/dom.js";
import { monthName } from "../shared/format.js";
import { notice } from "../shared/widgets.js";
import {
  askFor,
  DECIMAL,
  driverName,
  exact,
  exactKwh,
  exactMoney,
  groupName,
  isZero,
  mayBill,
  stamp,
  suggestions,
  typedDecimal,
} from "./books.js";
import { act, show } from "./dialogs.js";
import { badge, facts, loaded, pager, table } from "./parts.js";
import { href, refine, withQuery } from "./route.js";
import { api, resource } from "./state.js";

/**
 * @typedef {object} LineFacts
 * @property {"session" | "late" | "reversal" | "corrected"} kind
 * @property {string | null} corrects
 * @property {number} session_id
 * @property {string} started_at
 * @property {string} charger_id
 * @property {number | null} connector_id
 * @property {string | null} start_register_kwh
 * @property {string | null} stop_register_kwh
 * @property {string | null} driver_id
 * @property {string} driver
 * @property {string | null} group
 * @property {string | null} price_id
 * @property {number} idle_min
 * @property {string[]} flags
 * @property {boolean} to_review
 * @property {string} reason
 *
 * @typedef {import("./books.js").Amounts & LineFacts} Line
 *
 * @typedef {object} Correction
 * @property {string} at
 * @property {string} by
 * @property {string} reason
 * @property {string | null} energy_kwh
 * @property {string | null} driver_id
 * @property {boolean} no_idle_fee
 * @property {boolean} free
 *
 * @typedef {{currency: string, line: Line, billed_in: string | null, corrections: Correction[]}} Bill
 * @typedef {{id: string, name: string, reference: string}} Driver
 * @typedef {Map<string, string>} Meanings
 */

const LINES_ON_A_PAGE = 50;

/** @type {(id: number, decision: object) => Promise<unknown>} */
const decide = (id, decision) => api("POST", `sessions/${id}/corrections`, decision);

/** @param {Line} line */
const connector = ({ charger_id, connector_id }) => `${charger_id}/${connector_id ?? "?"}`;

/** @param {Correction} correction */
function earlierCorrection({ at, by, reason, energy_kwh, driver_id, no_idle_fee, free }) {
  const changes = [
    energy_kwh !== null && `${exactKwh(energy_kwh)} kWh`,
    driver_id && "another driver",
    no_idle_fee && "no idle fee",
    free && "free",
  ];
  const what = changes.filter(Boolean).join(", ") || "as reported";
  return h("li", h("div", h("p", reason), h("p.soft.small", `${stamp(at)} by ${by}: ${what}`)));
}

/**
 * @param {Bill} bill
 * @param {Meanings} meanings
 */
function billFacts({ line, currency, corrections }, meanings) {
  const readings = [line.start_register_kwh, line.stop_register_kwh].map((kwh) => (kwh ? exactKwh(kwh) : "?"));
  /** @param {string} amount */
  const fee = (amount) => !isZero(amount) && exactMoney(amount, currency);
  return [
    line.flags.map((flag) => notice("warning", meanings.get(flag) ?? flag)),
    facts([
      ["Started", `${stamp(line.started_at)} on ${connector(line)}`],
      ["Driver", [driverName(line), line.group].filter(Boolean).join(", ")],
      ["Meter", `${readings.join(" to ")} kWh`],
      ["Energy", `${exactKwh(line.energy_kwh)} kWh for ${exactMoney(line.energy_amount, currency)}`],
      ["Session fee", fee(line.session_fee)],
      ["Idle fee", fee(line.idle_fee) && `${line.idle_min} min for ${fee(line.idle_fee)}`],
      ["Total with tax", exactMoney(line.total, currency)],
    ]),
    corrections.length > 0 && [h("h3", "Earlier corrections"), h("ul.lines", corrections.map(earlierCorrection))],
  ];
}

/**
 * A field that suggests drivers as a name is typed, since a site may have thousands.
 * @param {Line | null} chosen The line whose driver it begins with.
 */
function driverChoice(chosen) {
  /** @type {Map<string, string | null>} */
  const ids = new Map(chosen ? [[driverName(chosen), chosen.driver_id]] : []);
  const list = h("div.unseen");
  /** @param {string} search */
  const find = async (search) => {
    /** @type {{items: Driver[]}} */
    const { items } = await api("GET", withQuery("drivers", { search, limit: 20 }), undefined);
    const texts = items.map(({ id, name, reference }) => `${name} (${reference ? `${reference}, ` : ""}${id})`);
    for (const [index, text] of texts.entries()) ids.set(text, items[index].id);
    render(list, suggestions("drivers", texts));
    return items;
  };
  /** @param {string | null} text */
  const idOf = async (text) => {
    if (text === null || ids.has(text)) return ids.get(text ?? "") ?? null;
    const found = await find(text);
    if (found.length === 1) return found[0].id;
    throw new Error(found.length ? `Several drivers fit "${text}". Choose one.` : `No driver fits "${text}".`);
  };
  /** @param {{target: HTMLInputElement}} event */
  const oninput = ({ target }) => ids.has(target.value) || act(() => find(target.value.trim()), null);
  const value = chosen && driverName(chosen);
  const field = { name: "driver", label: "Bill to", list: "drivers", value, oninput, placeholder: "The card's holder" };
  return { field, list, idOf };
}

/**
 * The form begins with the last correction, because a new one replaces it.
 * @param {Bill} bill
 * @param {Meanings} meanings
 */
function correct(bill, meanings) {
  const { line, billed_in, corrections } = bill;
  const last = corrections.at(-1);
  const driver = driverChoice(last?.driver_id ? line : null);
  const energy = last?.energy_kwh && exact(last.energy_kwh, { useGrouping: false });
  const later = billed_in ? ` ${monthName(billed_in)} is closed, so a change goes into the next open month.` : "";
  askFor({
    title: `Review session ${line.session_id}`,
    content: [
      billFacts(bill, meanings),
      h("hr"),
      h("p.soft", `A reason alone accepts it as reported.${later}`),
      driver.list,
    ],
    fields: [
      { name: "energy_kwh", label: "Energy to bill, kWh", ...DECIMAL, value: energy, placeholder: "As metered" },
      driver.field,
      { name: "no_idle_fee", label: "No idle fee", type: "checkbox", value: last?.no_idle_fee },
      { name: "free", label: "Free of charge", type: "checkbox", value: last?.free },
      { name: "reason", label: "Reason", required: true, maxlength: 500, hint: "The statement shows it." },
    ],
    submit: async ({ energy_kwh, driver: name, ...rest }) =>
      decide(line.session_id, { ...rest, energy_kwh: typedDecimal(energy_kwh), driver_id: await driver.idOf(name) }),
    done: "The review is saved.",
  });
}

/**
 * @param {Line} line
 * @param {Meanings} meanings
 */
function notes({ kind, corrects, flags, to_review, reason, price_id }, meanings) {
  const month = corrects && monthName(corrects);
  const kinds = {
    session: "",
    late: "From a closed month",
    reversal: `Reverses ${month}`,
    corrected: `Corrects ${month}`,
  };
  /** @param {string} flag */
  const explained = (flag) =>
    h(
      "div",
      badge(to_review ? "warning" : "free", flag.replaceAll("_", " "), "flag"),
      " ",
      h("span.soft.small", meanings.get(flag)),
    );
  return h(
    "div.notes",
    kinds[kind] && h("div", badge("waiting", kinds[kind], "audit")),
    price_id === null && h("div", badge("warning", "No price")),
    kind !== "reversal" && [
      flags.map(explained),
      reason &&
        h("div", to_review ? badge("warning", "Flagged after its review") : badge("ok", "Reviewed"), ` ${reason}`),
    ],
  );
}

/**
 * @param {Line} line
 * @param {import("./books.js").Month} month
 * @param {Meanings} meanings
 */
function actions({ session_id, kind, to_review, reason }, { closed_at }, meanings) {
  const open = async () => {
    const bill = await api("GET", `sessions/${session_id}/bill`, undefined);
    if (mayBill()) correct(bill, meanings);
    else show(`Session ${session_id}`, billFacts(bill, meanings));
  };
  const accept = () => act(() => decide(session_id, { reason: "Accepted as reported" }), "The session is accepted.");
  // Accepting would replace an earlier correction, so a line that has one is only offered the form.
  const mayAccept = mayBill() && to_review && !reason && !closed_at;
  return (
    kind !== "reversal" &&
    h(
      "div.line-actions",
      mayAccept && h("button", { onclick: accept }, "Accept"),
      h("button.quiet", { onclick: () => act(open, null) }, mayBill() ? "Correct" : "Details"),
    )
  );
}

/**
 * `query.only` is a filter of the API and its value, as in "group:Sales".
 * @param {import("./books.js").Month} month
 * @param {import("./books.js").Query} query
 */
export function review(month, query) {
  const [, key, value] = /^(driver_id|group):(.*)/s.exec(query.only ?? "") ?? [];
  const paged = withQuery(`months/${month.month}/lines`, { limit: LINES_ON_A_PAGE, cursor: query.cursor });
  const path = key ? `${paged}&${new URLSearchParams({ [key]: value })}` : paged;
  /** @type {{id: string, text: string}[]} */
  const flags = resource("flags", "flags", 600_000).data?.items ?? [];
  const meanings = new Map(flags.map(({ id, text }) => [id, text]));
  /** @param {Line} line */
  const started = (line) => [
    h("a.name", { href: href("sessions", String(line.session_id), {}) }, stamp(line.started_at)),
    h("div.soft.small", connector(line)),
    h("div.brief", driverName(line), notes(line, meanings)),
  ];
  /** @type {[string, (line: Line) => unknown, string][]} */
  const columns = [
    ["Started", started, "prose started"],
    ["Driver", (line) => [driverName(line), h("div.soft.small", line.group)], "prose extra holder"],
    ["Notes", (line) => notes(line, meanings), "prose extra"],
    ["kWh", ({ energy_kwh }) => exactKwh(energy_kwh), "number extra"],
    ["Total", ({ total }) => exactMoney(total, month.currency), "number name"],
    ["Site's cost", ({ site_cost }) => exactMoney(site_cost, month.currency), "number extra"],
    ["", (line) => actions(line, month, meanings), "number"],
  ];
  const driver = month.drivers.find(({ driver_id }) => (driver_id ?? "") === value);
  const only = key === "group" ? groupName(value || null) : driver ? driverName(driver) : "one driver";
  return [
    Boolean(key) &&
      h("div.row", h("p", `Only: ${only}`), h("button", { onclick: () => refine({ only: null }) }, "Show all")),
    loaded(resource(path, path, 60_000), (/** @type {{items: Line[], next_cursor: string | null}} */ page) => [
      table("Lines", columns, page.items, (/** @type {Line} */ line) => `${line.session_id} ${line.kind}`),
      pager(query, page.next_cursor, ["Previous", "Next"]),
    ]),
  ];
}
