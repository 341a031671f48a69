// The page of users and API keys.

import { h } from "../shared/dom.js";
import { when } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { act, ask as untypedAsk, copyable, show } from "./dialogs.js";
import { NEW_PASSWORD, ROLES } from "./login.js";
import { badge, empty, heading, loaded, table } from "./parts.js";
import { api, resource } from "./state.js";
import { site } from "./typed-state.js";

/**
 * @typedef {{ name: string, role: string, enabled: boolean, last_login_at: string | null }} User
 * @typedef {{ name: string, role: string, last_used_at: string | null }} Key
 */

/** @type {(form: object) => void} */
const ask = /** @type {any} */ (untypedAsk);

const NAME = { name: "name", label: "Name", hint: "Without spaces.", required: true };
const ROLE = {
  name: "role",
  label: "Role",
  choices: Object.entries(ROLES),
  hint: "A reader looks, an accountant keeps the books, an operator runs the site, and an administrator does all.",
};

const pathOf = (/** @type {string} */ kind, /** @type {string} */ name) => `${kind}/${encodeURIComponent(name)}`;
const lately = (/** @type {string | null} */ instant) => (instant ? when(instant, site.status.now) : "Never");

function addUser() {
  const submit = (/** @type {object} */ form) => api("POST", "users", form);
  ask({ title: "Add a user", fields: [NAME, ROLE, NEW_PASSWORD], button: "Add", submit, done: "The user is added." });
}

/** @param {User} user */
function editUser({ name, role }) {
  ask({
    title: name,
    fields: [
      { ...ROLE, value: role },
      { ...NEW_PASSWORD, required: false, hint: "Leave it empty to keep the old one. A new one ends their logins." },
    ],
    submit: (/** @type {{ role: string, password: string | null }} */ form) =>
      api("PATCH", pathOf("users", name), { ...form, role: form.role === role ? null : form.role }),
    done: "Saved.",
  });
}

function addKey() {
  ask({
    title: "Make an API key",
    fields: [NAME, ROLE],
    button: "Make",
    submit: (/** @type {object} */ form) => api("POST", "keys", form),
    done: (/** @type {{ name: string, key: string }} */ { name, key }) =>
      show(`API key ${name}`, h("p.soft", "Copy it now: it cannot be shown again."), copyable("Key", key)),
  });
}

/** @param {string} verb @param {string} name @param {() => unknown} onclick */
function action(verb, name, onclick) {
  return h("button.quiet", { onclick, "aria-label": `${verb} ${name}` }, verb);
}

/** @param {string} verb @param {string} kind @param {string} name @param {string} text */
function removal(verb, kind, name, text) {
  const submit = () => api("DELETE", pathOf(kind, name));
  return action(verb, name, () => ask({ title: `${verb} ${name}?`, text, button: verb, submit, done: "Done." }));
}

/** @param {User} user */
function userActions(user) {
  const toggle = () => act(() => api("PATCH", pathOf("users", user.name), { enabled: !user.enabled }));
  return h(
    "div.row.end",
    action("Edit", user.name, () => editUser(user)),
    action(user.enabled ? "Disable" : "Enable", user.name, toggle),
    removal("Remove", "users", user.name, "They are logged out at once. The audit log keeps their name."),
  );
}

const NAME_AND_ROLE = [
  ["Name", (/** @type {Key} */ { name }) => h("strong", name), "prose"],
  ["Role", (/** @type {Key} */ { role }) => ROLES[role]],
];

/** @param {{ items: User[] }} page */
function userTable({ items }) {
  const columns = [
    ...NAME_AND_ROLE,
    ["State", (/** @type {User} */ it) => (it.enabled ? badge("ok", "Enabled") : badge("warning", "Disabled")), "extra"],
    ["Last login", (/** @type {User} */ it) => lately(it.last_login_at), "extra"],
    [h("span.unseen", "Actions"), userActions, "number"],
  ];
  return items.length
    ? table("Users", columns, items, (/** @type {User} */ it) => it.name)
    : empty("people", "No users yet", "Give each person a login of their own, so that the audit log can name them.");
}

/** @param {{ items: Key[] }} page */
function keyTable({ items }) {
  const revoke = (/** @type {Key} */ it) => removal("Revoke", "keys", it.name, "Whatever uses it stops working at once.");
  const columns = [
    ...NAME_AND_ROLE,
    ["Last used", (/** @type {Key} */ it) => lately(it.last_used_at), "extra"],
    [h("span.unseen", "Actions"), revoke, "number"],
  ];
  return items.length
    ? table("API keys", columns, items, (/** @type {Key} */ it) => it.name)
    : empty("key", "No API keys yet", "Give each program a key of its own, so that it can be revoked alone.");
}

export function people() {
  return [
    heading(
      "People",
      "Who may use the console and the API",
      h("button", { onclick: addKey }, icon("key"), "Make API key"),
      h("button.primary", { onclick: addUser }, icon("plus"), "Add user"),
    ),
    loaded(resource("users", "users?limit=1000"), userTable),
    h("h2", "API keys"),
    loaded(resource("keys", "keys?limit=1000"), keyTable),
  ];
}
