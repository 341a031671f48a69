// The forms that add and change a driver, and that give and take back cards.

import { h } from "../shared/dom.js";
import { ask } from "./dialogs.js";
import { href } from "./route.js";
import { api } from "./state.js";

/**
 * @typedef {object} Holding
 * @property {string} card
 * @property {string | null} since
 * @property {string | null} until
 * @property {"accepted" | "blocked" | "expired" | null} status
 *
 * @typedef {{ energy_kwh: number | null, guaranteed_kwh: number | null, departure: string | null }} Need
 *
 * @typedef {object} Driver
 * @property {string} id
 * @property {string} name
 * @property {string} reference
 * @property {string | null} group
 * @property {{ group: string | null, since: string | null }[]} groups
 * @property {Holding[]} cards
 * @property {Record<string, Need>} needs
 * @property {string[] | null} chargers
 *
 * @typedef {Record<string, any>} Form
 */

export const DAYS = Object.entries({
  mon: "Monday",
  tue: "Tuesday",
  wed: "Wednesday",
  thu: "Thursday",
  fri: "Friday",
  sat: "Saturday",
  sun: "Sunday",
});

const CARD = { name: "card", label: "Card", maxlength: 36, hint: "As the charger reads it." };

/** `ask`, whose own signature is not typed. */
const askFor = /** @type {(form: object) => void} */ (ask);

/** @param {Partial<Driver>} driver */
function commonFields({ name, reference, group, chargers }) {
  return [
    { name: "name", label: "Name", value: name, required: true, maxlength: 200 },
    { name: "reference", label: "Reference", value: reference, maxlength: 100, hint: "Such as a staff number." },
    { name: "group", label: "Group", value: group, maxlength: 100, list: "groups", hint: "Such as a department." },
    {
      name: "chargers",
      label: "Chargers",
      value: chargers && (chargers.join(", ") || "none"),
      hint: "The ids of those that they may use, or none. Empty for all.",
    },
  ];
}

/** @param {string | null} text */
function chargersIn(text) {
  if (text === null) return null;
  return text === "none" ? [] : text.split(/[\s,;]+/).filter(Boolean);
}

/** @param {string[]} groups */
function suggestions(groups) {
  const options = groups.map((value) => h("option", { value }));
  return h("datalist", { id: "groups" }, options);
}

/** @param {string[]} groups */
export function addDriver(groups) {
  askFor({
    title: "Add a driver",
    text: ["A card that has never had a driver brings its earlier sessions with it.", suggestions(groups)],
    fields: [...commonFields({}), CARD],
    /** @param {Form} form */
    submit: ({ card, chargers, ...form }) =>
      api("POST", "drivers", { ...form, chargers: chargersIn(chargers), cards: card ? [card] : [] }),
    /** @param {Driver} driver */
    done: ({ id }) => {
      location.hash = href("drivers", id, {});
    },
  });
}

/**
 * @param {Driver} driver
 * @param {string[]} groups
 */
export function editDriver(driver, groups) {
  const hint = "Sessions from that day on get the group too. Empty: from now, or all of them for a first group.";
  askFor({
    title: "Change a driver",
    text: ["Past sessions show a new name too. For another person, add a driver.", suggestions(groups)],
    fields: [...commonFields(driver), { name: "since", label: "In the group since", type: "date", hint }],
    /** @param {Form} form */
    submit: ({ since, ...form }) => {
      const wanted = { ...form, chargers: chargersIn(form.chargers) };
      const shown = /** @type {Form} */ (driver);
      // What someone else has changed meanwhile stays, unless it is changed here too.
      const changes = Object.entries(wanted).filter(
        ([key, value]) => JSON.stringify(value) !== JSON.stringify(shown[key] || null),
      );
      const past = since && { since, group: form.group };
      return api("PATCH", `drivers/${driver.id}`, { ...Object.fromEntries(changes), ...past });
    },
    done: "Saved.",
  });
}

/** @param {Driver} driver */
export function editNeeds({ id, needs }) {
  askFor({
    title: "Usual needs",
    text: "By the day on which a session starts. They count until the driver says otherwise. An empty guarantee is all of the energy.",
    fields: DAYS.flatMap(([day, title]) => [
      { name: `${day} kwh`, label: `${title}, kWh`, type: "number", value: needs[day]?.energy_kwh, min: 0, max: 1000 },
      { name: `${day} sure`, label: `${title}, guaranteed`, type: "number", value: needs[day]?.guaranteed_kwh, min: 0, max: 1000 },
      { name: `${day} by`, label: `${title}, departure`, type: "time", value: needs[day]?.departure?.slice(0, 5) },
    ]),
    /** @param {Form} form */
    submit: (form) => {
      const days = DAYS.map(([day]) => [
        day,
        { energy_kwh: form[`${day} kwh`] || null, guaranteed_kwh: form[`${day} sure`], departure: form[`${day} by`] },
      ]);
      return api("PATCH", `drivers/${id}`, { needs: Object.fromEntries(days) });
    },
    done: "Saved.",
  });
}

/** @param {Driver} driver */
export function giveCard({ id, name }) {
  const hint = "Its sessions from that day on become theirs. Empty: from now, or all of them for a card's first driver.";
  askFor({
    title: `Give ${name} a card`,
    fields: [
      { ...CARD, required: true },
      { name: "since", label: "Since", type: "date", hint },
      { name: "take_over", label: "Take it over if another driver has it", type: "checkbox" },
      { name: "ever", label: "Move its whole past to this driver", type: "checkbox" },
    ],
    button: "Give",
    /** @param {Form} form */
    submit: ({ ever, since, ...form }) => {
      if (ever && since) throw new Error("Give a day or move the whole past, not both.");
      return api("POST", `drivers/${id}/cards`, { ...form, since: ever ? "ever" : since });
    },
    done: "Given.",
  });
}

/**
 * @param {Driver} driver
 * @param {string} card
 */
export function takeCardBack({ id }, card) {
  const path = encodeURIComponent(card);
  askFor({
    title: `Take ${card} back?`,
    text: "Its sessions until now stay this driver's. Unless it is blocked, it can go on charging, for nobody.",
    fields: [{ name: "block", label: "Block the card too", type: "checkbox" }],
    button: "Take back",
    /** @param {Form} form */
    submit: async ({ block }) => {
      if (block) await api("PUT", `tokens/${path}`, { status: "blocked" });
      await api("DELETE", `drivers/${id}/cards/${path}`);
    },
    done: "Taken back.",
  });
}

/** @param {Driver} driver */
export function removeDriver({ id, name }) {
  askFor({
    title: `Remove ${name}?`,
    text: "Their cards go too, except blocked and expired ones. A driver who has sessions cannot be removed.",
    button: "Remove",
    submit: () => api("DELETE", `drivers/${id}`),
    done: () => {
      location.hash = href("drivers", null, {});
    },
  });
}
