// Adding, changing, disabling and removing chargers and circuits.

import { h } from "../shared/dom.js";
import { act, ask, copyable, show, toast } from "./dialogs.js";
import { chargerPath } from "./operations.js";
import { closeDrawer } from "./route.js";
import { api, isAdmin, resource } from "./state.js";
import { site } from "./typed-state.js";

/** @import { Circuit } from "./typed-state.js" */
/** @typedef {Record<string, any>} Settings The keys of a charger in the site file, or the values of a form. */

const WIRING = "Circuits are only safe if these figures match the wiring. Ask the installer.";
const ROTATIONS = ["L1L2L3", "L2L3L1", "L3L1L2", "L1L3L2", "L2L1L3", "L3L2L1"];
const GRID = "None: the grid connection";

/** @param {any} form Typed loosely, since `ask` takes more than its defaults show. */
const open = (form) => ask(form);

/**
 * A choice's value is its position, since any text can be a circuit's id.
 * @param {string} name
 * @param {string} label
 * @param {string | null | undefined} chosen Undefined asks for a choice, if there is one to make.
 * @param {string | null} [except]
 */
function circuitChoice(name, label, chosen, except) {
  const ids = [...site.circuits.map(({ id }) => id).filter((id) => id && id !== except), null];
  const choices = ids.map((id, index) => [String(index), id ?? GRID]);
  const field = {
    name,
    label,
    required: true,
    value: String(ids.indexOf(chosen ?? null)),
    choices,
    ...(chosen === undefined && ids.length > 1 && { value: "", choices: [["", "Choose…"], ...choices] }),
  };
  return { field, idAt: (/** @type {string} */ position) => ids[Number(position)] };
}

/** @param {Settings} settings */
function wiringFields({ connectors = 1, max_current_a = 32, phases = 3, rotation = ROTATIONS[0] }) {
  const counts = ["Three", "Two", "One"].map((name, index) => [String(3 - index), name]);
  const rotations = ROTATIONS.map((name) => [name, name]);
  return [
    { name: "connectors", label: "Connectors", type: "number", value: connectors, min: 1, step: 1, required: true },
    {
      name: "max_current_a",
      label: "Maximum current, in A",
      type: "number",
      value: max_current_a,
      min: 6,
      required: true,
    },
    { name: "phases", label: "Phases", choices: counts, value: String(phases) },
    Array.isArray(rotation)
      ? { name: "rotation", label: "Grid phases on its terminals", value: rotation.join(", "), required: true }
      : { name: "rotation", label: "Grid phases on its terminals", choices: rotations, value: rotation },
  ];
}

/** @param {string} [id] That of a charger which has been turned away. */
export function adopt(id) {
  const circuit = circuitChoice("circuit", "Circuit", undefined);
  const profiles = [
    ["1", "Password"],
    ["2", "Password over TLS"],
    ["3", "Client certificate"],
    ["0", "None"],
  ];
  open({
    title: id ? "Adopt a charger" : "Add a charger",
    text: WIRING,
    fields: [
      { name: "id", label: "Charger id", value: id, required: true },
      circuit.field,
      ...wiringFields({}),
      { name: "security_profile", label: "Security", choices: profiles },
      { name: "password", label: "Password", hint: "Leave it empty to have one made." },
    ],
    button: id ? "Adopt" : "Add",
    submit: (/** @type {Settings} */ form) =>
      api("POST", "chargers", {
        ...form,
        phases: Number(form.phases),
        security_profile: Number(form.security_profile),
        circuit: circuit.idAt(form.circuit),
      }),
    done: (/** @type {Settings} */ added) =>
      added.password
        ? show(
            `${added.id} is added`,
            h("p.soft", "Enter this in the charger now, with its id as the user name. It is not shown again."),
            copyable("Password", added.password),
          )
        : toast(`${added.id} is added.`),
  });
}

/** @param {Settings} settings */
export function editCharger(settings) {
  const circuit = circuitChoice("circuit", "Circuit", settings.circuit);
  /** Only what was changed is sent, so that a form left open undoes nobody's work. */
  const submit = (/** @type {Settings} */ form) => {
    const rotation = form.rotation.includes(",") ? form.rotation.split(/\s*,\s*/) : form.rotation;
    const values = { ...form, rotation, phases: Number(form.phases), circuit: circuit.idAt(form.circuit) };
    const changes = Object.entries(values).filter(([key, value]) => String(value ?? "") !== String(settings[key] ?? ""));
    return api("PATCH", chargerPath(settings.id), Object.fromEntries(changes));
  };
  open({
    title: `Change ${settings.id}`,
    text: WIRING,
    fields: [
      circuit.field,
      ...wiringFields(settings),
      { name: "priority", label: "Priority", type: "number", value: settings.priority, step: 1, required: true },
      { name: "never_pause", label: "Never pause its cars", type: "checkbox", value: settings.never_pause },
      {
        name: "meter_key",
        label: "Public key of its meter",
        value: String(settings.meter_key ?? ""),
        hint: "For signed readings. With a meter for each connector, separate their keys by commas.",
      },
    ],
    submit,
    done: "Saved.",
  });
}

