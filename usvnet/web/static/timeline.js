// The whole recording's calls, bursts, callers and events, with the part on screen marked. Click or drag to go there.

import { xAxis } from "./axes.js";
import { ROW_HEIGHT, shortened, timelineRows } from "./event-rows.js";
import { drag } from "./gestures.js";
import { colours, Plot, statusColours } from "./plot.js";
import { SIDES } from "./spectrogram.js";
import { isKept, on, state, statusOf } from "./state.js";
import { centre } from "./view.js";

// Under this many pixels to a call, bars would run together, so their number is drawn instead.
const CROWDED_PIXELS = 4;
const NAMES_WIDTH = 104;

function perPixel(plot) {
  const counts = { kept: new Uint32Array(plot.width), unreviewed: new Uint32Array(plot.width) };
  for (const call of state.calls.filter(isKept)) {
    counts[statusOf(call)][Math.min(Math.floor(plot.x(call.start_s) - plot.left), plot.width - 1)]++;
  }
  return { ...counts, most: counts.kept.reduce((most, kept, x) => Math.max(most, kept + counts.unreviewed[x]), 1) };
}

function drawRows(plot, rows, top) {
  rows.forEach(({ name, colour, spans }, index) => {
    const y = top + index * ROW_HEIGHT;
    plot.fill("white", plot.left, y, plot.width, 1);
    plot.spans(spans, colour, y + 3, ROW_HEIGHT - 5);
    plot.text(shortened(plot, name, plot.left - 9), plot.left - 7, y + ROW_HEIGHT / 2 + 1, { align: "right" });
  });
}

/** With `hasEvents`, it grows by a row for each caller and event. */
export function timeline(canvas, hasEvents = false) {
  let counts;
  let rows = [];
  on("calls", () => (counts = null));
  if (hasEvents) {
    on("calls events", () => {
      rows = timelineRows();
      made.margins.left = rows.length ? NAMES_WIDTH : SIDES.left;
      canvas.parentElement.style.setProperty("--added", `${rows.length * ROW_HEIGHT}px`);
    });
  }
  const made = new Plot(canvas, { ...SIDES, top: 3, bottom: 22 }, "view calls playhead_s events", (plot) => {
    plot.setRanges([0, state.file.duration_s]);
    const rowsTop = plot.bottom - rows.length * ROW_HEIGHT;
    const [height, burstsTop] = [rowsTop - plot.top - 13, rowsTop - 9];
    plot.fill(colours.page, plot.left, plot.top, plot.width, plot.height);
    plot.text("Calls", plot.left - 7, plot.top + 11, { align: "right" });
    plot.text("Bursts", plot.left - 7, burstsTop + 3, { align: "right" });
    if (state.calls.length * CROWDED_PIXELS < plot.width) {
      for (const status of ["kept", "unreviewed"]) {
        plot.spans(
          state.calls.filter((call) => statusOf(call) === status),
          statusColours[status],
          plot.top + 2,
          height,
        );
      }
    } else {
      if (counts?.kept.length !== plot.width) counts = perPixel(plot);
      const tall = (number) => Math.ceil((number / counts.most) * height);
      counts.kept.forEach((kept, x) => {
        plot.fill(statusColours.unreviewed, plot.left + x, burstsTop - 2, 1, -tall(kept + counts.unreviewed[x]));
        plot.fill(statusColours.kept, plot.left + x, burstsTop - 2, 1, -tall(kept));
      });
    }
    plot.spans(state.bursts, "#e69f00", burstsTop, 7);
    drawRows(plot, rows, rowsTop);
    xAxis(plot, "", { unit: " s", spacing: 90 });

    const [left, right] = [plot.x(state.view.start_s), Math.min(plot.x(state.view.end_s), plot.right)];
    Object.assign(plot.context, { strokeStyle: colours.ink, lineWidth: 1.5 });
    plot.context.strokeRect(left - 1, plot.top - 1, right - left + 2, plot.height + 1);
    if (state.playhead_s !== null) plot.fill(colours.red, plot.x(state.playhead_s) - 1, plot.top, 2, plot.height);
  });
  canvas.addEventListener("pointerdown", (press) => {
    const move = (x) => centre(made.xValue(x));
    move(press.offsetX);
    drag(press, { move });
  });
}
