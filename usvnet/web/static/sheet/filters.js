// Which calls the contact sheet shows, and in what order. The form holds that; its fields are named as in the address.

import { getJson } from "../api.js";
import { shownName } from "../blind.js";
import { byId, config } from "../dom.js";
import { count, counted, fixed } from "../format.js";
import { chooseRecordings } from "../recording-chooser.js";
import { fileShownAs } from "../recordings.js";
import { emit, hasPredictions, on, state } from "../state.js";
import { toast } from "../toast.js";
import { scale } from "./pictures.js";

// The column of each pair of fields, and the column's units in one of the field's.
export const RANGES = {
  score: ["score", 1],
  duration: ["duration_ms", 1],
  frequency: ["mean_freq_hz", 1000],
  power: ["peak_power_db", 1],
};
const KINDS = ["type", "label", "shape", "cluster"];
// Before a name, since a label may be empty, and an empty field means any.
const IS = "=";

const form = byId("filters");
const fields = [...form.elements].filter((field) => field.name);
const usual = Object.fromEntries(fields.map((field) => [field.name, field.value]));
const field = (name) => form.elements.namedItem(name);
// Each has `file`, and perhaps `start_s` and `end_s`. Null stands for all.
let recordings = null;
let title = "";
let seed = 0;
let clusters = [];

export const chosenFiles = () => recordings && [...new Set(recordings.map(({ file }) => file))];
export const sortColumn = () => field("sort").value;

export function query() {
  const bound = (name, unit) => (field(name).value === "" ? null : Number((unit * field(name).value).toPrecision(12)));
  const ranges = Object.entries(RANGES)
    .map(([name, [column, unit]]) => [column, [bound(`${name}_from`, unit), bound(`${name}_to`, unit)]])
    .filter(([, ends]) => ends.some((end) => end !== null));
  const kinds = KINDS.filter((kind) => field(kind).value).map((kind) => [kind, field(kind).value.slice(IS.length)]);
  return {
    filters: {
      review: field("review").value,
      ...Object.fromEntries(kinds),
      recordings,
      ranges: Object.fromEntries(ranges),
    },
    order: { sort: sortColumn(), descending: field("direction").value === "down", seed },
  };
}

/** What differs from a fresh sheet. */
export function filtersPlace() {
  const changed = fields.filter(({ name, value }) => value !== usual[name]).map(({ name, value }) => [name, value]);
  const shown = recordings && JSON.stringify(recordings.map((one) => ({ ...one, file: shownName(one.file) })));
  return Object.fromEntries([
    ...changed,
    ...Object.entries({ recordings: shown, title, seed }).filter(([, value]) => value),
  ]);
}

function recordingsIn(text) {
  let listed;
  try {
    listed = JSON.parse(text).map(({ file, start_s, end_s }) => ({
      file,
      start_s: start_s ?? undefined,
      end_s: end_s ?? undefined,
    }));
  } catch {
    toast("The address names recordings in a way that cannot be read, so none is shown.", true);
    return [];
  }
  const known = listed.map((one) => ({ ...one, file: fileShownAs(one.file)?.file })).filter((one) => one.file);
  if (known.length < listed.length)
    toast(`This run lacks ${count(listed.length - known.length)} of those recordings.`, true);
  return known;
}

export function setFilters(place) {
  for (const one of fields) {
    const value = place.get(one.name) ?? usual[one.name];
    // Its choices may not be known yet.
    if (KINDS.includes(one.name) && value) one.add(new Option(value.slice(IS.length), value));
    one.value = value;
    if (one.selectedIndex < 0) one.value = usual[one.name];
  }
  recordings = place.has("recordings") ? recordingsIn(place.get("recordings")) : null;
  title = place.get("title") ?? "";
  seed = Number.parseInt(place.get("seed")) >>> 0;
  showChoices();
}

function windowText({ start_s, end_s }) {
  if (start_s === undefined && end_s === undefined) return "";
  return `, ${fixed(start_s ?? 0, 0)} s to ${end_s === undefined ? "the end" : `${fixed(end_s, 0)} s`}`;
}

function showRecordings() {
  const lines = recordings?.map((one) => shownName(one.file) + windowText(one)) ?? [];
  const windows = new Set(recordings?.map(windowText));
  const within = windows.size > 1 ? ", in their time windows" : ([...windows][0] ?? "");
  const text = !recordings
    ? "All"
    : lines.length === 1
      ? lines[0]
      : counted(chosenFiles().length, "recording") + within;
  byId("choose-recordings").firstElementChild.textContent = text;
  byId("choose-recordings").title = lines.slice(0, 20).join("\n");
  byId("sheet-title").textContent = title;
}

/** `choices` are pairs of a value and its text. What is chosen stays, even if no call has it any more. */
function offer(kind, choices, none) {
  const select = field(kind);
  const options = new Map([
    ["", "Any"],
    ...[...choices, ...(none ? [none] : [])].map(([value, text]) => [IS + value, text]),
  ]);
  const { value } = select;
  if (!options.has(value)) options.set(value, value.slice(IS.length));
  select.closest("label").hidden = !choices.length && !value;
  // Replacing its options would close the list under the user's hand.
  if (String([...select.options].map((option) => [option.value, option.textContent])) === String([...options])) return;
  select.replaceChildren(...[...options].map(([own, text]) => new Option(text, own)));
  select.value = value;
}

function showChoices() {
  if (!state.run) return;
  const named = (names) => [...new Set(names)].map((name) => [name, name]);
  offer("type", named(hasPredictions() ? [...state.types.names, ...state.run.labels] : []), ["", "No type"]);
  offer("label", named(state.run.labels), ["", "No label"]);
  offer("shape", named(config.shapes));
  offer(
    "cluster",
    clusters.map(([number, name]) => [number, number < 0 ? "In no cluster" : `${number}${name && `: ${name}`}`]),
  );
  field("direction").closest("label").hidden = sortColumn() === "shuffled";
  byId("reshuffle").hidden = sortColumn() !== "shuffled";
  showRecordings();
}

export async function loadChoices() {
  const choices = await getJson("/sheet/choices");
  clusters = choices.clusters;
  scale.span_s ??= choices.span_s;
  showChoices();
}

/** How many calls each state of review has, under the other filters. */
export function showTallies(tallies) {
  for (const option of field("review").options) {
    option.dataset.name ??= option.textContent;
    option.textContent = `${option.dataset.name} (${count(tallies[option.value])})`;
  }
  const judged = tallies.all - tallies.unreviewed;
  Object.assign(byId("sheet-progress"), { max: tallies.all || 1, value: judged });
  byId("sheet-progress-text").textContent = `${count(judged)} of ${count(tallies.all)} judged, or rejected by a limit`;
}

function changed() {
  showChoices();
  emit("filters");
}

form.onchange = changed;
form.onsubmit = (event) => event.preventDefault();
byId("reshuffle").onclick = () => {
  seed++;
  changed();
};
byId("clear-filters").onclick = () => {
  setFilters(new URLSearchParams({ sort: sortColumn(), direction: field("direction").value, seed }));
  changed();
};
byId("choose-recordings").onclick = async () => {
  const files = await chooseRecordings(chosenFiles() ?? []);
  if (!files || String(files) === String(chosenFiles() ?? [])) return;
  [recordings, title] = [files.length ? files.map((file) => ({ file })) : null, ""];
  changed();
};
on("run predicted", showChoices);
