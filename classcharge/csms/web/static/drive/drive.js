// The driver's page. Its address ends in #CODE, #CODE.PASS.SEAL or #.PASS.SEAL; a pass is kept on the phone and taken
// out of it.

import { h, render } from "../shared/dom.js";
import { daysAfter } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { request } from "../shared/request.js";
import { bar, field, notice, select } from "../shared/widgets.js";
import { accountCards } from "./account.js";
import { day, fieldsOf, figure, isPhoneOnSiteTime, kwh, language, say, time, useZone, when } from "./language.js";
import { energiesOf, lastAnswer, needOf, rememberAnswer } from "./need.js";
import { finishOf, isDone, mustOf, refusalOf, savingOf, stateOf, warningOf } from "./wording.js";

const POLL_MS = 3000;
const KEPT_PASSES = 12;
const TIMEOUT_MS = 10_000;

let passes = remembered("passes");
let [sealed = ""] = remembered("sealed");
let standing = null;
let isLinked = false;
let code = "";
let bay = null;
let account = null;
let accountOf = "";
let trouble = null;
let reply = null;
let typed = {};
let latest = 0;
let shown = 0;

function remembered(name) {
  try {
    return localStorage.getItem(name)?.split(",") ?? [];
  } catch {
    return [];
  }
}

function keep(pass, seal) {
  sealed = seal ? `${pass}.${seal}` : pass;
  passes = [pass, ...passes.filter((other) => other !== pass)].slice(0, KEPT_PASSES);
  try {
    localStorage.setItem("passes", passes);
    localStorage.setItem("sealed", sealed);
  } catch {
    // A browser that stores nothing keeps the pass until the page is closed.
  }
}

async function call(method, path, body, held = passes.join()) {
  const headers = { "X-Driver-Pass": held };
  const answer = await request(method, `driver/${path}`, body, headers, AbortSignal.timeout?.(TIMEOUT_MS));
  if (!answer) throw new Error("Something other than the site has answered.");
  return answer;
}

async function look() {
  const turn = ++latest;
  let [answer, state, failure] = [null, null, null];
  try {
    if (code) answer = await call("GET", code);
    if (sealed && !answer?.session) ({ state } = await call("GET", "pass", undefined, sealed));
  } catch (error) {
    failure = error;
  }
  if (turn < shown) return;
  [shown, trouble] = [turn, failure];
  if (!trouble) {
    if (answer?.session?.started_at !== bay?.session?.started_at) [reply, typed] = [null, {}];
    if (reply?.error?.code === "paused" && answer?.session?.mode !== "paused") reply = null;
    [bay, standing] = [answer, state];
  }
  if (bay) useZone(bay.timezone);
  draw();
  if (!trouble) await lookAtAccount();
}

/** Only when the connector, the session or the passes have changed, or ten minutes have passed. */
async function lookAtAccount() {
  const subject = [code, bay?.session?.started_at, standing, passes, Math.floor(Date.now() / 600_000)].join();
  if (subject === accountOf) return;
  accountOf = subject;
  const answer = passes.length ? await call("GET", `account?code=${code}`).catch(() => undefined) : null;
  if (subject !== accountOf) return;
  if (answer === undefined) accountOf = "";
  account = answer;
  if (account) useZone(account.timezone);
  draw();
}

async function showOlder() {
  const before = account;
  const older = await call("GET", `account?cursor=${encodeURIComponent(before.next_cursor)}`).catch(() => null);
  if (!older || account !== before) return;
  account = { ...before, sessions: [...before.sessions, ...older.sessions], next_cursor: older.next_cursor };
  draw();
}

/** Shows what came of it beside the control that was used. */
async function attempt(place, done, work) {
  try {
    await work();
    reply = done && { place, text: done };
  } catch (error) {
    reply = { place, error, at: Date.now() };
  }
  await look();
}

function replyAt(place) {
  if (reply?.place !== place) return null;
  const text = reply.error ? refusalOf(reply.error, Date.now() - reply.at) : reply.text;
  return text && h("div", { role: "status" }, notice(reply.error ? "critical" : "ok", text));
}

