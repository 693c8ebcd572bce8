// The Summary tab. Rejected calls count nowhere in it.

import "./charts.js";
import "./check.js";
import { byId, element } from "./dom.js";
import { count, fixed, length, percent } from "./format.js";
import { startPan, zoomWithWheel } from "./gestures.js";
import { drawAnnotations } from "./overlay.js";
import { GREYS, MAGMA } from "./picture.js";
import "./recordings-table.js";
import { isAnalysed } from "./recordings.js";
import { spectrogram } from "./spectrogram.js";
import { isKept, on, state } from "./state.js";
import "./table.js";
import { timeline } from "./timeline.js";

const FLAGS = {
  Modulated: "is_modulated",
  "With jumps": "is_jump",
  "With harmonic": "has_harmonic",
  Harsh: "is_harsh",
};

function median(values) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return sorted.length ? (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2 : null;
}

function showShares(id, counts, total) {
  const row = ([name, number]) => {
    const bar = element("div");
    bar.style.width = `${(100 * number) / total}%`;
    const texts = [percent(number, total), count(number)].map((text, index) =>
      element("span", { className: index ? "muted" : "" }, text),
    );
    return [element("span", {}, name), element("div", { className: "track" }, bar), ...texts];
  };
  byId(id).replaceChildren(...counts.flatMap(row));
}

function showCalls() {
  if (state.tab !== "summary" || !isAnalysed(state.file)) return;
  const calls = state.calls.filter(isKept);
  const flagged = (flag) => calls.filter((call) => call[flag]).length;
  const middle = (name, unit, divisor = 1) => {
    const value = median(calls.map((call) => call[name]));
    return value === null ? "–" : `${fixed(value / divisor, 1)} ${unit}`;
  };
  const figures = {
    Length: length(state.file.duration_s),
    Calls: count(calls.length),
    Bursts: count(state.bursts.length),
    "Calls per minute": fixed((60 * calls.length) / state.file.duration_s, 1),
    "Median duration": middle("duration_ms", "ms"),
    "Median frequency": middle("mean_freq_hz", "kHz", 1000),
    Modulated: percent(flagged("is_modulated"), calls.length),
    "With jumps": percent(flagged("is_jump"), calls.length),
  };
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, text]) =>
      element("div", { className: "card" }, element("dt", {}, name), element("dd", {}, text)),
    ),
  );
  byId("charts").hidden = byId("table-card").hidden = !calls.length;
  showShares(
    "shares",
    Object.entries(FLAGS).map(([name, flag]) => [name, flagged(flag)]),
    calls.length,
  );
  const shapes = new Map();
  for (const { shape } of calls) shapes.set(shape, (shapes.get(shape) ?? 0) + 1);
  showShares(
    "shapes",
    [...shapes].sort((a, b) => b[1] - a[1]),
    calls.length,
  );
}

for (const plot of [spectrogram(byId("original"), MAGMA), spectrogram(byId("annotated"), GREYS, drawAnnotations)]) {
  zoomWithWheel(plot, true);
  plot.canvas.addEventListener("pointerdown", (press) => press.button === 0 && startPan(plot, press));
}
timeline(byId("summary-timeline"));
on("calls tab", showCalls);