/** @param {string} id */
export function disable(id) {
  open({
    title: `Disable ${id}?`,
    text: "It is brought to 0 A, and may no longer connect. If it is offline, what it may still draw stays reserved.",
    button: "Disable",
    submit: () => api("PATCH", chargerPath(id), { enabled: false }),
    done: () => {
      if (location.hash.startsWith("#/chargers/")) closeDrawer();
      toast(`${id} is disabled.`);
    },
  });
}

/** @param {string} id */
function remove(id) {
  open({
    title: `Remove ${id}?`,
    text: "It is brought to 0 A if it is connected; otherwise its current stays reserved. Its sessions are kept.",
    button: "Remove",
    submit: () => api("DELETE", `${chargerPath(id)}?even_if_listed=true`),
    done: closeDrawer,
  });
}

/** @param {string} id */
function switchedOff(id) {
  open({
    title: `Is ${id} switched off?`,
    text: "Say so only if it has no power. Nothing is then kept free for it, until it connects again.",
    button: "It has no power",
    submit: () => api("POST", `${chargerPath(id)}/switched-off`),
    done: "Nothing is kept free for it.",
  });
}

/** @param {{ id: string, connected: boolean, awaited: boolean, settings: Settings }} detail */
export function chargerActions({ id, connected, awaited, settings }) {
  return h(
    "div.row",
    h("button", { onclick: () => editCharger(settings) }, "Edit"),
    h("button", { onclick: () => disable(id) }, "Disable"),
    h("button", { onclick: () => remove(id) }, "Remove"),
    !connected && !awaited && h("button", { onclick: () => switchedOff(id) }, "It is switched off"),
  );
}

export function disabledChargers() {
  /** @type {{ id: string }[]} */
  const items = resource("disabled", "disabled-chargers").data?.items ?? [];
  const line = (/** @type {{ id: string }} */ { id }) => {
    const enable = () => act(() => api("PATCH", chargerPath(id), { enabled: true }), `${id} is enabled.`);
    const buttons = [
      h("button.quiet", { onclick: () => remove(id), "aria-label": `Remove ${id}` }, "Remove"),
      h("button", { onclick: enable, "aria-label": `Enable ${id}` }, "Enable"),
    ];
    return h("li.row.spread", { "data-key": id }, h("strong", id), isAdmin() && h("div.row", buttons));
  };
  return items.length > 0 && h("section.card.stack", h("h2", "Disabled"), h("ul.strangers", items.map(line)));
}

const circuitPath = (/** @type {string} */ id) => `circuits/${encodeURIComponent(id)}`;

/**
 * @param {Circuit} [known]
 * @param {string[]} [chargerIds] Chargers to put on a new circuit.
 */
export function editCircuit(known, chargerIds = []) {
  const parent = circuitChoice("parent", "Fed by", known?.parent ?? null, known?.id);
  const submit = async (/** @type {Settings} */ { id, limit_a, reserve_a, parent: position }) => {
    if (!known && site.circuits.some((each) => each.id === id)) throw new Error(`There is a circuit ${id} already.`);
    await api("PUT", circuitPath(id), { limit_a, reserve_a: reserve_a ?? 0, parent: parent.idAt(position) });
    for (const chargerId of chargerIds) await api("PATCH", chargerPath(chargerId), { circuit: id });
  };
  open({
    title: known ? "Change a circuit" : "Add a circuit",
    text: `A cable and its breaker${chargerIds.length ? `, which feed ${chargerIds.join(", ")}` : ""}. ${WIRING}`,
    fields: [
      { name: "id", label: "Name", value: known?.id, required: true, maxlength: 64, readonly: Boolean(known) },
      { name: "limit_a", label: "Limit on each phase, in A", type: "number", value: known?.limit_a, min: 1, required: true },
      { name: "reserve_a", label: "Kept for other loads, in A", type: "number", value: known?.reserve_a, min: 0 },
      parent.field,
    ],
    submit,
    done: "Saved.",
  });
}

/** @param {string} id */
export function removeCircuit(id) {
  open({ title: `Remove ${id}?`, button: "Remove", submit: () => api("DELETE", circuitPath(id)), done: "Removed." });
}