function submitted(handle) {
  return (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.currentTarget)), event.currentTarget);
  };
}

function cardForm() {
  const claim = ({ card }) =>
    attempt("card", null, async () => {
      const { driver_pass, seal } = await call("POST", `${code}/pass`, { card });
      keep(driver_pass, seal);
    });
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
      h("h2", say("cardTitle")),
      h("p.soft", say("cardIntro")),
      field(say("cardNumber"), input),
      replyAt("card"),
      h("button.primary", say("proceed")),
    ),
    h("p.footnote", say("noCard")),
  ];
}

function progress(session) {
  const [title, text] = stateOf(session);
  const finish = finishOf(session, bay.now);
  const charged = session.need_kwh
    ? say("chargedOf", { energy: figure(session.energy_kwh), need: kwh(session.need_kwh) })
    : kwh(session.energy_kwh);
  const leavesAt = Date.parse(session.leaves_at);
  const [warning, must, saving] = [warningOf(session), mustOf(session), savingOf(session)];
  const isNow = session.mode === "now";
  const hurry = () => attempt("now", null, () => call("PATCH", `${code}/session`, { charge_now: !isNow }));
  return h(
    "section.card.stack",
    { "data-key": "progress" },
    h(`div.state.is-${session.activity}`, icon(session.activity), h("div", h("h2", title), h("p", text))),
    session.need_kwh > 0 && bar(session.need_kwh, session.energy_kwh),
    h(
      "dl.figures",
      h("div", h("dt", say("charged")), h("dd", charged)),
      h("div", h("dt", say("finish")), h("dd", finish)),
    ),
    must && h("p.soft.small", must),
    session.need_kwh === null && session.activity !== "full" && h("p.soft.small", say("askNeed")),
    session.expected_finish && !isNow && h("p.soft.small", say("mayShift")),
    warning && !isDone(session) && leavesAt > Date.parse(bay.now) && notice("warning", warning),
    saving && h("p.saving", saving),
    replyAt("now"),
    session.mode !== "paused" &&
      h("button", { onclick: hurry }, !isNow && icon("charging"), say(isNow ? "backToSmart" : "chargeNow")),
  );
}

function observed(session) {
  const [title] = stateOf(session);
  return h(
    "section.card.stack",
    { "data-key": "observed" },
    h(`div.state.is-${session.activity}`, icon(session.activity), h("div", h("h2", title))),
    h("dl.figures.final", h("div", h("dt", say("charged")), h("dd", kwh(session.energy_kwh)))),
  );
}

function needForm(session) {
  const now = fieldsOf(bay.now);
  const isAhead = Date.parse(session.leaves_at) > Date.parse(bay.now);
  const stored = isAhead ? fieldsOf(session.leaves_at) : { day: now.day, time: "" };
  const last = lastAnswer(session);
  const offered = last && { ...last, day: daysAfter(now.day, last.time <= now.time ? 1 : 0) };
  const filled = { ...energiesOf(session), ...stored, ...offered, ...typed };
  const days = [...new Set([...[0, 1, 2, 3, 4, 5, 6].map((ahead) => daysAfter(now.day, ahead)), filled.day])];
  const named = days.map((value, ahead) => [value, [say("today"), say("tomorrow")][ahead] ?? day(value)]);
  const declare = (values) =>
    attempt("need", say("saved"), async () => {
      // Only if it was typed, or a change of the time would ask for energy that has been charged since.
      const isEnergyGiven = ["energy", "like"].some((name) => name in { ...last, ...typed });
      const energies = isEnergyGiven && { energy: values.energy, like: values.like };
      const need = energies && needOf(energies);
      await call("PATCH", `${code}/session`, { ...need, leaves_at: `${values.day}T${values.time}` });
      rememberAnswer(session, { ...energies, time: values.time });
      typed = {};
    });
  const followTime = ({ target }) => {
    typed[target.name] = target.value;
    const isPast = target.value && target.value <= now.time;
    const isDayChosen = typed.isDayChosen || days.indexOf(stored.day) > 1;
    if (target.name === "day") typed.isDayChosen = true;
    if (target.name === "time" && !isDayChosen) typed.day = days[isPast ? 1 : 0];
    reply = null;
    draw();
  };
  const energy = { name: "energy", type: "number", inputmode: "decimal", min: 0, max: 1000, step: "any" };
  return h(
    "form.card.stack",
    { "data-key": "need", onsubmit: submitted(declare), oninput: followTime },
    h("h2", say("needTitle")),
    session.leaves_at && h("p.soft", say(isAhead ? "leaves" : "left", { time: when(session.leaves_at, bay.now) })),
    last && notice("warning", say("asLastTime")),
    field(say("energy"), h("input", { ...energy, value: filled.energy }), say("energyHint")),
    h(
      "div.pair",
      field(say("leavingAt"), h("input", { name: "time", type: "time", required: true, value: filled.time })),
      field(say("day"), select({ name: "day" }, named, filled.day)),
    ),
    field(say("like"), h("input", { ...energy, name: "like", value: filled.like }), say("likeHint")),
    replyAt("need"),
    h("button.primary", say("save")),
  );
}

