// The frame around the pages: login, navigation and the drawer.

import { h, render } from "../shared/dom.js";
import { day, time } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { notice } from "../shared/widgets.js";
import { alarms } from "./alarms.js";
import { audit } from "./audit.js";
import { chargerDrawer } from "./charger.js";
import { chargers } from "./chargers.js";
import { circuits } from "./circuits.js";
import { codes } from "./codes.js";
import { account, logIn, loginPage, logo } from "./login.js";
import { observingBanner } from "./observation.js";
import { overview } from "./overview.js";
import { people } from "./people.js";
import { closeDrawer, href, route } from "./route.js";
import { sessionDrawer } from "./session.js";
import { sessions } from "./sessions.js";
import { checkLogin, drawWith, may, redraw, state } from "./state.js";
import { tokens } from "./tokens.js";
import { upstream, upstreamDrawer } from "./upstream.js";

const PAGES = new Map([
  ["overview", { title: "Overview", draw: overview }],
  ["chargers", { title: "Chargers", draw: chargers, drawer: chargerDrawer }],
  ["circuits", { title: "Circuits", draw: circuits }],
  ["sessions", { title: "Sessions", draw: sessions, drawer: sessionDrawer }],
  ["tokens", { title: "Tokens", draw: tokens }],
  ["upstream", { title: "Upstream", draw: upstream, drawer: upstreamDrawer, needs: "upstream" }],
  ["alarms", { title: "Alarms", draw: alarms }],
  ["audit", { title: "Audit", draw: audit }],
  ["people", { title: "People", draw: people, permission: "administer" }],
  ["codes", { title: "QR codes", draw: codes, under: "chargers" }],
]);

const app = document.getElementById("app");
const drawer = document.getElementById("drawer");
let shownPage = null;

const isOffered = (page) => may(page.permission ?? "look");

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
  const isListed = ([, page]) => isOffered(page) && !page.under && (!page.needs || status[page.needs]);
  return h(
    "header.sidebar",
    h(
      "div.brand",
      logo(),
      h("div", h("strong", status.name), h("span.soft.small", `${day(status.now)}, ${time(status.now)}`)),
    ),
    h("nav", { "aria-label": "Pages" }, [...PAGES].filter(isListed).map(link)),
    account(),
  );
}

function draw() {
  const now = route();
  const name = PAGES.has(now.page) && isOffered(PAGES.get(now.page)) ? now.page : "overview";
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
    logIn({ token: new URLSearchParams(given[0].slice(1).replaceAll("+", "%2B")).get("token") });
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
