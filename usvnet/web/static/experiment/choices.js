// The form of the Results page: which columns of the groups do what. Each change is sent by itself.

import { byId, config, element } from "../dom.js";
import { count } from "../format.js";
import { someOf } from "./question.js";

const UNITS = ["animal", "litter", "cage"];
const NUMBERS = ["from_s", "to_s", "bin_s", "fps"];
const SWITCHES = ["check", "sequences", "excel_calls"];

const form = byId("choices");
let choices, drawn;

function setOptions(select, none, values, chosen) {
  select.replaceChildren(new Option(none, ""), ...values.map((value) => new Option(value, value)));
  select.value = values.includes(chosen) ? chosen : "";
  return select;
}

function fillSet(id, children) {
  const set = byId(id);
  set.replaceChildren(set.firstElementChild, ...children);
  set.hidden = !children.length;
}

function tick(name, value, title, detail) {
  const input = element("input", { type: "checkbox", name, value, checked: choices[name].includes(value) });
  return element("label", { className: "tick" }, input, element("span", {}, title, element("small", {}, detail)));
}

function pair(name, key, title, none, values) {
  const select = element("select", { name });
  select.dataset.key = key;
  return element("label", {}, title, setOptions(select, none, values, choices[name][key]));
}

const identity = (control) =>
  JSON.stringify([control.name, control.dataset.key, control.type === "checkbox" && control.value]);

/** Measures are pairs of a name and a title. Those of types and behaviours are known only from earlier results. */
export function showChoices({ columns, file_column, choices: latest, results }, usualMeasures) {
  choices = latest;
  // Drawing again would close a list that the user has just opened.
  const content = JSON.stringify([columns, latest, usualMeasures, results?.measures]);
  if (content === drawn) return;
  drawn = content;
  const focused =
    form.contains(document.activeElement) && document.activeElement.name && identity(document.activeElement);
  const groups = columns.filter(({ heading }) => heading !== file_column);
  const headings = groups.map(({ heading }) => heading);
  const others = [...UNITS.map((unit) => choices[unit]), ...Object.values(choices.columns)];
  const ticks = (name, taken) =>
    groups
      .filter(({ heading }) => choices[name].includes(heading) || ![...others, ...taken].includes(heading))
      .map(({ heading, levels, n_levels }) =>
        tick(name, heading, heading, n_levels > 4 ? `${count(n_levels)} values` : someOf(levels) || "empty"),
      );
  fillSet("compare", ticks("compare", choices.covariates));
  fillSet("covariates", ticks("covariates", choices.compare));
  const compared = groups.filter(({ heading }) => choices.compare.includes(heading));
  fillSet(
    "reference",
    compared.map(({ heading, levels }) => pair("reference", heading, heading, "automatic", levels)),
  );
  fillSet(
    "columns",
    config.column_jobs.map(([job, title]) => pair("columns", job, title, "none", headings)),
  );
  const measures = new Map([
    ...choices.primary.map((name) => [name, name]),
    ...usualMeasures,
    ...(results?.measures ?? []),
  ]);
  const usual = element(
    "p",
    { className: "muted" },
    "With none ticked: call rate, duration and frequency. Choose before you look.",
  );
  const list = element("div", {}, ...[...measures].map(([name, title]) => tick("primary", name, title, name)));
  const scrolled = byId("primary").lastElementChild.scrollTop;
  fillSet("primary", measures.size ? [usual, list] : []);
  list.scrollTop = scrolled;
  // Files may be named after their animals.
  for (const unit of UNITS)
    setOptions(
      form.elements[unit],
      "none",
      choices[unit] === file_column ? [file_column, ...headings] : headings,
      choices[unit],
    );
  for (const name of [...NUMBERS, "spellings"])
    if (form.elements[name] !== document.activeElement) form.elements[name].value = choices[name] ?? "";
  for (const name of SWITCHES) form.elements[name].checked = choices[name];
  if (focused) [...form.elements].find((control) => identity(control) === focused)?.focus({ preventScroll: true });
}

function changeOf({ name, value, checked, dataset }) {
  if (SWITCHES.includes(name)) return { [name]: checked };
  if (NUMBERS.includes(name)) return { [name]: value === "" ? null : Number(value) };
  if (name === "spellings") return { [name]: value || null };
  if (dataset.key) return { [name]: { [dataset.key]: value } };
  const without = (list) => choices[list].filter((own) => own !== value);
  if (!UNITS.includes(name)) return { [name]: checked ? [...without(name), value] : without(name) };
  // A column has one job.
  const lists = ["compare", "covariates"]
    .filter((list) => choices[list].includes(value))
    .map((list) => [list, without(list)]);
  const units = UNITS.filter((unit) => value && choices[unit] === value).map((unit) => [unit, ""]);
  return { ...Object.fromEntries([...lists, ...units]), [name]: value };
}

/** The listener gets the choices that changed. */
export function onChoice(listener) {
  form.onsubmit = (event) => event.preventDefault();
  form.onchange = ({ target }) => {
    const change = changeOf(target);
    drawn = null;
    // A second tick may come before the server's answer.
    if (!target.dataset.key) Object.assign(choices, change);
    listener(change);
  };
}
