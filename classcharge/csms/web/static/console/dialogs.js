// Forms, questions and short messages. They are drawn once, so live updates never disturb typing.

import { h, render } from "../shared/dom.js";
import { icon } from "../shared/icons.js";
import { field, notice, select } from "../shared/widgets.js";
import { api } from "./state.js";

const TOAST_MS = { ok: 4000, warning: 8000, critical: 10_000 };

export function toast(text, tone = "ok") {
  document.querySelector(".toast")?.remove();
  const element = h("div.toast", { role: "status" });
  // Whatever lies outside the topmost dialog is inert, and would not be read out.
  ([...document.querySelectorAll("dialog[open]")].at(-1) ?? document.body).append(element);
  requestAnimationFrame(() => element.append(notice(tone, text)));
  setTimeout(() => element.remove(), TOAST_MS[tone]);
}

/** Does something at once, and says what came of it. */
export async function act(work, done) {
  try {
    await work();
    if (done) toast(done);
  } catch (error) {
    toast(error.message, "critical");
  }
}

function open(title, ...content) {
  const dialog = h("dialog.modal", { "aria-label": title });
  const close = h("button.quiet", { "aria-label": "Close", onclick: () => dialog.close() }, icon("close"));
  dialog.append(h("div.stack", h("h2", title), content), close);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function show(title, ...content) {
  open(title, content);
}

function control({ name, label, hint, choices, value, type = "text", ...attributes }) {
  if (type === "checkbox") return h("label.row.wide", h("input", { name, type, checked: Boolean(value) }), label);
  if (choices) return field(label, select({ name, ...attributes }, choices, value), hint);
  if (type === "json")
    return h("div.wide", field(label, h("textarea", { name, rows: 4, spellcheck: "false", ...attributes }), hint));
  const step = type === "number" ? "any" : null;
  return field(label, h("input", { name, type, value, step, autocomplete: "off", ...attributes }), hint);
}

function valueOf(input, { label, type }) {
  if (type === "checkbox") return input.checked;
  const text = input.value.trim();
  if (!text) return null;
  if (type !== "json") return type === "number" ? Number(text) : text;
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`${label} is not valid JSON.`);
  }
}

/** `submit` gets the values, null for an empty one. If it throws, the form stays open and says why. */
export function ask({ title, text, content = null, fields = [], button = "Save", submit, done }) {
  const problem = h("div.problem");
  const send = h("button.primary", button);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (send.ariaBusy === "true") return;
    send.ariaBusy = "true";
    try {
      const inputs = event.currentTarget.elements;
      const result = await submit(
        Object.fromEntries(fields.map((each) => [each.name, valueOf(inputs.namedItem(each.name), each)])),
      );
      dialog.close();
      if (typeof done === "function") done(result);
      else if (done) toast(done);
    } catch (error) {
      render(problem, notice("critical", error.message));
    }
    send.ariaBusy = "false";
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const controls = fields.length > 0 && h("div.fields", { class: fields.length > 4 && "many" }, fields.map(control));
  const dialog = open(
    title,
    h("form.stack", { onsubmit }, text && h("p.soft", text), content, controls, problem, h("div.row.end", cancel, send)),
  );
}

export function copyable(label, value) {
  return field(label, h("input", { value, readonly: true, onclick: ({ target }) => target.select() }));
}

export function qrCode(text, alt) {
  return h("img.qr", { src: `api/v1/qr.svg?${new URLSearchParams({ text })}`, alt });
}

export function showDriverLink(wanted, text) {
  return act(async () => {
    const { url } = await api("POST", "driver-links", wanted);
    const preview = h("a", { href: url, target: "_blank", rel: "noopener" }, "Open the driver's page");
    show("Driver's link", h("p.soft", text), qrCode(url, "The link as a QR code"), copyable("Link", url), preview);
  });
}
