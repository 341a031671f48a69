import { h } from "./dom.js";
import { icon } from "./icons.js";

const share = (value, whole) => (whole > 0 ? Math.min(1, Math.max(0, (value ?? 0) / whole)).toFixed(3) : 0);

/** Solid up to `part`, and hatched up to `more`. It only repeats figures that stand beside it. */
export function bar(whole, part, more = 0) {
  return h("span.bar", { style: `--part: ${share(part, whole)}; --more: ${share(more, whole)}`, "aria-hidden": true });
}

export function notice(tone, ...content) {
  const role = tone === "critical" ? "alert" : null;
  return h(`div.notice.is-${tone}`, { role }, icon(tone), h("div", content));
}

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

/** `choices` are pairs of a value and its name. */
export function select(attributes, choices, chosen) {
  const options = choices.map(([value, name]) => h("option", { value, selected: value === chosen }, name));
  return h("select", attributes, options);
}
