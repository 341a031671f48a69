import { h } from "../shared/dom.js";
import { date, seconds } from "../shared/format.js";
import { badge, empty, heading, loaded, pager, table } from "./parts.js";
import { withQuery } from "./route.js";
import { resource } from "./state.js";

function result({ status, result: text }) {
  const isDone = status < 400 && !/^(refused|not_sent|unknown)/.test(text);
  const failure = [401, 403, 429].includes(status) ? "Refused" : "Failed";
  return [isDone ? badge("ok", "Done") : badge("warning", failure), !isDone && h("div.soft.small", text)];
}

/** A request that was cut short is no longer JSON, and is shown as it is. */
function inWords(request) {
  const words = (value) =>
    value?.constructor === Object
      ? Object.entries(value)
          .filter(([, each]) => each !== null)
          .map(([key, each]) => `${key.replaceAll("_", " ")}: ${words(each)}`)
          .join(", ")
      : Array.isArray(value)
        ? value.map(words).join("; ")
        : String(value);
  try {
    return words(JSON.parse(request));
  } catch {
    return request;
  }
}

const COLUMNS = [
  ["When", ({ at }) => [seconds(at), h("div.soft.small", date(at))]],
  ["Who", ({ who, address }) => [who, h("div.soft.small", address)], "prose extra"],
  ["What", ({ text, request }) => [h("span", text), h("div.soft.small", inWords(request))], "prose"],
  ["Result", result, "prose"],
];

export function audit({ query }) {
  return [
    heading("Audit log", "Who changed or tried what"),
    loaded(resource("audit", withQuery("audit", { cursor: query.cursor, limit: 50 })), ({ items, next_cursor }) =>
      items.length ? [table("Audit log", COLUMNS, items), pager(query, next_cursor)] : empty("audit", "Nothing yet"),
    ),
  ];
}
