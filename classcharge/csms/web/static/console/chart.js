// Panels of stepped series over one time axis. The legend shows the values under the pointer or the arrow keys.

import { h } from "../shared/dom.js";
import { day, number, time } from "../shared/format.js";
import { redraw } from "./state.js";

const MINUTE = 60_000;
const TICK_MINUTES = [5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10_080];
const [LEFT, RIGHT, TOP, BOTTOM] = [40, 8, 24, 24];
const cursors = new Map();

/** A scale takes in zero unless it is `fitted` to values that vary. */
function scaleOf(values, wanted, fitted) {
  const varies = Math.max(...values) - Math.min(...values) > 1e-6;
  const all = fitted && varies ? values : [0, ...values];
  const [least, most] = [Math.min(...all), Math.max(...all)];
  const rough = (most - least || 1) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough);
  const ticks = [];
  const low = fitted || least < -step / 2 ? Math.floor(least / step + 1e-9) * step : least;
  const high = fitted || most === least ? Math.max(low + step, Math.ceil(most / step - 1e-9) * step) : most * 1.04;
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + step * 1e-9; n++) ticks.push(n * step);
  return { ticks, low, high, digits: Math.max(0, -Math.floor(Math.log10(step))) };
}

/** Round times on the site's clock, which a change of the clocks must not shift. */
function timeTicks(start, end, room) {
  const every = TICK_MINUTES.find((minutes) => (end - start) / (minutes * MINUTE) <= room / 64) ?? TICK_MINUTES.at(-1);
  const grain = (every > 1440 ? every : Math.min(every, 15)) * MINUTE;
  const ticks = [];
  for (let at = Math.ceil(start / grain) * grain; at <= end; at += grain) {
    const [hours, minutes] = time(at).split(":").map(Number);
    if (every > 1440 || (hours * 60 + minutes) % every === 0) ticks.push(at);
  }
  return ticks.map((at) => [
    at,
    every > 1440 || (time(at) === "00:00" && at > start) ? day(at).split(" ").slice(0, 2).join(" ") : time(at),
  ]);
}

/** The outline and the area of one series. A missing value or a gap in time breaks them. */
function paths(points, { key, stepped }, x, y) {
  const runs = [];
  let before = null;
  for (const point of points) {
    if (point[key] != null && (before?.[key] == null || point.start - before.end > MINUTE)) runs.push([]);
    if (point[key] != null) runs.at(-1).push(point);
    before = point;
  }
  const place = (at, value) => `${x(at).toFixed(1)},${y(value).toFixed(1)}`;
  const corners = (point, index, run) => [
    ...(stepped || index === 0 ? [place(point.start, point[key])] : []),
    ...(stepped ? [] : [place((point.start + point.end) / 2, point[key])]),
    ...(stepped || index === run.length - 1 ? [place(point.end, point[key])] : []),
  ];
  const lines = runs.map((run) => `M${run.flatMap(corners).join("L")}`);
  const areas = runs.map((run, index) => `${lines[index]}L${place(run.at(-1).end, 0)}L${place(run[0].start, 0)}Z`);
  return [lines.join(""), areas.join("")];
}

