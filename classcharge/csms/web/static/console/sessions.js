import { h } from "../shared/dom.js";
import { count, date, daysAfter, duration, money, monthName, number, time } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { select } from "../shared/widgets.js";
import { badge, empty, heading, loaded, pager, searchBox, segments, table } from "./parts.js";
import { href, refine, withQuery } from "./route.js";
import { resource, state } from "./state.js";

const KINDS = { "": {}, running: { running: "true" }, ended: { running: "false" }, flagged: { flagged: "true" } };
const PAGE = 50;

function conditions({ search, driver_id, charger_id, token, from, to, kind }) {
  const isDay = (text) => /^2[01]\d\d-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
  return {
    search: search?.trim(),
    driver_id,
    charger_id: charger_id?.trim(),
    token: token?.trim(),
    since: isDay(from) && from,
    until: isDay(to) && daysAfter(to, 1),
    ...KINDS[kind],
  };
}

function withinMonth({ since, until }, month) {
  const [first, next] = [`${month}-01`, `${daysAfter(`${month}-01`, 31).slice(0, 7)}-01`];
  return { since: since && since > first ? since : first, until: until && until < next ? until : next };
}

/** The filters that links set, which have no box of their own. */
function exactFilters({ driver_id, charger_id, token }) {
  const name = driver_id && resource("driver", `drivers/${encodeURIComponent(driver_id)}`, 60_000).data?.name;
  const filters = [
    ["driver_id", driver_id && `Driver: ${name ?? "…"}`],
    ["charger_id", charger_id && `Charger: ${charger_id}`],
    ["token", token && `Token: ${token}`],
  ];
  return filters.map(
    ([key, text]) =>
      text && h("button", { onclick: () => refine({ [key]: null }), title: "Drop this filter" }, text, icon("close")),
  );
}

const holder = ({ token, label, group }) => [
  token ?? (!label && h("span.soft", "None")),
  label && h("span.soft", ` ${label}${group ? `, ${group}` : ""}`),
];
const amounts = () => [
  ["kWh", ({ energy_kwh }) => number(energy_kwh, 2), "number"],
  [
    "From PV",
    ({ solar_kwh, energy_kwh }) => (energy_kwh > 0 ? `${number((100 * solar_kwh) / energy_kwh)} %` : "–"),
    "number extra",
  ],
  ["Site’s cost", ({ cost }) => money(cost, state.status.currency), "number"],
];

function list({ items, next_cursor }, query) {
  const columns = [
    [
      "Started",
      ({ id, started_at }) =>
        h(
          "a.name",
          { href: href("sessions", id, query) },
          h("span.extra", `${date(started_at)}, `),
          h("span.brief", `${date(started_at).slice(0, -5)}, `),
          time(started_at),
        ),
    ],
    [
      "Connector",
      ({ charger_id, connector_id, flags }) => [
        `${charger_id}/${connector_id ?? "?"}`,
        flags.length > 0 && h("span.brief", " ", badge("warning", flags.length, "flag")),
      ],
      "prose",
    ],
    ["Token", holder, "prose extra"],
    [
      "Duration",
      ({ started_at, ended_at }) => (ended_at ? duration(started_at, ended_at) : badge("charging", "Running")),
      "extra",
    ],
    ...amounts(),
    ["Flags", ({ flags }) => flags.map((flag) => badge("warning", flag.replaceAll("_", " "), "flag")), "extra flags"],
  ];
  return [table("Sessions", columns, items, ({ id }) => id), pager(query, next_cursor)];
}

function totals({ items, next_cursor }, query) {
  const sum = (key) => items.reduce((total, item) => total + item[key], 0);
  const columns = [
    ["Token", holder, "prose"],
    ["Sessions", ({ sessions }) => number(sessions), "number"],
    ...amounts(),
  ];
  const summary = `${count(sum("sessions"), "session")} · ${number(sum("energy_kwh"))} kWh · ${money(sum("cost"), state.status.currency)}`;
  return [
    h(
      "div.row.spread",
      h("div", h("h2", monthName(items[0].month)), h("p.soft", summary)),
      pager(query, next_cursor, ["Later month", "Earlier month"]),
    ),
    table("Totals per token", columns, items, ({ token, driver_id, group }) => JSON.stringify([token, driver_id, group])),
  ];
}

export function sessions({ query }) {
  const isTotals = query.view === "totals";
  const [name, draw] = isTotals ? ["totals", totals] : ["sessions", list];
  const wanted = conditions(query);
  const page = resource(
    name,
    withQuery(name, { ...wanted, cursor: query.cursor, limit: !isTotals && PAGE }),
    isTotals ? 60_000 : 5000,
  );
  const month = isTotals && page.data?.items[0]?.month;
  const exported = { ...wanted, ...(month && withinMonth(wanted, month)) };
  // Where the decimal mark is a comma, spreadsheets expect semicolons.
  const separator = (1.5).toLocaleString().includes(",") && "semicolon";
  const kinds = [
    ["", "All sessions"],
    ["running", "Running"],
    ["ended", "Ended"],
    ["flagged", "Flagged"],
  ];
  const none = Object.values(wanted).some(Boolean)
    ? empty(
        "sessions",
        "No session matches",
        h("a.button", { href: href("sessions", null, { view: query.view }) }, "Show all"),
      )
    : empty("sessions", "No sessions yet", "A session appears here as soon as a car starts to charge.");
  return [
    heading(
      "Sessions",
      null,
      segments(
        "View",
        [
          ["", "Sessions"],
          ["totals", "Totals"],
        ],
        query.view ?? "",
        (view) => refine({ view }),
      ),
      h(
        "a.button",
        { href: withQuery(`api/v1/${name}.csv`, { ...exported, separator }), download: true },
        icon("download"),
        "Export CSV",
      ),
    ),
    h(
      "div.row.toolbar",
      searchBox("Search name, card or charger", "search", query),
      h("label.row.soft", "From", searchBox("From", "from", query, "date")),
      h("label.row.soft", "To", searchBox("To", "to", query, "date")),
      select(
        { "aria-label": "Kind", onchange: ({ target }) => refine({ kind: target.value }) },
        kinds,
        query.kind ?? "",
      ),
      exactFilters(query),
    ),
    loaded(page, (data) => (data.items.length ? draw(data, query) : none)),
  ];
}
