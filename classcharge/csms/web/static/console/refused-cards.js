// Cards that chargers have sent and the site has refused.

import { h } from "../shared/dom.js";
import { count, when } from "../shared/format.js";
import { act } from "./dialogs.js";
import { api, isAdmin, resource } from "./state.js";
import { site } from "./typed-state.js";

/** @typedef {{ token: string, status: keyof typeof CAUSES, charger_id: string, seen_at: string, attempts: number, wrong_charger: boolean }} Refusal */

const CAUSES = { invalid: "Not known", blocked: "Blocked", expired: "Expired" };

/** @returns {Refusal[]} */
export function refusedCards() {
  return resource("refused cards", "refused-tokens", 2000).data?.items ?? [];
}

/** @param {Refusal} refusal */
function line({ token, status, charger_id, seen_at, attempts, wrong_charger }) {
  const add = () =>
    act(() => api("PUT", `tokens/${encodeURIComponent(token)}`, {}), "Added. Show the card at the charger again.");
  const cause = wrong_charger ? "Its driver may not use this charger" : CAUSES[status];
  const detail = `${cause} · at ${charger_id}, ${when(seen_at, site.status.now)} · ${count(attempts, "attempt")}`;
  return h(
    "li.row.spread",
    { "data-key": token },
    h("div", h("strong", token), h("div.soft.small", detail)),
    status === "invalid" && isAdmin() && h("button", { onclick: add, "aria-label": `Add ${token}` }, "Add this card"),
  );
}

/** @param {Refusal[]} refusals */
export function refusalLines(refusals) {
  return refusals.length > 0 && h("ul.strangers", refusals.map(line));
}

export function refusedCardsCard() {
  const lines = refusalLines(refusedCards());
  return lines && h("section.card.stack", h("h2", "Cards that were refused"), lines);
}
