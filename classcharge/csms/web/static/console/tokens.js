import { h } from "../shared/dom.js";
import { count, date, isoDay, kwh, time } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { act, ask, showDriverLink, toast } from "./dialogs.js";
import { importButton } from "./import-file.js";
import { badge, empty, heading, loaded, pager, searchBox, table } from "./parts.js";
import { refusedCardsCard } from "./refused-cards.js";
import { href, withQuery } from "./route.js";
import { api, isAdmin, resource } from "./state.js";

const tokenPath = (id) => `tokens/${encodeURIComponent(id)}`;

function edit(token = {}) {
  const expiry =
    token.expires_at && time(token.expires_at) !== "00:00"
      ? { label: "Expires", type: "datetime-local", value: `${isoDay(token.expires_at)}T${time(token.expires_at)}` }
      : { label: "Valid through", type: "date", value: token.expires_at && isoDay(Date.parse(token.expires_at) - 1000) };
  const whose = token.label
    ? "Another name hands the card over from now on. To correct a name, change the driver."
    : "Whose it is. This adds a driver.";
  ask({
    title: token.id ? "Change a token" : "Add a token",
    fields: [
      {
        name: "id",
        label: "Token",
        value: token.id,
        required: true,
        maxlength: 36,
        readonly: Boolean(token.id),
        hint: "As the charger reads it from the card.",
      },
      { name: "label", label: "Label", value: token.label, maxlength: 200, hint: whose },
      { name: "group", label: "Token group", value: token.group, maxlength: 36, hint: "They may stop each other's sessions." },
      { name: "expires_at", ...expiry },
      { name: "energy_kwh", label: "Usual need, in kWh", type: "number", value: token.energy_kwh, min: 0, max: 1000 },
      {
        name: "guaranteed_kwh",
        label: "Of that, guaranteed",
        type: "number",
        value: token.guaranteed_kwh,
        min: 0,
        max: 1000,
        hint: "Empty: all of it. 0: it is only an estimate.",
      },
      { name: "departure", label: "Usual departure", type: "time", value: token.departure?.slice(0, 5) },
      { name: "priority", label: "Priority", type: "number", value: token.priority, min: -100, max: 100, step: 1 },
    ],
    submit: ({ id, ...form }) => {
      const filled = Object.fromEntries(Object.entries(form).filter(([, value]) => value !== null));
      if (!token.id) return api("PUT", `${tokenPath(id)}?overwrite=false`, filled);
      // The card may have changed hands while the form was open, and its old label would take it back.
      const { label, ...others } = form;
      return api("PUT", tokenPath(id), (label ?? "") === token.label.trim() ? others : { ...others, label: label ?? "" });
    },
    done: (saved) => {
      const status = statusOf(saved);
      toast(...(status === "accepted" ? ["Saved."] : [`Saved. ${saved.id} is ${status}.`, "warning"]));
    },
  });
}

function actions(token) {
  const isBlocked = token.status === "blocked";
  const button = (name, onclick) => h("button.quiet", { onclick, "aria-label": `${name} ${token.id}` }, name);
  const toggle = () =>
    act(
      () => api("PUT", tokenPath(token.id), { status: isBlocked ? "accepted" : "blocked" }),
      isBlocked ? "Unblocked." : "Blocked. A running session goes on.",
    );
  const link = () =>
    showDriverLink(
      { token: token.id },
      "Send this to the card's holder only. Their phone can then steer their sessions, until the card changes hands.",
    );
  const remove = () =>
    ask({
      title: `Remove ${token.id}?`,
      text: "Its sessions are kept.",
      button: "Remove",
      submit: () => api("DELETE", tokenPath(token.id)),
      done: "Removed.",
    });
  return h(
    "div.actions",
    button(isBlocked ? "Unblock" : "Block", toggle),
    button("Edit", () => edit(token)),
    button("Link", link),
    button("Remove", remove),
  );
}

const statusOf = ({ status, expired }) => (status === "accepted" && expired ? "expired" : status);

export function cardStatus(status) {
  if (status === "blocked") return badge("fault", "Blocked", "unavailable");
  return status === "expired" ? badge("warning", "Expired", "waiting") : badge("ok", "Accepted");
}

function list({ items, next_cursor }, query) {
  const usual = ({ energy_kwh, guaranteed_kwh, departure, priority }) => [
    energy_kwh && kwh(energy_kwh),
    energy_kwh && guaranteed_kwh !== null && `${kwh(guaranteed_kwh)} guaranteed`,
    departure && `by ${departure.slice(0, 5)}`,
    priority && `priority ${priority}`,
  ];
  const columns = [
    [
      "Token",
      ({ id, label }) => [h("a.name", { href: href("sessions", null, { token: id }) }, id), h("div.soft.brief", label)],
      "prose",
    ],
    ["Label", ({ label }) => label, "prose extra"],
    ["Status", (token) => cardStatus(statusOf(token))],
    ["Token group", ({ group }) => group, "prose extra"],
    ["Usually", (token) => usual(token).filter(Boolean).join(", "), "extra"],
    ["Valid through", ({ expires_at }) => expires_at && date(Date.parse(expires_at) - 1000), "extra"],
    ...(isAdmin() ? [[h("span.unseen", "Actions"), actions, "number"]] : []),
  ];
  return [table("Tokens", columns, items, ({ id }) => id), pager(query, next_cursor, ["Previous", "Next"])];
}

export function tokens({ query }) {
  const page = resource("tokens", withQuery("tokens", { search: query.search, cursor: query.cursor }));
  const none = query.search
    ? empty("tokens", "No token matches")
    : empty(
        "tokens",
        "No tokens yet",
        "Add each card that may charge, or import a spreadsheet with a column titled id.",
      );
  return [
    heading(
      "Tokens",
      page.data && count(page.data.total, "token"),
      isAdmin() && [
        importButton("token"),
        h("button.primary", { onclick: () => edit() }, icon("plus"), "Add token"),
      ],
    ),
    refusedCardsCard(),
    h(
      "div.row.toolbar",
      searchBox("Search token, label or group", "search", query),
      page.data?.accepts_any && h("p.soft", "This site also accepts tokens that are not listed."),
    ),
    loaded(page, (data) => (data.items.length ? list(data, query) : none)),
  ];
}
