// The driver's page. Its address ends in #CODE, #CODE.PASS or #.PASS; a pass is kept on the phone and taken out of it.

import { h, render } from "../shared/dom.js";
import { day, daysAfter, figure, isoDay, kw, kwh, time, useZone, when } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { request } from "../shared/request.js";
import { bar, field, notice, select } from "../shared/widgets.js";

const POLL_MS = 3000;
const KEPT_PASSES = 12;
const STATES = {
  waiting: ["Waiting", "Your car is in the queue. Charging starts by itself."],
  paused: ["Paused", "The operator has paused this session."],
  full: ["Finished", "Your car takes no more: it is full, or waits for its own timer."],
  fault: ["The charger has a fault", "Tell the operator, or try another charger."],
  offline: ["The charger is offline", "It may go on charging slowly until it is back."],
};

let passes = remembered();
let code = "";
let bay = null;
let trouble = null;
let reply = null;
let leavingDay = null;
let latest = 0;

function remembered() {
  try {
    return localStorage.getItem("passes")?.split(",") ?? [];
  } catch {
    return [];
  }
}

function keep(pass) {
  passes = [pass, ...passes.filter((other) => other !== pass)].slice(0, KEPT_PASSES);
  try {
    localStorage.setItem("passes", passes);
  } catch {
    // A browser that stores nothing keeps the pass until the page is closed.
  }
}

function call(method, path, body) {
  return request(method, `driver/${code}${path}`, body, { "X-Driver-Pass": passes.join() });
}

async function look() {
  const turn = ++latest;
  const answer = code ? await call("GET", "").catch((error) => error) : null;
  if (turn !== latest) return;
  trouble = answer instanceof Error ? answer : null;
  if (!trouble) bay = answer;
  if (bay) useZone(bay.timezone);
  draw();
}

/** Shows what came of it beside the control that was used. */
async function attempt(place, done, work) {
  try {
    await work();
    reply = done && { place, tone: "ok", text: done };
  } catch (error) {
    reply = { place, tone: "critical", text: error.message };
  }
  await look();
}

function replyAt(place) {
  return reply?.place === place && h("div", { role: "status" }, notice(reply.tone, reply.text));
}

function submitted(handle) {
  return (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.currentTarget)), event.currentTarget);
  };
}

function cardForm() {
  const claim = ({ card }) =>
    attempt("card", null, async () => keep((await call("POST", "/pass", { card })).driver_pass));
  const input = h("input", {
    name: "card",
    required: true,
    autocomplete: "off",
    autocapitalize: "characters",
    spellcheck: "false",
  });
  return [
    h(
      "form.card.stack",
      { "data-key": "card", onsubmit: submitted(claim) },
      h("h2", "Is this your car?"),
      h("p.soft", "Plug in and start with your card. Then enter its number once: this phone will remember you."),
      field("Card number", input),
      replyAt("card"),
      h("button.primary", "Continue"),
    ),
    h(
      "p.footnote",
      "No card, or no number on it? Ask the operator for your link. Your car charges without this page too.",
    ),
  ];
}

function progress(session) {
  const [title, text] = STATES[session.activity] ?? [
    session.power_kw > 0 ? `Charging at ${kw(session.power_kw)}` : "Starting to charge",
    session.mode === "now" ? "As fast as the site allows." : "The power may vary with the sun and the price.",
  ];
  const isDone = session.activity === "full" || (session.need_kwh !== null && session.energy_kwh >= session.need_kwh);
  const finish = isDone ? "Done" : session.expected_finish ? when(session.expected_finish, bay.now) : "Not known yet";
  const charged = session.need_kwh
    ? `${figure(session.energy_kwh)} of ${kwh(session.need_kwh)}`
    : kwh(session.energy_kwh);
  const isNow = session.mode === "now";
  const hurry = () => attempt("now", null, () => call("PATCH", "/session", { charge_now: !isNow }));
  return h(
    "section.card.stack",
    { "data-key": "progress" },
    h(`div.state.is-${session.activity}`, icon(session.activity), h("div", h("h2", title), h("p", text))),
    session.need_kwh > 0 && bar(session.need_kwh, session.energy_kwh),
    h(
      "dl.figures",
      h("div", h("dt", "Charged"), h("dd", charged)),
      h("div", h("dt", "Expected finish"), h("dd", finish)),
    ),
    session.shortfall_kwh > 0.1 &&
      notice("warning", `About ${kwh(session.shortfall_kwh)} will be missing when you leave.`),
    replyAt("now"),
    session.mode !== "paused" &&
      h("button", { onclick: hurry }, !isNow && icon("charging"), isNow ? "Back to smart charging" : "Charge now"),
  );
}

function needForm(session) {
  const today = isoDay(bay.now);
  const days = [0, 1, 2, 3, 4, 5, 6].map((ahead) => daysAfter(today, ahead));
  const named = days.map((value, ahead) => [value, ["Today", "Tomorrow"][ahead] ?? day(noonOf(value))]);
  const declare = (values, form) =>
    attempt("need", "Saved.", async () => {
      const energy_kwh = values.energy ? Number(values.energy) : null;
      await call("PATCH", "/session", { energy_kwh, leaves_at: `${values.day}T${values.time}` });
      form.energy.value = ""; // or a later change of the time would ask for all of it again
    });
  const followTime = ({ target }) => {
    const isPast = target.value && target.value <= time(bay.now);
    if (days.indexOf(leavingDay) < 1) target.form.day.value = leavingDay = days[isPast ? 1 : 0];
  };
  return h(
    "form.card.stack",
    { "data-key": "need", onsubmit: submitted(declare) },
    h("h2", "What do you need?"),
    session.leaves_at && h("p.soft", `You plan to leave at ${when(session.leaves_at, bay.now)}.`),
    field(
      "More energy, in kWh",
      h("input", { name: "energy", type: "number", inputmode: "decimal", min: 0, max: 1000, step: "any" }),
      "10 kWh take most cars about 50 km. Leave it empty if you do not know.",
    ),
    h(
      "div.pair",
      field("Leaving at", h("input", { name: "time", type: "time", required: true, onchange: followTime })),
      field("Day", select({ name: "day", onchange: ({ target }) => (leavingDay = target.value) }, named, leavingDay)),
    ),
    replyAt("need"),
    h("button.primary", "Save"),
  );
}

function noonOf(isoDate) {
  const noon = Date.parse(`${isoDate}T12:00Z`);
  return isoDay(noon) === isoDate ? noon : noon - 43_200_000;
}

function message(title, text) {
  return h("section.card.stack", h("h1", title), h("p.soft", text));
}

function page() {
  if (!code)
    return message(
      passes.length ? "This phone is ready" : "Your charge",
      "Plug in, then scan the code on the charger.",
    );
  if (trouble?.status === 404)
    return message("This code is not in use", "Ask the operator. Your car charges without it too.");
  return [
    bay && h("header", h("p.soft", bay.site), h("h1", bay.connector)),
    trouble && notice("warning", trouble.message, bay && ` This is how it stood at ${time(bay.now)}.`),
    bay && (bay.session ? [progress(bay.session), needForm(bay.session)] : cardForm()),
  ];
}

function draw() {
  render(document.getElementById("app"), page());
}

function open() {
  const [, given = "", pass] = /^#([\w-]*)(?:\.([\w-]{1,40}))?/.exec(location.hash) ?? [];
  [code, bay, reply] = [given, null, null];
  if (pass) {
    keep(pass);
    history.replaceState(null, "", `#${code}`);
  }
  look();
}

addEventListener("hashchange", open);
setInterval(() => document.hidden || look(), POLL_MS);
open();
