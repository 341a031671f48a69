// One driver, in the drawer.

import { h } from "../shared/dom.js";
import { date, kwh, time } from "../shared/format.js";
import { showDriverLink } from "./dialogs.js";
import { DAYS, editDriver, editNeeds, giveCard, removeDriver, takeCardBack } from "./driver-forms.js";
import { groupNames } from "./drivers.js";
import { drawerHeading, facts, loaded, table } from "./parts.js";
import { privacyButtons } from "./privacy.js";
import { closeDrawer, href } from "./route.js";
import { isAdmin, may, resource } from "./state.js";
import { cardStatus } from "./tokens.js";

/** @import { Driver, Holding } from "./driver-forms.js" */

/** @param {string | null} instant */
const stamp = (instant) => (instant ? `${date(instant)}, ${time(instant)}` : "ever");

/** @param {Driver} driver */
function actions(driver) {
  const groups = groupNames();
  return h(
    "div.row",
    h("a.button", { href: href("sessions", null, { driver_id: driver.id }) }, "Sessions"),
    isAdmin() && [
      h("button", { onclick: () => editDriver(driver, groups) }, "Edit"),
      h("button", { onclick: () => editNeeds(driver) }, "Usual needs"),
      h("button", { onclick: () => giveCard(driver) }, "Give a card"),
      h("button", { onclick: () => removeDriver(driver) }, "Remove"),
    ],
    may("administer") && privacyButtons(driver, closeDrawer),
  );
}

/**
 * @param {Driver} driver
 * @param {string} card
 */
function cardActions(driver, card) {
  const text = "Send this to the driver only. Their phone can then steer their sessions, while they have this card.";
  const link = () => showDriverLink({ token: card }, text);
  return h(
    "div.actions",
    h("button.quiet", { onclick: link, "aria-label": `Link ${card}` }, "Link"),
    h("button.quiet", { onclick: () => takeCardBack(driver, card), "aria-label": `Take back ${card}` }, "Take back"),
  );
}

/** @param {Driver} driver */
function cards(driver) {
  /** @type {[string | Element, (held: Holding) => unknown, string][]} */
  const columns = [
    ["Card", ({ card, since }) => [h("strong", card), h("div.soft.small", `Since ${stamp(since)}`)], "prose"],
    ["Status", ({ status, until }) => (status ? cardStatus(status) : h("span.soft", `Until ${stamp(until)}`)), "prose"],
  ];
  if (isAdmin())
    columns.push([h("span.unseen", "Actions"), ({ card, until }) => !until && cardActions(driver, card), "number"]);
  return driver.cards.length ? table("Cards", columns, driver.cards, null) : h("p.soft", "They have no card yet.");
}

/** @param {Driver} driver */
function details(driver) {
  const { reference, groups, chargers, needs } = driver;
  const memberships = groups
    .toReversed()
    .map(({ group, since }) => h("div", group ?? "None", since && h("span.soft", ` since ${stamp(since)}`)));
  const usually = DAYS.map(([day, title]) => {
    const { energy_kwh, guaranteed_kwh, departure } = needs[day] ?? {};
    const guarantee = energy_kwh && guaranteed_kwh !== null && `(${kwh(guaranteed_kwh)} guaranteed)`;
    const parts = [energy_kwh && kwh(energy_kwh), guarantee, departure && `by ${departure.slice(0, 5)}`];
    return [title, parts.filter(Boolean).join(" ")];
  });
  return [
    actions(driver),
    h(
      "section.card",
      facts([
        ["Reference", reference],
        ["Group", groups.length ? memberships : "None"],
        ["Chargers", chargers ? chargers.join(", ") || "None" : "All"],
        ...usually,
      ]),
    ),
    cards(driver),
  ];
}

/** @param {{ id: string }} route */
export function driverDrawer({ id }) {
  const path = `drivers/${encodeURIComponent(id)}`;
  const driver = resource(path, path);
  return [drawerHeading(driver.data?.name ?? "Driver", null), loaded(driver, details)];
}
