// Exporting and erasing a driver.

import { h } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { ask, show } from "./dialogs.js";
import { api } from "./state.js";

/** @typedef {{ sessions: number, statement_lines: number, remaining: string[] }} Erased */

/** @param {Erased} erased */
function tell({ sessions, statement_lines, remaining }) {
  const left = [...remaining, "Older backups and exports still hold what they held."];
  show(
    "Erased",
    h("p", `The driver is gone from ${count(sessions, "session")} and ${count(statement_lines, "statement line")}.`),
    left.map((sentence) => h("p.soft", sentence)),
  );
}

/**
 * The buttons "Export" and "Erase". Show them only to an administrator.
 * @param {{ id: string, name: string }} driver
 * @param {() => void} [onErased] Such as leaving the driver's page.
 */
export function privacyButtons({ id, name }, onErased) {
  const path = `drivers/${encodeURIComponent(id)}`;
  const erase = () =>
    ask({
      title: `Erase ${name}?`,
      text: "Their name, reference, cards and signed readings go for good, also from closed months. Totals stay as they are. Bill them first.",
      button: "Erase for good",
      submit: () => api("POST", `${path}/erase`),
      done: (/** @type {Erased} */ erased) => {
        onErased?.();
        tell(erased);
      },
    });
  return [
    h("a.button", { href: `api/v1/${path}/export`, download: "", "aria-label": `Export ${name}` }, "Export"),
    h("button", { onclick: erase, "aria-label": `Erase ${name}` }, "Erase"),
  ];
}
