// A charger's remote operations and its configuration. The forms are made from the schemas that the API gives.

import { h } from "../shared/dom.js";
import { sentence, when } from "../shared/format.js";
import { act, ask, show, toast } from "./dialogs.js";
import { facts, loaded, table } from "./parts.js";
import { closeDrawer } from "./route.js";
import { api, isAdmin, redraw, resource, state } from "./state.js";

const FAILURES = {
  refused: "The charger refused",
  not_sent: "It was not sent",
  unknown: "It is not known whether this took effect",
};
let read = null;

export const chargerPath = (id) => `chargers/${encodeURIComponent(id)}`;
const titled = (name) => sentence(name.replace(/[-_]/g, " ")).replace(/^Url$/, "URL");

/** Throws unless the charger has accepted. */
async function send(charger, path, body) {
  const result = await api("POST", `${chargerPath(charger.id)}/${path}`, body);
  if (result.outcome !== "accepted")
    throw new Error(`${FAILURES[result.outcome]}${result.detail && `: ${result.detail}`}.`);
  return result;
}

function report({ detail, data }) {
  if (Object.keys(data).some((key) => key !== "status"))
    show("The charger's answer", h("pre", JSON.stringify(data, null, 2)));
  else toast(detail && detail !== "Accepted" ? `Accepted: ${detail}.` : "Accepted.");
}

function fieldFor(name, property, required, charger) {
  const { type, format, enum: choices } = property.anyOf?.[0] ?? property;
  const base = { name, label: titled(name), required, value: property.default };
  const running = charger.connectors.filter(({ session }) => session);
  if (name === "transaction_id" && running.length) {
    return {
      ...base,
      label: "Session",
      choices: running.map(({ id, session }) => [session.transaction_id, `${session.id}, on connector ${id}`]),
    };
  }
  if (choices) return { ...base, choices: choices.map((choice) => [choice, titled(choice)]) };
  if (type === "boolean") return { ...base, type: "checkbox" };
  if (type === "integer")
    return { ...base, type: "number", min: 0, step: 1, value: base.value ?? (required ? 1 : null) };
  if (type === "string") return { ...base, type: format === "date-time" ? "datetime-local" : "text" };
  const example = { keys: '["HeartbeatInterval"]', tokens: '[{"token": "04A1B2C3", "status": "accepted"}]' }[name];
  return { ...base, label: `${base.label}, as JSON`, type: "json", placeholder: example };
}

function operate(charger, { name, description, parameters }) {
  const fields = Object.entries(parameters.properties).map(([key, property]) =>
    fieldFor(key, property, parameters.required?.includes(key), charger),
  );
  const submit = (form) =>
    send(charger, `operations/${name}`, Object.fromEntries(Object.entries(form).filter(([, value]) => value !== null)));
  ask({
    title: `${titled(name)}: ${charger.id}`,
    text: plain(description),
    fields,
    button: "Send",
    submit,
    done: report,
  });
}

const plain = (description) => description.replace(/ The result's data.*/, "").replaceAll("`", "");

function upkeep(charger, detail) {
  const clear = {
    title: "Clear profiles",
    text: "Makes room for the connector's full current, clears its profiles, and writes the site's own again.",
    fields: [
      { name: "connector", label: "Connector", choices: charger.connectors.map(({ id }) => [id, id]) },
      { name: "release", label: "Leave it without any limit, and keep its full current free", type: "checkbox" },
    ],
    submit: ({ connector, release }) => send(charger, `connectors/${connector}/clear-profiles`, { release }),
  };
  const rotate = {
    title: "Rotate password",
    text: "Gives the charger a new password. The old one works until it has come back with the new one.",
    submit: () => send(charger, "rotate-password"),
  };
  const remove = {
    title: "Remove charger",
    text: "It is brought to 0 A if it is connected; otherwise its current stays reserved. Its sessions are kept.",
    button: "Remove",
    submit: () => api("DELETE", chargerPath(charger.id)),
    done: closeDrawer,
  };
  return [clear, rotate, ...(detail?.adopted ? [remove] : [])];
}

export function operations(charger, detail) {
  const entry = (title, text, onclick) => h("button", { onclick }, h("strong", title), h("span.soft.small", text));
  const current = () => state.chargers.get(charger.id) ?? charger;
  return loaded(resource("operations", "operations", 600_000), ({ items }) =>
    h(
      "div.card.menu",
      items.map((each) => entry(titled(each.name), plain(each.description), () => operate(current(), each))),
      upkeep(charger, detail).map((form) =>
        entry(form.title, form.text, () => ask({ button: "Send", done: report, ...form })),
      ),
    ),
  );
}

function ownSettings(charger) {
  const fetchAll = async () => {
    read = { chargerId: charger.id, ...(await send(charger, "operations/get-configuration")).data };
    redraw();
  };
  const change = (key, value) =>
    ask({
      title: key,
      fields: [{ name: "value", label: "Value", value }],
      button: "Send",
      submit: (form) => send(charger, "operations/change-configuration", { key, value: form.value ?? "" }),
      done: (result) => act(fetchAll).then(() => report(result)),
    });
  const editor = ([key, value]) =>
    !read.read_only.includes(key) &&
    h("button.quiet", { "aria-label": `Change ${key}`, onclick: () => change(key, value) }, "Change");
  const columns = [
    ["Key", ([key]) => key, "prose"],
    ["Value", ([, value]) => value, "prose"],
    [h("span.unseen", "Action"), editor, "number"],
  ];
  return [
    h(
      "div.row.spread",
      h("h3", "The charger's own settings"),
      h("button", { onclick: () => act(fetchAll) }, "Read from charger"),
    ),
    read?.chargerId === charger.id &&
      table("The charger's own settings", columns, Object.entries(read.values), ([key]) => key),
  ];
}

function spelled(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.join(", ");
  return value?.constructor === Object
    ? Object.entries(value)
        .map((pair) => pair.join(" = "))
        .join(", ")
    : value;
}

export function configuration(charger, detail) {
  if (!detail) return h("p.soft.loading", "Loading…");
  const card = (title, pairs) => h("section.card.stack", h("h3", title), facts(pairs));
  const listed = (values) => Object.entries(values).map(([key, value]) => [key, spelled(value)]);
  return [
    isAdmin() && h("div.stack", ownSettings(charger)),
    card("Identity", [
      ["Vendor", detail.vendor],
      ["Model", detail.model],
      ["Firmware", detail.firmware],
      ["Serial number", detail.serial],
      [detail.connected ? "Connected since" : "Offline since", when(detail.since, state.status.now)],
    ]),
    card(detail.adopted ? "As adopted" : "In the site file", listed(detail.settings)),
    detail.dialect && card("Dialect", listed(detail.dialect)),
  ];
}
