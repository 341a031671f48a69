// The frame around the pages: login, navigation and the drawer.

import { h, render } from "../shared/dom.js";
import { day, time } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { request } from "../shared/request.js";
import { field, notice } from "../shared/widgets.js";
import { alarms } from "./alarms.js";
import { audit } from "./audit.js";
import { chargerDrawer } from "./charger.js";
import { chargers } from "./chargers.js";
import { circuits } from "./circuits.js";
import { codes } from "./codes.js";
import { act } from "./dialogs.js";
import { driverDrawer } from "./driver.js";
import { drivers } from "./drivers.js";
import { observingBanner } from "./observation.js";
import { overview } from "./overview.js";
import { closeDrawer, href, route } from "./route.js";
import { sessionDrawer } from "./session.js";
import { sessions } from "./sessions.js";
import { api, checkLogin, drawWith, redraw, setRole, state } from "./state.js";
import { tokens } from "./tokens.js";
import { upstream, upstreamDrawer } from "./upstream.js";

const PAGES = new Map([
  ["overview", { title: "Overview", draw: overview }],
  ["chargers", { title: "Chargers", draw: chargers, drawer: chargerDrawer }],
  ["circuits", { title: "Circuits", draw: circuits }],
  ["sessions", { title: "Sessions", draw: sessions, drawer: sessionDrawer }],
  ["drivers", { title: "Drivers", draw: drivers, drawer: driverDrawer }],
  ["tokens", { title: "Tokens", draw: tokens }],
  ["upstream", { title: "Upstream", draw: upstream, drawer: upstreamDrawer, needs: "upstream" }],
  ["alarms", { title: "Alarms", draw: alarms }],
  ["audit", { title: "Audit", draw: audit }],
  ["codes", { title: "QR codes", draw: codes, under: "chargers" }],
]);

const app = document.getElementById("app");
const drawer = document.getElementById("drawer");
let loginError = null;
let shownPage = null;

async function logIn(token) {
  try {
    loginError = null;
    setRole((await request("POST", "login", { token })).role);
  } catch (error) {
    loginError = error.message;
    await checkLogin();
  }
}

function loginPage() {
  const submit = (event) => {
    event.preventDefault();
    logIn(event.currentTarget.token.value);
  };
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  return h(
    "main.login",
    { "data-key": "login" },
    h(
      "form.card.stack",
      { onsubmit: submit },
      h("div.row", logo(), h("h1", "classcharge")),
      field("Token", input, "The admin_token or reader_token under [http] in the site file."),
      loginError && notice("critical", loginError),
      h("button.primary", "Log in"),
    ),
  );
}

function logo() {
  return h("img", { src: "static/icon.svg", alt: "", width: 30, height: 30 });
}

function sidebar(current) {
  const { status } = state;
  const link = ([name, { title }]) =>
    h(
      "a",
      { href: href(name), "aria-current": name === current ? "page" : null },
      icon(name),
      h("span", title),
      name === "alarms" &&
        status.alarms > 0 &&
        h(`span.count.is-${status.health}`, status.alarms, h("span.unseen", " alarms")),
    );
  const isListed = ([, page]) => !page.under && (!page.needs || status[page.needs]);
  const logOut = () => act(() => api("DELETE", "login").then(() => setRole(null)));
  return h(
    "header.sidebar",
    h(
      "div.brand",
      logo(),
      h("div", h("strong", status.name), h("span.soft.small", `${day(status.now)}, ${time(status.now)}`)),
    ),
    h("nav", { "aria-label": "Pages" }, [...PAGES].filter(isListed).map(link)),
    h(
      "div.account",
      h("span.soft.small", state.role === "admin" ? "Administrator" : "Read only"),
      h("button.quiet", { onclick: logOut, "aria-label": "Log out", title: "Log out" }, icon("leave")),
    ),
  );
}

function draw() {
  const now = route();
  const name = PAGES.has(now.page) ? now.page : "overview";
  const page = PAGES.get(name);
  const ready = state.role && state.status;
  if (state.role === null) render(app, loginPage());
  else if (!ready)
    render(
      app,
      h("main.login", h("p.soft", state.connected ? "Connecting…" : "The site cannot be reached. Trying again…")),
    );
  else {
    render(
      app,
      h("button.skip", { onclick: focusTitle }, "Skip to the page"),
      sidebar(page.under ?? name),
      h(
        "main.page.stack",
        { "data-key": name, class: !state.connected && "stale" },
        staleNotice(),
        observingBanner(),
        page.draw(now),
      ),
    );
    document.title = `${state.status.alarms ? `(${state.status.alarms}) ` : ""}${page.title} · ${state.status.name}`;
  }
  const isOpen = Boolean(ready && now.id && page.drawer);
  render(drawer.firstChild, isOpen && h("div.stack", { "data-key": now.id }, staleNotice(), page.drawer(now)));
  if (isOpen !== drawer.open) drawer[isOpen ? "showModal" : "close"]();
  if (ready && shownPage !== name) {
    if (shownPage && !isOpen) focusTitle();
    shownPage = name;
    scrollTo(0, 0);
  }
}

function staleNotice() {
  const text = `The connection is lost. This is how it stood at ${time(state.status.now)}. Trying again…`;
  return !state.connected && notice("critical", text);
}

function focusTitle() {
  document.querySelector("h1").focus({ preventScroll: true });
}

/** A link that ends in #token=… logs in. The token leaves the address and the history before anything else happens. */
function followAddress() {
  const given = /^#token=(.*)/.exec(location.hash);
  if (given) {
    history.replaceState(null, "", location.pathname);
    logIn(new URLSearchParams(given[0].slice(1).replaceAll("+", "%2B")).get("token"));
  }
  redraw();
  return Boolean(given);
}

drawer.onclick = (event) => void (event.target === drawer && closeDrawer());
drawer.oncancel = closeDrawer;
addEventListener("hashchange", followAddress);
addEventListener("resize", redraw);
drawWith(draw);
if (!followAddress()) checkLogin();
