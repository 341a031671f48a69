// The links to the backends that chargers are passed on to, and one link in the drawer.

import { h } from "../shared/dom.js";
import { count, number, when } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { notice } from "../shared/widgets.js";
import { act, ask } from "./dialogs.js";
import { framesAt } from "./frames.js";
import { badge, drawerHeading, empty, facts, heading, loaded, pager, segments, table } from "./parts.js";
import { href, refine, withQuery } from "./route.js";
import { api, isAdmin, may, resource, state } from "./state.js";

/**
 * @typedef {object} Link
 * @property {string} charger_id
 * @property {string | null} url
 * @property {keyof typeof STATES} state
 * @property {string | null} problem
 * @property {string | null} troubled_since
 * @property {number} waiting
 * @property {string | null} oldest_at
 * @property {number} set_aside
 * @property {number} delivered
 * @property {number} left_out
 *
 * @typedef {Link & { settings: Record<string, string>, profiles: { connector_id: number, profile: object }[] }} Detail
 * @typedef {{ number: number, queued_at: string, action: string, payload: string, set_aside: string | null }} Message
 * @typedef {{ id: string, query: Record<string, string> }} Route
 */

const STATES = {
  online: ["ok", "Online"],
  idle: ["free", "Idle"],
  connecting: ["waiting", "Connecting"],
  pending: ["warning", "Pending"],
  rejected: ["warning", "Rejected"],
  away: ["warning", "Away"],
};
const SHOWN_MESSAGES = 100;

/** @param {string} id */
const linkPath = (id) => `upstream/${encodeURIComponent(id)}`;

/** @param {string | null} instant */
const timeOf = (instant) => instant && when(instant, Object(state.status).now);

/** @param {Link} link */
function stateBadge(link) {
  const [tone, text] = link.url ? STATES[link.state] : ["critical", "No backend"];
  return badge(tone, text);
}

/** @type {[string, (link: Link) => unknown, string?][]} */
const COLUMNS = [
  ["Charger", ({ charger_id }) => h("a.name", { href: href("upstream", charger_id) }, charger_id)],
  ["Link", (link) => [stateBadge(link), link.problem && h("div.soft.small", link.problem)], "prose"],
  ["Waiting", ({ waiting }) => number(waiting), "number"],
  ["Set aside", ({ set_aside }) => (set_aside ? badge("critical", number(set_aside)) : "0"), "number"],
  ["Delivered", ({ delivered }) => number(delivered), "number extra"],
  ["Address", ({ url }) => url, "prose extra"],
];

/** @param {Route} route */
export function upstream({ query }) {
  const sum = Object(state.status).upstream;
  /** @param {{ items: Link[], next_cursor: string | null }} page */
  const list = ({ items, next_cursor }) =>
    items.length
      ? [
          table("Upstream links", COLUMNS, items, (/** @type {Link} */ link) => link.charger_id),
          pager(query, next_cursor, ["Back", "More"]),
        ]
      : empty("upstream", "No charger is passed on", "Give their backend's url under [upstream] in the site file.");
  return [
    heading("Upstream", sum && `${sum.online} of ${count(sum.links, "link")} online, ${sum.waiting} waiting`),
    loaded(resource("upstream", withQuery("upstream", { cursor: query.cursor, limit: 200 }), 3000), list),
  ];
}

/** @param {Detail} link */
function present(link) {
  const setPassword = () =>
    ask({
      title: "Password at the backend",
      text: "It is stored here, and tried before that of the site file.",
      fields: /** @type {any} */ ([{ name: "password", label: "Password", type: "password", required: true }]),
      submit: (/** @type {object} */ form) => api("PUT", `${linkPath(link.charger_id)}/password`, form),
      done: "It is used at the next connection.",
    });
  const profiles = link.profiles.map(({ connector_id, profile }) =>
    h(
      "details",
      h("summary", connector_id ? `On connector ${connector_id}` : "On the whole charger"),
      h("pre", JSON.stringify(profile, null, 2)),
    ),
  );
  return [
    link.problem && notice("warning", `${link.problem} Since ${timeOf(link.troubled_since)}.`),
    h(
      "section.card.stack",
      facts([
        ["Link", stateBadge(link)],
        ["Waiting", `${number(link.waiting)}${link.oldest_at ? `, since ${timeOf(link.oldest_at)}` : ""}`],
        ["Set aside", number(link.set_aside)],
        ["Delivered", number(link.delivered)],
        ["Meter values left out of a full queue", link.left_out > 0 && number(link.left_out)],
      ]),
    ),
    Object.keys(link.settings).length > 0 &&
      h("section.card.stack", h("h3", "Settings as the backend sees them"), facts(Object.entries(link.settings))),
    profiles.length > 0 && [h("h3", "Its profiles, which are ceilings"), h("div.card.frames", profiles)],
    h(
      "div.row",
      may("administer") && h("button", { onclick: setPassword }, "Set the password"),
      h("a", { href: href("chargers", link.charger_id) }, "The charger"),
    ),
  ];
}

/** @param {Detail} link */
function queue(link) {
  const path = linkPath(link.charger_id);
  const lost = link.url ? link.set_aside : link.set_aside + link.waiting;
  const retry = () => act(() => api("POST", `${path}/retry`), "They are being sent again.");
  const discard = () =>
    ask({
      title: `Discard ${count(lost, "message")}?`,
      text: "The backend will never get them, and cannot bill what they hold. The sessions stay booked here.",
      button: "Discard",
      submit: () => api("POST", `${path}/discard`),
      done: "They are discarded.",
    });
  /** @param {Message} message */
  const line = ({ number: key, queued_at, action, payload, set_aside }) =>
    h(
      "details",
      { "data-key": key },
      h("summary", h("span.soft", timeOf(queued_at)), h("span.soft", set_aside ? "Set aside" : "Waiting"), h("strong", action)),
      h("pre", set_aside && `${set_aside}\n\n`, payload),
    );
  /** @param {{ items: Message[] }} page */
  const list = ({ items }) =>
    items.length ? h("div.card.frames", items.map(line)) : h("p.soft", "The backend has answered every message.");
  return [
    h(
      "div.row",
      h("p.soft", `Oldest first, and at most ${SHOWN_MESSAGES}.`),
      h("a.button", { href: `api/v1/${path}/queue?limit=1000`, download: "queue.json" }, icon("download"), "Export"),
      isAdmin() && link.url && link.set_aside > 0 && h("button", { onclick: retry }, "Retry now"),
      isAdmin() && lost > 0 && h("button", { onclick: discard }, "Discard"),
    ),
    loaded(resource(`${path}/queue`, `${path}/queue?limit=${SHOWN_MESSAGES}`, 3000), list),
  ];
}

/** @type {[string, string, (link: Detail) => unknown][]} */
const TABS = [
  ["", "Now", present],
  ["queue", "Queue", queue],
  ["frames", "Frames", (link) => framesAt(`${linkPath(link.charger_id)}/frames`)],
];

/** @param {Route} route */
export function upstreamDrawer({ id, query }) {
  const link = resource(linkPath(id), linkPath(id), 3000);
  const [tab, , draw] = TABS.find(([name]) => name === query.tab) ?? TABS[0];
  const choose = (/** @type {string} */ name) => refine({ tab: name });
  return [
    drawerHeading(id, link.data?.url),
    segments(
      "Details",
      TABS.map((each) => each.slice(0, 2)),
      tab,
      choose,
      "tabs",
    ),
    h("div.stack", { "data-key": `tab ${tab}` }, loaded(link, draw)),
  ];
}
