// Logging in and out, and a user's own password.

import { h } from "../shared/dom.js";
import { icon } from "../shared/icons.js";
import { request } from "../shared/request.js";
import { field, notice } from "../shared/widgets.js";
import { act, ask } from "./dialogs.js";
import { api, checkLogin, setLogin, state } from "./state.js";

/** @type {Record<string, string>} */
export const ROLES = { reader: "Reader", accountant: "Accountant", operator: "Operator", admin: "Administrator" };

export const NEW_PASSWORD = {
  name: "password",
  label: "New password",
  hint: "At least 12 characters.",
  type: "password",
  autocomplete: "new-password",
  required: true,
};

/** Set in a browser whose last login was by name. */
const BY_NAME = "classcharge logs in by name";

/** @type {string | null} */
let problem = null;

/** @param {{ token: string } | { name: string, password: string }} credentials */
export async function logIn(credentials) {
  try {
    problem = null;
    setLogin(await request("POST", "login", credentials));
    remembered()?.setItem(BY_NAME, "name" in credentials ? "yes" : "");
  } catch (error) {
    problem = /** @type {Error} */ (error).message;
    await checkLogin();
  }
}

/** A browser may forbid storage. */
function remembered() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}

/** @param {SubmitEvent} event */
function submit(event) {
  event.preventDefault();
  const form = new FormData(/** @type {HTMLFormElement} */ (event.currentTarget));
  const [name, password, token] = ["user", "password", "token"].map((key) => String(form.get(key)));
  logIn(token ? { token } : { name, password });
}

export function logo() {
  return h("img", { src: "static/icon.svg", alt: "", width: 30, height: 30 });
}

export function loginPage() {
  const byName = Boolean(remembered()?.getItem(BY_NAME));
  return h(
    "main.login",
    { "data-key": "login" },
    h(
      "form.card.stack",
      { onsubmit: submit },
      h("div.row", logo(), h("h1", "classcharge")),
      field("Name", h("input", { name: "user", autofocus: byName, autocomplete: "username", autocapitalize: "off" })),
      field("Password", h("input", { name: "password", type: "password", autocomplete: "current-password" })),
      field(
        "Or a token",
        h("input", { name: "token", type: "password", autofocus: !byName, autocomplete: "off" }),
        "The admin_token or reader_token under [http] in the site file.",
      ),
      problem && notice("critical", problem),
      h("button.primary", "Log in"),
    ),
  );
}

function changePassword() {
  ask({
    title: "Change your password",
    text: "Your logins in other browsers will end.",
    fields: /** @type {any} */ ([
      { name: "old_password", label: "Old password", type: "password", autocomplete: "current-password", required: true },
      NEW_PASSWORD,
    ]),
    submit: async (/** @type {object} */ form) => {
      await api("PUT", "login/password", form);
      await checkLogin();
    },
    done: "Your password is changed.",
  });
}

/** Who is logged in, and what they can do about that. */
export function account() {
  const logOut = () => act(() => api("DELETE", "login").then(() => setLogin(null)));
  const button = (/** @type {string} */ title, /** @type {string} */ picture, /** @type {() => unknown} */ onclick) =>
    h("button.quiet", { onclick, "aria-label": title, title }, icon(picture));
  return h(
    "div.account",
    h("span.soft.small.who", state.user && h("div", state.user), ROLES[String(state.role)]),
    state.user && button("Change your password", "key", changePassword),
    button("Log out", "leave", logOut),
  );
}
