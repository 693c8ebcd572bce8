// The selected call's numbers, and the fields that change it.

import { byId, config, element, showText } from "./dom.js";
import { idsOf, judge, labelling, move, relabel, setBand } from "./editing.js";
import { animalName, scene } from "./events.js";
import { certainty, count, fixed, khz } from "./format.js";
import { bandOf } from "./spectrogram.js";
import { currentCall, isKept, on, state, statusOf } from "./state.js";
import { complain } from "./toast.js";

const TRAITS = {
  Score: (call) => fixed(call.score, 3),
  Duration: (call) => `${fixed(call.duration_ms, 1)} ms`,
  Frequency: (call) =>
    call.min_freq_hz === null ? "no contour" : `${khz(call.min_freq_hz)} to ${khz(call.max_freq_hz)} kHz`,
  "Mean, at peak": (call) => `${khz(call.mean_freq_hz)}, ${khz(call.peak_freq_hz)} kHz`,
  "Peak power": (call) => `${fixed(call.peak_power_db, 1)} dBFS`,
  Shape: (call) => call.shape,
  Type: (call) => (call.type ? `${call.type} (${certainty(call)})` : "none"),
};

// A call that was added, split or merged since the step ran is not in its tables.
const known = (call, name) => scene.ofCall.get(call.call_id)?.[name];
const sceneTraits = () => ({
  ...(scene.isLocated && { Caller: (call) => animalName(known(call, "caller")) || "unknown" }),
  ...(scene.isLocated && scene.isLinked && { Role: (call) => known(call, "role") || "unknown" }),
  ...(scene.isLinked && { Behaviour: (call) => known(call, "behaviour") ?? "unknown" }),
});

const fields = ["call-start", "call-end", "call-label", "call-low", "call-high"].map(byId);
const [start, end, label, low, high] = fields;
// The calls that the fields stand for.
let shown = [];

const bandKhz = (call) => (call.band_hz ?? [null, null]).map((hz) => hz && Number((hz / 1000).toFixed(1)));

function title(call) {
  if (state.selection.length > 1) return `${count(state.selection.length)} calls selected`;
  if (!call) return state.calls.length ? "No call selected" : "No calls were found";
  const kept = state.calls.filter(isKept);
  return isKept(call) ? `Call ${count(kept.indexOf(call) + 1)} of ${count(kept.length)}` : "Not counted";
}

function showCall() {
  if (String(idsOf(shown)) !== String(idsOf(state.selection))) fields.forEach((field) => field.blur());
  shown = state.selection;
  const call = state.selection.length === 1 ? currentCall() : null;
  byId("call-title").textContent = title(call);
  showText(byId("call-review"), call && (call.review || "not reviewed"));
  if (call) byId("call-review").className = `badge ${statusOf(call)}`;
  for (const [field, value] of [
    [start, call?.start_s],
    [end, call?.end_s],
    [label, call?.label],
    [low, call && bandKhz(call)[0]],
    [high, call && bandKhz(call)[1]],
  ]) {
    // An earlier correction may be answered while the user types.
    if (field !== document.activeElement) field.value = value ?? "";
    field.disabled = field === label ? !state.selection.length : !call || !isKept(call);
  }
  byId("traits").replaceChildren(
    ...Object.entries({ ...TRAITS, ...sceneTraits() }).flatMap(([name, text]) => [
      element("dt", {}, name),
      element("dd", { className: name in TRAITS ? "" : "long", title: call ? text(call) : "" }, call ? text(call) : ""),
    ]),
  );
}

function showLabels() {
  if (!state.run) return;
  const { labels } = state.run;
  const button = (name, index) => {
    const onclick = () => state.selection.length && judge("relabel", labelling(name))?.catch(complain);
    return element("button", { onclick, title: name }, element("kbd", {}, index + 1), ` ${name}`);
  };
  byId("labels").replaceChildren(
    ...[...new Set([...labels, ...state.types.names, ...config.shapes])].map((value) => element("option", { value })),
  );
  byId("quick-labels").replaceChildren(...labels.slice(0, 9).map(button));
}

function save(field) {
  const [call] = shown;
  if (field === label) {
    if (shown.some((one) => one.label !== label.value.trim())) relabel(shown, label.value.trim());
  } else if (field === low || field === high) {
    // An empty edge is the picture's.
    const band = [low, high].map((edge, side) => (edge.value === "" ? bandOf(state.file)[side] : edge.valueAsNumber));
    if (String(bandKhz(call)) !== String(band)) setBand(call, band);
  } else if (Number.isNaN(field.valueAsNumber)) {
    showCall();
  } else if (start.valueAsNumber !== call.start_s || end.valueAsNumber !== call.end_s) {
    move(call, start.valueAsNumber, end.valueAsNumber);
  }
}

// What was typed is saved on leaving the field, unless by Escape.
for (const field of fields) {
  let isEdited = false;
  field.oninput = () => (isEdited = true);
  field.onblur = () => {
    // Going to another window is not leaving the field.
    if (document.activeElement === field) return;
    if (isEdited) save(field);
    isEdited = false;
  };
  field.onkeydown = ({ key }) => {
    if (key === "Escape") isEdited = false;
    if (key === "Enter" || key === "Escape") field.blur();
    if (key === "Escape") showCall();
  };
}
on("selection events", showCall);
on("run predicted", showLabels);