function drawPanel(panel, top, { points, now, width }, x) {
  const values = points.flatMap((point) => panel.series.map(({ key }) => point[key] ?? []).flat());
  const { ticks, low, high, digits } = scaleOf(values, Math.max(2, panel.height / 30), panel.fitted);
  const y = (value) => top + (panel.height * (high - value)) / (high - low);
  const parts = [
    ["past", points.filter((point) => !point.planned)],
    ["ahead", points.filter((point) => point.planned)],
  ];
  const drawSeries = (series) =>
    parts.map(([part, some]) => {
      const [line, area] = paths(some, series, x, y);
      return h(
        `g.series.${series.key}.${part}`,
        series.filled && h("path.area", { d: area }),
        h("path.line", { d: line }),
      );
    });
  return h(
    "g",
    now != null &&
      h("rect.future", { x: x(now), y: top, width: Math.max(0, width - RIGHT - x(now)), height: panel.height }),
    h("text.unit", { x: 0, y: top - 12 }, panel.unit),
    ticks.map((value) => [
      h("line.rule", { class: value === 0 && "zero", x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
      h("text.value", { x: LEFT - 8, y: y(value) + 4 }, number(value, digits)),
    ]),
    panel.series.map(drawSeries),
  );
}

function legend(panels, point) {
  const sample = ({ key, filled }) =>
    h(
      `svg.sample.series.${key}`,
      { viewBox: "0 0 18 10", "aria-hidden": true },
      filled && h("path.area", { d: "M0 2H18V10H0Z" }),
      h("path.line", { d: filled ? "M0 2H18" : "M0 5H18" }),
    );
  const entry = (series) => h("li", sample(series), series.name, point && h("strong", series.spell(point[series.key])));
  return h(
    "ul.legend",
    point && h("li", h("strong", time(point.start)), point.planned && "planned"),
    panels.flatMap((panel) => panel.series).map(entry),
  );
}

/**
 * `points` have a `start` and an `end` in milliseconds, and may be `planned`. A panel has a `height`, a `unit`, may be
 * `fitted`, and has `series`, each with the `key` of its values, a `name` and a way to `spell` a value; it may be
 * `filled` or `stepped`.
 */
export function chart({ id, label, points, panels, start, end, now }) {
  const measured = document.getElementById(id)?.clientWidth;
  if (!measured) redraw();
  const width = measured || 600;
  const x = (at) => LEFT + ((width - LEFT - RIGHT) * (Math.min(end, Math.max(start, at)) - start)) / (end - start);
  const tops = panels.map((_, index) =>
    panels.slice(0, index).reduce((top, panel) => top + panel.height + TOP + 10, TOP),
  );
  const floor = tops.at(-1) + panels.at(-1).height;
  const indexAt = (at) =>
    Math.max(
      0,
      points.findLastIndex((point) => point.start <= at),
    );
  const pointed = cursors.has(id) ? points[indexAt(cursors.get(id))] : null;
  const moveTo = (at) => {
    if (at == null) cursors.delete(id);
    else cursors.set(id, at);
    redraw();
  };
  const onkeydown = (event) => {
    const stride = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity }[
      event.key
    ];
    if (!stride || !points.length) return;
    event.preventDefault();
    moveTo(points[Math.min(points.length - 1, Math.max(0, indexAt(cursors.get(id) ?? now ?? start) + stride))].start);
  };
  const onpointermove = ({ clientX, currentTarget }) =>
    moveTo(
      start + ((end - start) * (clientX - currentTarget.getBoundingClientRect().left - LEFT)) / (width - LEFT - RIGHT),
    );
  const upright = (kind, at) =>
    panels.map(({ height }, index) =>
      h(`line.${kind}`, { x1: x(at), x2: x(at), y1: tops[index], y2: tops[index] + height }),
    );
  const leave = () => moveTo(null);
  return h(
    "figure.chart",
    { id, tabindex: 0, "aria-label": `${label}. The arrow keys read out its values.`, onkeydown, onblur: leave },
    h(
      "svg",
      { width, height: floor + BOTTOM, "aria-hidden": true, onpointermove, onpointerleave: leave },
      h(
        "g",
        panels.map((panel, index) => drawPanel(panel, tops[index], { points, now, width }, x)),
      ),
      h(
        "g",
        timeTicks(start, end, width).map(([at, text]) =>
          h("text.time", { x: Math.min(x(at), width - 20), y: floor + 18 }, text),
        ),
      ),
      now != null &&
        h("g", upright("now", now), h("text.time.strong", { x: Math.max(x(now), LEFT + 16), y: TOP - 10 }, "Now")),
      pointed && h("g", upright("cursor", (pointed.start + pointed.end) / 2)),
    ),
    h("figcaption", { "aria-live": "polite" }, legend(panels, pointed)),
  );
}
