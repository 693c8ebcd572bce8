// The form of detection settings. A field that was not touched follows the preset.

import { byId, config, showText } from "../dom.js";

const NUMBERS = ["merge_gap_ms", "gain_db", "channel", "time_expansion"];
const SLIDERS = {
  net: { min: config.lowest_threshold, max: 0.95, step: 0.01 },
  usvseg: { min: 2, max: 10, step: 0.1 },
};

const form = byId("settings");
const slider = byId("threshold");
let threshold = null;
let checkpoint = null;
let defaults = {};

export const bandHz = () => [defaults.min_freq_hz, defaults.max_freq_hz];
export const shownThreshold = () => threshold ?? defaults.threshold;

export function readSettings() {
  const numbers = NUMBERS.map((name) => [
    name,
    form.elements[name].value === "" ? null : form.elements[name].valueAsNumber,
  ]);
  return {
    preset: form.elements.preset.value,
    method: form.elements.method.value,
    threshold,
    checkpoint,
    ...Object.fromEntries(numbers),
  };
}

export function showSettings(settings) {
  ({ threshold, checkpoint } = settings);
  for (const name of NUMBERS) form.elements[name].value = settings[name] ?? "";
  for (const name of ["preset", "method"]) if (settings[name]) form.elements[name].value = settings[name];
  byId("more").open =
    (settings.method ?? "net") !== "net" || settings.channel != null || settings.time_expansion != null;
  showWeights();
}

function showWeights() {
  byId("weights").hidden = !checkpoint || form.elements.method.value !== "net";
  showText(byId("weights-name"), checkpoint && `Your own detector: ${checkpoint.split(/[/\\]/).at(-1)}`);
}

function showThreshold() {
  slider.value = shownThreshold();
  byId("threshold-value").value = shownThreshold() ?? "";
  byId("usual-threshold").disabled = threshold === null || threshold === defaults.threshold;
}

export function showDefaults(given) {
  defaults = given;
  byId("threshold-row").hidden = !(given.method in SLIDERS);
  byId("gain-row").hidden = !("gain_db" in given);
  form.elements.merge_gap_ms.placeholder = given.merge_gap_ms;
  // A run's settings spell out the preset's own values, which must follow if the preset changes.
  if (form.elements.merge_gap_ms.valueAsNumber === given.merge_gap_ms) form.elements.merge_gap_ms.value = "";
  Object.assign(slider, SLIDERS[given.method]);
  showThreshold();
}

/** The listener hears whether only the threshold has changed. */
export function onSettingsChange(listener) {
  const setThreshold = (value) => {
    threshold = value;
    showThreshold();
    listener(true);
  };
  slider.oninput = () => setThreshold(slider.valueAsNumber);
  byId("usual-threshold").onclick = () => {
    setThreshold(null);
    slider.focus();
  };
  byId("shipped-weights").onclick = () => {
    checkpoint = null;
    showWeights();
    listener(false);
  };
  form.onchange = ({ target }) => {
    if (target === slider) return;
    // Each method has its own scale.
    if (target.name === "method") threshold = null;
    showWeights();
    listener(false);
  };
  form.onsubmit = (event) => event.preventDefault();
}
