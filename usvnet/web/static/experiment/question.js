// A question in a dialog, and the menus that close when the user looks elsewhere.

import { all, element } from "../dom.js";
import { showDialog } from "../project/project.js";

/**
 * Resolves to the key in `answers` of the button that was pressed, or to "". Enter presses the first.
 * `act(key)` may throw, which shows its message and leaves the dialog open.
 */
export function question(title, content, answers, act = () => {}) {
  const refusal = element("p", { className: "notice error", role: "alert", hidden: true });
  const buttons = Object.entries(answers).map(([value, text], index) =>
    element("button", { value, className: index ? "" : "primary" }, text),
  );
  const cancel = element("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const toolbar = element("div", { className: "toolbar" }, ...buttons, cancel);
  const form = element("form", {}, element("h2", {}, title), ...content, refusal, toolbar);
  const dialog = element("dialog", { className: "groups-question", ariaLabel: title }, form);
  let answered;
  // The dialog's own event comes a moment after it has closed, and keys typed meanwhile would miss their cell.
  const atOnce = new Promise((resolve) => (answered = resolve));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      await act(event.submitter.value);
      dialog.close(event.submitter.value);
      answered(event.submitter.value);
    } catch (error) {
      Object.assign(refusal, { textContent: error.message, hidden: false });
    }
    form.ariaBusy = null;
  };
  const answer = showDialog(dialog);
  (form.querySelector("input:not([type=checkbox])") ?? buttons[0]).focus();
  return Promise.race([atOnce, answer]);
}

export const paragraph = (...content) => element("p", {}, ...content);

/** Cells are text or elements. */
export function smallTable(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const table = element("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)));
  return element("div", { className: "wide" }, table);
}

export function someOf(names, most = 5) {
  const more = names.length > most ? ` and ${(names.length - most).toLocaleString("en")} more` : "";
  return names.slice(0, most).join(", ") + more;
}

function closeMenus({ target }) {
  for (const menu of all("main .menu")) menu.open &&= menu.contains(target);
}

addEventListener("pointerdown", closeMenus);
addEventListener("focusin", closeMenus);
addEventListener("keydown", ({ key, target }) => {
  const menu = key === "Escape" && target.closest("main .menu");
  if (!menu) return;
  menu.open = false;
  menu.firstElementChild.focus();
});
