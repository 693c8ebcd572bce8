// A dialog to find recordings by name, among thousands: one to open, or several for the contact sheet.

import { shownName } from "./blind.js";
import { byId, element } from "./dom.js";
import { count, counted } from "./format.js";
import { callCount, filesMatching } from "./recordings.js";

const MOST_LISTED = 100;

const [dialog, search, list] = ["chooser", "chooser-search", "chooser-list"].map(byId);
// The names that are ticked; null while one recording is being chosen.
let ticked = null;

function rowOf(file) {
  const texts = [
    element("span", { title: shownName(file.file) }, shownName(file.file)),
    element("span", { className: "muted" }, callCount(file)),
  ];
  if (!ticked) return element("button", { type: "button", onclick: () => dialog.close(`=${file.file}`) }, ...texts);
  const onchange = ({ target }) => {
    ticked[target.checked ? "add" : "delete"](file.file);
    showTicked();
  };
  return element(
    "label",
    {},
    element("input", { type: "checkbox", checked: ticked.has(file.file), onchange }),
    ...texts,
  );
}

function showTicked() {
  byId("chooser-done").textContent = ticked?.size ? `Show ${counted(ticked.size, "recording")}` : "Show all recordings";
}

function show() {
  const found = filesMatching(search.value);
  list.replaceChildren(...found.slice(0, MOST_LISTED).map(rowOf));
  const more = found.length > MOST_LISTED ? ` The first ${MOST_LISTED} are listed.` : "";
  byId("chooser-count").textContent = `${count(found.length)} found.${more}`;
  showTicked();
}

function open(title, names) {
  ticked = names && new Set(names);
  byId("chooser-title").textContent = title;
  for (const part of dialog.querySelectorAll("[data-several]")) part.hidden = !ticked;
  search.value = dialog.returnValue = "";
  show();
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}

/** Gives a recording's name, or "" if none was chosen. */
export const chooseRecording = async () => (await open("Open a recording", null)).slice(1);

/** Gives the names that were ticked, or null if that was cancelled. */
export const chooseRecordings = async (names) => ((await open("Choose recordings", names)) ? [...ticked] : null);

function tickFound() {
  for (const { file } of filesMatching(search.value)) ticked.add(file);
  show();
}

search.oninput = show;
byId("chooser-all").onclick = tickFound;
byId("chooser-none").onclick = () => {
  ticked.clear();
  show();
};
dialog.onkeydown = (event) => {
  const stops = [search, ...list.querySelectorAll("button, input")];
  const direction = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (direction) stops[stops.indexOf(event.target) + direction]?.focus();
  else if (event.key !== "Enter" || !event.target.matches("input")) return;
  else if (!ticked) stops[1]?.click();
  else if (event.target === search && search.value) tickFound();
  else byId("chooser-done").click();
  event.preventDefault();
};