function summary(ended) {
  const span = say("endedSpan", { start: when(ended.started_at, bay.now), end: when(ended.ended_at, bay.now) });
  const charged = ended.energy_kwh === null ? say("notMeasured") : kwh(ended.energy_kwh);
  return [
    h(
      "section.card.stack",
      { "data-key": "ended" },
      h("div.state.is-ok", icon("ok"), h("div", h("h2", say("ended")), h("p", span))),
      h("dl.figures.final", h("div", h("dt", say("charged")), h("dd", charged))),
      ended.provisional && notice("warning", say("provisional")),
    ),
    h("details", { "data-key": "other" }, h("summary", say("otherCard")), h("div.stack", cardForm())),
  ];
}

function passNotice() {
  if (standing === "revoked") return notice("warning", say("passRevoked"));
  if (standing === "blocked") return notice("warning", `${say("blocked")}. ${say("blockedAdvice")}`);
  if (standing === "session" && isLinked) return notice("warning", say("linkSpent"));
  return standing === "card" && notice("ok", say("cardKnown"));
}

function message(title, text) {
  return h("section.card.stack", h("h1", title), h("p.soft", text));
}

function page() {
  if (trouble?.status === 404 && code) return message(say("unknownCode"), say("unknownCodeAdvice"));
  const outage =
    trouble && notice("warning", say("unreachable"), bay && ` ${say("asOf", { time: time(bay.now) })}`);
  if (!code) {
    if (standing === "revoked") return message(say("revoked"), say("revokedAdvice"));
    if (standing === "blocked") return message(say("blocked"), say("blockedAdvice"));
    return [outage, message(say(standing === "card" ? "ready" : "title"), say("scan"))];
  }
  if (!bay) return outage;
  const stranger = () => (bay.ended ? summary(bay.ended) : [passNotice(), cardForm()]);
  const own = () => (bay.observe_only ? observed(bay.session) : [progress(bay.session), needForm(bay.session)]);
  return [
    h("header", h("p.soft", bay.site), h("h1", bay.connector)),
    outage,
    bay.observe_only && notice("warning", say("observing")),
    bay.session ? own() : stranger(),
    (bay.session || bay.ended) &&
      !isPhoneOnSiteTime(bay.now) &&
      h("p.footnote", say("siteTime", { zone: bay.timezone })),
  ];
}

function draw() {
  const own = account && accountCards(account, showOlder);
  render(document.getElementById("app"), page(), own, language !== "en" && h("p.footnote", say("translated")));
}

function open() {
  const [, given = "", pass, seal] = /^#([\w-]*)(?:\.([\w-]{1,40}))?(?:\.([\w-]{1,40}))?/.exec(location.hash) ?? [];
  [code, bay, reply, standing, isLinked, shown] = [given, null, null, null, Boolean(pass), latest + 1];
  if (pass) {
    keep(pass, seal);
    history.replaceState(null, "", `#${code}`);
  }
  look();
}

document.documentElement.lang = language;
document.title = say("title");
addEventListener("hashchange", open);
document.addEventListener("visibilitychange", () => document.hidden || look());
setInterval(() => document.hidden || look(), POLL_MS);
open();
