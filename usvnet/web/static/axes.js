// Ticks at round numbers, and the titles of axes.

import { fixed } from "./format.js";
import { colours } from "./plot.js";

const TICK = 4;

/** Pairs of a value and its text, about `wanted` of them. */
export function ticks([low, high], wanted, smallestStep = 0) {
  const rough = Math.max((high - low) / Math.max(wanted, 1), smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let index = Math.ceil(low / step - 1e-9); index * step <= high + step * 1e-9; index++) {
    found.push([index * step, fixed(index * step, digits)]);
  }
  return found;
}

export function xAxis(plot, title, { smallestStep = 0, spacing = 70, unit = "" } = {}) {
  for (const [value, text] of ticks(plot.xRange, plot.width / spacing, smallestStep)) {
    plot.fill(colours.muted, Math.round(plot.x(value) - 0.5), plot.bottom, 1, TICK);
    plot.text(text + unit, plot.x(value), plot.bottom + 13);
  }
  plot.text(title, plot.left + plot.width / 2, plot.bottom + 29, { colour: colours.ink });
}

export function yAxis(plot, title, { grid = false } = {}) {
  for (const [value, text] of ticks(plot.yRange, plot.height / 26)) {
    const y = Math.round(plot.y(value) - 0.5);
    if (grid) plot.fill(colours.page, plot.left, y, plot.width, 1);
    plot.fill(colours.muted, plot.left - TICK, y, TICK, 1);
    plot.text(text, plot.left - TICK - 3, y + 1, { align: "right" });
  }
  plot.text(title, 8, plot.top + plot.height / 2, { colour: colours.ink, upright: true });
}

export function frame(plot) {
  plot.context.strokeStyle = colours.line;
  plot.context.lineWidth = 1;
  plot.context.strokeRect(plot.left - 0.5, plot.top - 0.5, plot.width + 1, plot.height + 1);
}
