// One charger, in the drawer.

import { h } from "../shared/dom.js";
import { amperes, duration, isoDay, kwh, money, number, sentence, time, when } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { bar, notice } from "../shared/widgets.js";
import { chargerActions } from "./charger-forms.js";
import { measuredA } from "./chargers.js";
import { act, ask, showDriverLink } from "./dialogs.js";
import { framesAt } from "./frames.js";
import { chargerPath, configuration, operations } from "./operations.js";
import { ACTIVITIES, badge, carPower, drawerHeading, facts, segments } from "./parts.js";
import { href, refine } from "./route.js";
import { api, connectors, isAdmin, resource, state } from "./state.js";

const CHANGES = {
  waiting: ["warning", "Waiting: the charger has not confirmed its new limit yet."],
  failed: ["critical", "Failed: the charger has not taken its new limit. It is being tried again."],
};

function age(since, now) {
  const elapsed = Math.round((Date.parse(now) - Date.parse(since)) / 1000);
  return elapsed < 60 ? `${Math.max(0, elapsed)} s` : duration(since, now);
}

function changeNeed(path, { id, priority, leaves_at }) {
  const leaving = leaves_at && `${isoDay(leaves_at)}T${time(leaves_at)}`;
  ask({
    title: "Priority and need",
    text: "What you leave empty stays as it is.",
    fields: [
      {
        name: "priority",
        label: "Priority",
        type: "number",
        value: priority,
        min: -100,
        max: 100,
        step: 1,
        hint: "Higher is served first.",
      },
      { name: "energy_kwh", label: "More energy needed, in kWh", type: "number", min: 0, max: 1000 },
      {
        name: "guaranteed_kwh",
        label: "Of that, guaranteed",
        type: "number",
        min: 0,
        max: 1000,
        hint: "Empty: all of the energy above. 0: it is only an estimate.",
      },
      { name: "leaves_at", label: "Leaves at", type: "datetime-local", value: leaving },
    ],
    submit: (form) =>
      api("PATCH", `${path}/session`, {
        ...form,
        session_id: id,
        leaves_at: form.leaves_at === leaving ? null : form.leaves_at,
      }),
    done: "Saved.",
  });
}

function cap(path) {
  ask({
    title: "Cap the current",
    text: "The connector gets no more than this, for this car and the next ones, until the cap ends.",
    fields: [
      {
        name: "limit_a",
        label: "At most, in A",
        type: "number",
        min: 0,
        required: true,
        hint: "Below 6 A no car charges.",
      },
      { name: "until", label: "Until", type: "datetime-local", hint: "Leave it empty to hold it until you lift it." },
    ],
    button: "Set the cap",
    submit: ({ limit_a, until }) => {
      if (until && until <= `${isoDay(state.status.now)}T${time(state.status.now)}`)
        throw new Error("That time has passed.");
      return api("PUT", `${path}/limit`, { steps: [{ limit_a }, ...(until ? [{ at: until, limit_a: null }] : [])] });
    },
    done: "The cap is set.",
  });
}

function controls({ charger, id, session, limits_a, released, change }) {
  const path = `${chargerPath(charger.id)}/connectors/${id}`;
  const steer = (mode) => act(() => api("PATCH", `${path}/session`, { mode, session_id: session.id }));
  const modes = [
    ["smart", "Smart"],
    ["now", icon("charging"), "Charge now"],
    ["paused", icon("paused"), "Pause"],
  ];
  const link = () =>
    showDriverLink({ session_id: session.id }, "Whoever has this link can steer this one session, until it ends.");
  return [
    session && segments("Mode", modes, session.mode, steer),
    change !== "done" && notice(...CHANGES[change]),
    h(
      "div.row",
      session && h("button", { onclick: () => changeNeed(path, session) }, "Priority and need"),
      "operator" in limits_a
        ? h(
            "button",
            { onclick: () => act(() => api("DELETE", `${path}/limit`), "The cap is lifted.") },
            `Lift the cap of ${amperes(limits_a.operator)}`,
          )
        : h("button", { onclick: () => cap(path) }, "Cap current"),
      session && h("button", { onclick: link }, "Driver's link"),
      released && h("button", { onclick: () => act(() => api("POST", `${path}/retake`)) }, "Take under control"),
    ),
  ];
}

