// The sheet of QR codes, one for each connector.

import { h } from "../shared/dom.js";
import { notice } from "../shared/widgets.js";
import { ask, qrCode } from "./dialogs.js";
import { empty, heading, loaded, pager } from "./parts.js";
import { withQuery } from "./route.js";
import { api, isAdmin, resource, state } from "./state.js";

function revoke() {
  ask({
    title: "Revoke all passes?",
    text: "Every driver's link stops working, and every phone must give its card's number again. The printed codes stay good.",
    button: "Revoke",
    submit: () => api("DELETE", "driver-links"),
    done: "All passes are revoked.",
  });
}

function sticker({ charger_id, connector_id, url }) {
  const name = state.chargers.get(charger_id)?.connectors.length === 1 ? charger_id : `${charger_id}/${connector_id}`;
  return h(
    "li",
    { "data-key": url },
    h("a.name", { href: url, target: "_blank", rel: "noopener" }, name),
    qrCode(url, `QR code for ${name}`),
    h("p", "Scan to plan your charge"),
  );
}

function sheet({ items, next_cursor }, query) {
  if (!items.length) return empty("qr", "No connectors yet");
  const isLocal = /^https?:\/\/(127\.|localhost[:/]|\[::1\])/.test(items[0].url);
  return [
    isLocal &&
      notice(
        "warning",
        "These codes lead to this computer only, which no phone can reach. Set public_url under [http] before you print them.",
      ),
    h("ul.sheet", items.map(sticker)),
    pager(query, next_cursor, ["Previous", "Next"]),
  ];
}

export function codes({ query }) {
  return [
    heading(
      "QR codes",
      "Stick each on its connector",
      isAdmin() && h("button", { onclick: revoke }, "Revoke passes"),
      h("button.primary", { onclick: () => print() }, "Print"),
    ),
    loaded(resource("codes", withQuery("driver-codes", { cursor: query.cursor, limit: 240 }), 60_000), (data) =>
      sheet(data, query),
    ),
  ];
}
