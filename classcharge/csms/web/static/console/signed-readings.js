// A session's signed readings, with their verdicts.

import { h } from "../shared/dom.js";
import { date, time } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { badge } from "./parts.js";
import { may } from "./state.js";

/**
 * @typedef {object} SignedReading
 * @property {string} at
 * @property {"begin" | "between" | "end"} place
 * @property {keyof typeof VERDICTS} verdict
 * @property {string} detail
 * @property {string} meter
 * @property {string | null} public_key
 */

const VERDICTS = {
  valid: ["ok", "Valid"],
  invalid: ["critical", "Invalid"],
  key_unconfirmed: ["warning", "Key not confirmed"],
  no_key: ["warning", "No key"],
  unsupported: ["warning", "Unsupported"],
  unchecked: ["warning", "Not checked"],
};

/**
 * Those between the begin and the end share a line for each verdict, since there may be hundreds.
 * @param {SignedReading[]} readings
 */
function lines(readings) {
  /** @type {Map<string, SignedReading[]>} */
  const groups = new Map();
  for (const each of readings) {
    const key = `${each.place} ${each.verdict}`;
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  return [...groups].map(([key, group]) => {
    const { at, place, verdict } = group[0];
    const [tone, name] = VERDICTS[verdict];
    const title = { begin: "Begin", between: "In between", end: "End" }[place];
    const when = group.length > 1 ? `${group.length} readings` : `${date(at)}, ${time(at)}`;
    return h("div.row.spread", { "data-key": key }, h("span", `${title}: ${when}`), badge(tone, name));
  });
}

/** @param {{ id: number, signed_readings: SignedReading[] }} session */
export function signedReadings({ id, signed_readings: readings }) {
  const distinct = (/** @type {(reading: SignedReading) => string | null} */ pick) =>
    [...new Set(readings.map(pick))].filter(Boolean);
  const key = (/** @type {SignedReading} */ { public_key, meter }) =>
    public_key && `Key${meter && ` of meter ${meter}`}: ${public_key.replace(/.{4}/g, "$& ")}`;
  const download = { href: `api/v1/sessions/${id}/signed-readings.xml`, download: true };
  return (
    readings.length > 0 &&
    h(
      "section.card.stack",
      h("h2", "Signed readings"),
      lines(readings),
      [...distinct(({ detail }) => detail), ...distinct(key)].map((text) => h("p.soft", text)),
      may("operate") &&
        h("div.row", h("a.button", download, icon("download"), "Download for the transparency software")),
    )
  );
}