function connectorCard(connector) {
  const {
    charger,
    id,
    activity,
    reason,
    session,
    limit_a,
    current_a,
    power_quality,
    measured_at,
    soc_pct,
    expected_finish,
    shortfall_kwh,
    limits_a,
    limits_until,
  } = connector;
  const { now, currency } = state.status;
  const owed = session?.guaranteed_kwh == null ? "its need" : "its guaranteed energy";
  const reading = (term, value) => h("div", h("dt", term), h("dd", value));
  return h(
    "section.card.stack",
    { "data-key": `connector ${id}` },
    h("div.row.spread", h("h3", `Connector ${id}`), badge(activity, ACTIVITIES[activity])),
    h("p.reason", reason.text),
    h(
      "dl.readings",
      reading("Measured", amperes(measuredA(connector))),
      reading("Limit", amperes(limit_a)),
      reading("Power", carPower(connector)),
    ),
    session &&
      power_quality !== "measured" &&
      h(
        "p.soft.small",
        power_quality === "unknown" ? "Its power is unknown. " : "Its power is estimated. ",
        measured_at ? `The last reading is ${age(measured_at, now)} old.` : "No reading has come yet.",
      ),
    bar(charger.max_current_a, measuredA(connector), limit_a),
    shortfall_kwh > 0.1 && notice("warning", `It will be ${kwh(shortfall_kwh)} short of ${owed} when it leaves.`),
    "operator" in limits_a &&
      h(
        "p",
        `Capped at ${amperes(limits_a.operator)} until `,
        limits_until.operator ? `${when(limits_until.operator, now)}.` : "it is lifted.",
      ),
    "upstream" in limits_a && h("p", `Its backend allows ${amperes(limits_a.upstream)}.`),
    isAdmin() && !state.status.observe_only && h("div.stack", controls(connector)),
    session &&
      facts([
        [
          "Session",
          h(
            "a",
            { href: href("sessions", session.id) },
            `${session.id}, since ${when(session.started_at, now)} (${duration(session.started_at, now)})`,
          ),
        ],
        ["Token", session.token],
        ["Charged", `${kwh(session.energy_kwh)}${session.need_kwh ? ` of ${kwh(session.need_kwh)}` : ""}`],
        ["Guaranteed", session.guaranteed_kwh !== null && kwh(session.guaranteed_kwh)],
        ["Site’s cost", money(session.cost, currency)],
        ["Car's battery", soc_pct != null && `${number(soc_pct)} %`],
        ["Leaves at", session.leaves_at && when(session.leaves_at, now)],
        ["Expected finish", expected_finish && when(expected_finish, now)],
        ["Priority", session.priority],
        [
          "L1, L2, L3",
          current_a
            ?.map((value) => number(value, 1))
            .join(", ")
            .concat(" A"),
        ],
      ]),
  );
}

function present(charger, detail) {
  const note = ({ at, kind, detail: text }, index) =>
    h(
      "li",
      { "data-key": index },
      h("span.soft", when(at, state.status.now)),
      h("div", sentence(kind.replaceAll("_", " ")), text && `: ${text}`),
    );
  return [
    detail?.refusal && notice("warning", `It was turned away: ${detail.refusal.detail}.`),
    detail?.error && notice("fault", `It reports a fault: ${detail.error}.`),
    connectors([charger]).map(connectorCard),
    detail && isAdmin() && chargerActions(detail),
    detail?.notes.length > 0 && h("section.card.stack", h("h3", "Lately"), h("ul.lines", detail.notes.map(note))),
    h("a", { href: href("sessions", null, { charger_id: charger.id }) }, "All sessions of this charger"),
  ];
}

export function chargerDrawer({ id, query }) {
  const charger = state.chargers.get(id);
  if (!charger) return drawerHeading(id, "The site has no such charger.");
  const { data: detail } = resource(chargerPath(id), chargerPath(id), 3000);
  const tabs = [
    ["", "Now", present],
    isAdmin() && ["operations", "Operations", operations],
    ["configuration", "Configuration", configuration],
    ["frames", "Frames", () => framesAt(`${chargerPath(id)}/frames`)],
  ].filter(Boolean);
  const [tab, , draw] = tabs.find(([name]) => name === query.tab) ?? tabs[0];
  const about = [
    `${charger.vendor} ${charger.model}`.trim(),
    charger.ocpp_version && `OCPP ${charger.ocpp_version}`,
    charger.circuit && `circuit ${charger.circuit}`,
  ];
  return [
    drawerHeading(id, about.filter(Boolean).join(" · ")),
    segments(
      "Details",
      tabs.map((each) => each.slice(0, 2)),
      tab,
      (name) => refine({ tab: name }),
      "tabs",
    ),
    h("div.stack", { "data-key": `tab ${tab}` }, draw(charger, detail)),
  ];
}
