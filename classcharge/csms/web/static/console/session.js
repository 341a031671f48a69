// One session, in the drawer.

import { h } from "../shared/dom.js";
import { amperes, date, duration, kw, kwh, money, time } from "../shared/format.js";
import { notice } from "../shared/widgets.js";
import { chart } from "./chart.js";
import { drawerHeading, facts, loaded } from "./parts.js";
import { href } from "./route.js";
import { signedReadings } from "./signed-readings.js";
import { resource, state } from "./state.js";

function curve(session) {
  const start = Date.parse(session.started_at);
  const instants = [start, ...session.curve.map(({ at }) => Math.max(start, Date.parse(at)))];
  const points = session.curve.map((point, index) => ({ ...point, start: instants[index], end: instants[index + 1] }));
  if (points.length < 2)
    return h("p.soft", "There is no curve: no meter values have come yet, or they are no longer kept.");
  return chart({
    id: "curve",
    label: "The session's power and limit",
    points,
    panels: [
      { height: 130, unit: "kW", series: [{ key: "power_kw", name: "Power", filled: true, stepped: true, spell: kw }] },
      { height: 50, unit: "A", series: [{ key: "limit_a", name: "Limit", stepped: true, spell: amperes }] },
    ],
    start,
    end: Math.max(start + 60_000, instants.at(-1), Date.parse(session.ended_at) || 0),
  });
}

function details(session) {
  const { now, currency } = state.status;
  const meanings = new Map(resource("flags", "flags", 600_000).data?.items.map(({ id, text }) => [id, text]));
  const reading = (term, value) => h("div", h("dt", term), h("dd", value));
  const stamp = (instant) => instant && `${date(instant)}, ${time(instant)}`;
  return [
    h(
      "div.stack.optional",
      session.flags.map((flag) => notice("warning", meanings.get(flag) ?? flag)),
    ),
    h(
      "section.card.stack",
      h(
        "dl.readings",
        reading("Energy", kwh(session.energy_kwh)),
        reading("From PV", kwh(session.solar_kwh)),
        reading("Site’s cost", money(session.cost, currency)),
      ),
      curve(session),
    ),
    h(
      "section.card",
      facts([
        [
          "Connector",
          h(
            "a",
            { href: href("chargers", session.charger_id) },
            `${session.charger_id}/${session.connector_id ?? "?"}`,
          ),
        ],
        ["Token", session.token],
        ["Label", session.label],
        ["Started", stamp(session.started_at)],
        ["Ended", stamp(session.ended_at) ?? "Still running"],
        ["Duration", duration(session.started_at, session.ended_at ?? now)],
        ["Declared need", session.need_kwh != null && kwh(session.need_kwh)],
        ["Of that, guaranteed", session.guaranteed_kwh != null && kwh(session.guaranteed_kwh)],
        ["Declared departure", stamp(session.leaves_at)],
        ["Reason for the stop", session.stop_reason],
        ["Transaction", session.transaction_id],
      ]),
    ),
    signedReadings(session),
  ];
}

export function sessionDrawer({ id }) {
  const path = `sessions/${encodeURIComponent(id)}`;
  return [drawerHeading(`Session ${id}`), loaded(resource(path, path), details)];
}
