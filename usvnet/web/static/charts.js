// One mark for each call of the open recording, in order of time. A click goes to that call.

import { frame, xAxis, yAxis } from "./axes.js";
import { byId } from "./dom.js";
import { clamp } from "./format.js";
import { colours, Plot, SELECTION_TINT } from "./plot.js";
import { goTo } from "./recordings.js";
import { currentCall, isKept, on, state } from "./state.js";

const MARGINS = { left: 50, right: 14, top: 8, bottom: 38 };
const MOST_APART = 200;

const scope = byId("chart-scope");

/** The calls to draw, and how many come before them. Thousands at once run together, so that is a choice. */
function chosenCalls() {
  const kept = state.calls.filter(isKept);
  scope.hidden = kept.length <= MOST_APART;
  if (scope.hidden || scope.value === "all") return [kept, 0];
  const middle_s = (state.view.start_s + state.view.end_s) / 2;
  const before = clamp(
    kept.findLastIndex((call) => call.start_s < middle_s) - MOST_APART / 2,
    0,
    kept.length - MOST_APART,
  );
  return [kept.slice(before, before + MOST_APART), before];
}

function rangeOf(values, isFromZero) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b)));
  const margin = Math.max(0.06 * (high - low), 1);
  return [isFromZero ? 0 : low - margin, high + margin];
}

function drawDots(plot, values, numberOf, colour, radius) {
  const { context } = plot;
  context.fillStyle = colour;
  values.forEach((value, index) => {
    if (value === null) return;
    const [x, y] = [plot.x(numberOf(index)), plot.y(value)];
    if (radius <= 1) return context.fillRect(x - 0.5, y - 0.5, 1, 1);
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
  });
}

/** `bar` is two columns, or one for a bar from zero; `dots` are the columns of the mean and the peak. */
function chart(id, title, { bar = [], dots = [], unit = 1 }) {
  let [calls, before] = [[], 0];
  const numberOf = (index) => before + index + 1;
  const made = new Plot(byId(id), MARGINS, "selection", (plot) => {
    [calls, before] = chosenCalls();
    const values = (name) => calls.map((call) => (call[name] === null ? null : call[name] / unit));
    const [highs, lows] = bar.map(values);
    plot.setRanges(
      [before + 0.4, before + calls.length + 0.6],
      rangeOf([...bar, ...dots].flatMap(values), bar.length === 1),
    );
    yAxis(plot, title, { grid: true });
    xAxis(plot, "Call number", { smallestStep: 1, spacing: 50 });
    frame(plot);
    const slot = plot.width / calls.length;
    const current = calls.indexOf(currentCall());
    const band = clamp(slot, 2, 30);
    if (current >= 0) plot.fill(SELECTION_TINT, plot.x(numberOf(current)) - band / 2, plot.top, band, plot.height);
    const width = clamp(0.6 * slot, 1, lows ? 7 : 14);
    highs?.forEach((high, index) => {
      if (high === null) return;
      const height = Math.max(plot.y(lows?.[index] ?? 0) - plot.y(high), 1);
      plot.fill(colours.sky, plot.x(numberOf(index)) - width / 2, plot.y(high), width, height);
    });
    const radius = calls.length > 3000 ? 1 : clamp(slot / 3, 1.5, 3);
    dots.forEach((name, index) => drawDots(plot, values(name), numberOf, [colours.ink, colours.red][index], radius));
  });
  scope.addEventListener("change", () => made.redraw());
  on("view", () => !scope.hidden && scope.value === "near" && made.redraw());
  made.canvas.onclick = ({ offsetX }) => {
    goTo(calls[clamp(Math.round(made.xValue(offsetX)) - before, 1, calls.length) - 1]);
    byId("summary").scrollTo({ top: 0, behavior: "smooth" });
  };
}

chart("frequency-chart", "Frequency (kHz)", {
  bar: ["max_freq_hz", "min_freq_hz"],
  dots: ["mean_freq_hz", "peak_freq_hz"],
  unit: 1000,
});
chart("duration-chart", "Duration (ms)", { bar: ["duration_ms"] });
chart("power-chart", "Power (dBFS)", { dots: ["mean_power_db", "peak_power_db"] });
