// The Types tab: how the calls are typed, the list of types, and the controls of their gallery.

import { getJson, rowsOf } from "./api.js";
import { withoutNames } from "./blind.js";
import { all, byId, config, element, showText } from "./dom.js";
import { count, counted, percent } from "./format.js";
import { hasChoice, isPageOutdated, load, outdatePage, page, relabel } from "./gallery.js";
import { predict } from "./predictions.js";
import { on, state } from "./state.js";
import { complain } from "./toast.js";

// Counting reads the whole run, so it waits for a pause in the corrections.
const PAUSE_MS = 400;
const NO_TYPE = "No type";

const [labelField, typePicker] = ["tile-label", "tile-type"].map(byId);
let counts = [];
let hasNewLabels, areTypesNew, timer;
let latest = 0;

function method() {
  const { scheme, source, checkpoint, n_labels, accuracy, held_out } = state.types;
  if (scheme) return `The types of ${source}. Your labels overrule them.`;
  if (!checkpoint)
    return "Choose standard types; or label a few calls of each of your own types, and predict the rest.";
  if (checkpoint !== config.app_model || !n_labels) return `Predicted with ${checkpoint}. Your labels overrule it.`;
  const score = `${percent(accuracy, 1)} of them were predicted right from other ${held_out}.`;
  return `Learned from ${counted(n_labels, "label")}; ${score}${hasNewLabels ? " Your latest labels are not learned yet." : ""}`;
}

function showMethod() {
  byId("type-method").textContent = withoutNames(method());
  showText(byId("type-problem"), withoutNames(state.types.problem?.replaceAll("`", "")));
  for (const button of all("[data-scheme]")) button.ariaPressed = button.dataset.scheme === state.types.scheme;
  byId("learn").ariaPressed = state.types.checkpoint === config.app_model;
}

function showCounts() {
  const rowOf = ({ type, n_calls, n_unsure, n_labelled }) => {
    const numbers = [n_calls, type ? n_unsure : 0, n_labelled].map((number) => (number ? count(number) : "–"));
    const onclick = () => load(type).catch(complain);
    const cells = [type || NO_TYPE, ...numbers].map((text) => element("span", {}, text));
    const key = state.run.labels.slice(0, 9).indexOf(type) + 1;
    if (key) cells[0].append(" ", element("kbd", {}, key));
    return element("button", { className: "type-row", title: type, disabled: !n_calls, onclick }, ...cells);
  };
  byId("type-list").replaceChildren(...counts.map(rowOf));
  const options = counts.filter(({ type }) => type).map(({ type }) => new Option(type, type));
  // Replacing its options would close the list under the user's hand.
  if (document.activeElement !== typePicker) typePicker.replaceChildren(new Option("Change to…", ""), ...options);
  showPage();
  showMethod();
}

function showPage() {
  byId("type-title").textContent = page.type || (page.type === "" ? NO_TYPE : "");
  counts.forEach(({ type }, index) => (byId("type-list").children[index].ariaCurrent = type === page.type));
  labelField.disabled = typePicker.disabled = !hasChoice();
}

async function refresh() {
  clearTimeout(timer);
  if (state.tab !== "types" || !state.file) return;
  const ticket = ++latest;
  const answer = await getJson("/types/counts");
  if (ticket !== latest) return;
  [counts, hasNewLabels] = [rowsOf(answer.counts), answer.has_new_labels];
  showCounts();
  if (!isPageOutdated()) return;
  const heard = counts.filter((row) => row.n_calls).map((row) => row.type);
  const isKept = heard.includes(page.type) && (page.type || !areTypesNew);
  const offset = isKept && !areTypesNew ? page.offset : 0;
  areTypesNew = false;
  await load(isKept ? page.type : (heard[0] ?? ""), offset);
}

export function stepType(direction) {
  const here = counts.findIndex((row) => row.type === page.type);
  const next = (direction > 0 ? counts.slice(here + 1) : counts.slice(0, here).reverse()).find((row) => row.n_calls);
  return next && load(next.type);
}

for (const button of all("[data-scheme]")) button.onclick = () => predict(button.dataset.scheme).catch(complain);
typePicker.onchange = () => {
  relabel(typePicker.value)?.catch(complain);
  typePicker.value = "";
  typePicker.blur();
};
labelField.onkeydown = ({ key }) => {
  if (key !== "Enter" && key !== "Escape") return;
  if (key === "Enter" && labelField.value.trim()) relabel(labelField.value.trim())?.catch(complain);
  labelField.value = "";
  labelField.blur();
};
on("types", showMethod);
on("gallery", showPage);
on("tab", () => {
  outdatePage();
  refresh().catch(complain);
});
on("file", () => page.type === null && refresh().catch(complain));
// Unasked, the tiles never change under someone's hand: the next key would judge a call that they have not seen.
on("predicted", (wasAskedFor) => {
  areTypesNew = wasAskedFor;
  if (wasAskedFor) outdatePage();
  refresh().catch(complain);
});
on("corrected", (changed) => {
  // Without a list, the run was changed elsewhere.
  if (!changed || changed.isPartial) outdatePage();
  clearTimeout(timer);
  timer = setTimeout(() => refresh().catch(complain), PAUSE_MS);
});
