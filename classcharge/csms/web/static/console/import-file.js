// Imports a spreadsheet of tokens or drivers, after showing what it will change.

import { h } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { icon } from "../shared/icons.js";
import { notice } from "../shared/widgets.js";
import { show } from "./dialogs.js";
import { withQuery } from "./route.js";
import { api } from "./state.js";

/**
 * @typedef {object} Imported
 * @property {number} added
 * @property {number} changed
 * @property {number} unchanged
 * @property {string[]} ignored_columns
 * @property {string[]} remarks
 * @property {string[]} changes
 * @property {string} preview_id
 *
 * @typedef {"token" | "driver"} Kind
 */

const FORMS = {
  token:
    "The file is CSV or xlsx, with a column titled id. It may also have label, status, group, expires_at, priority, energy_kwh, guaranteed_kwh and departure.",
  driver:
    "The file is CSV or xlsx, with a column titled name. It may also have reference, group, cards, chargers, energy_kwh, guaranteed_kwh and departure, or those three for one day, such as fri departure.",
};

/**
 * Says why, if it is refused.
 * @param {Kind} kind
 * @param {File} file
 * @param {{ preview?: boolean, expect?: string }} query
 * @returns {Promise<Imported | null>}
 */
async function send(kind, file, query) {
  try {
    return await api("POST", withQuery(`${kind}s/import`, { name: file.name, ...query }), file);
  } catch (error) {
    const { message, status } = /** @type {Error & { status: number }} */ (error);
    show("Nothing was imported", notice("critical", message), status === 400 && h("p.soft", FORMS[kind]));
    return null;
  }
}

/**
 * @param {Kind} kind
 * @param {File} file
 */
async function preview(kind, file) {
  // A copy, so that what is imported is what was shown even if the file is saved again.
  const copy = new File([await file.arrayBuffer()], file.name);
  const planned = await send(kind, copy, { preview: true });
  if (!planned) return;
  const { added, changed, unchanged, ignored_columns, remarks, changes, preview_id } = planned;
  /** @param {Event} event */
  const close = ({ target }) => /** @type {Element} */ (target).closest("dialog")?.close();
  /** @param {Event} event */
  const apply = async (event) => {
    close(event);
    if (await send(kind, copy, { expect: preview_id }))
      show("Imported", h("p", `${count(added, kind)} added, ${changed} changed, ${unchanged} as before.`));
  };
  show(
    changes.length ? "Import these changes?" : "Nothing would change",
    h("p", `${count(added, kind)} to add, ${changed} to change, ${unchanged} as before.`),
    ignored_columns.length > 0 && notice("warning", `These columns are not used: ${ignored_columns.join(", ")}.`),
    remarks.map((remark) => notice("warning", remark)),
    changes.length > 0 && [
      h(
        "ul.changes",
        { tabindex: 0, "aria-label": "Changes" },
        changes.map((change) => h("li", change)),
      ),
      h("div.row.end", h("button", { onclick: close }, "Cancel"), h("button.primary", { onclick: apply }, "Apply")),
    ],
  );
}

/** @param {Kind} kind */
export function importButton(kind) {
  /** @param {{ target: { files: FileList } }} event */
  const onchange = ({ target }) => preview(kind, target.files[0]);
  const choose = () => h("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", onchange }).click();
  return h("button", { onclick: choose }, icon("upload"), "Import");
}
