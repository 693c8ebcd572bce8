// The whole recording's calls and bursts, with the part on screen marked. Click or drag to go there.

import { xAxis } from "./axes.js";
import { drag } from "./gestures.js";
import { colours, Plot, statusColours } from "./plot.js";
import { SIDES } from "./spectrogram.js";
import { isKept, on, state, statusOf } from "./state.js";
import { centre } from "./view.js";

// Under this many pixels to a call, bars would run together, so their number is drawn instead.
const CROWDED_PIXELS = 4;

function perPixel(plot) {
  const counts = { kept: new Uint32Array(plot.width), unreviewed: new Uint32Array(plot.width) };
  for (const call of state.calls.filter(isKept)) {
    counts[statusOf(call)][Math.min(Math.floor(plot.x(call.start_s) - plot.left), plot.width - 1)]++;
  }
  return { ...counts, most: counts.kept.reduce((most, kept, x) => Math.max(most, kept + counts.unreviewed[x]), 1) };
}

export function timeline(canvas) {
  let counts;
  on("calls", () => (counts = null));
  const made = new Plot(canvas, { ...SIDES, top: 3, bottom: 22 }, "view calls playhead_s", (plot) => {
    plot.setRanges([0, state.file.duration_s]);
    const [height, burstsTop] = [plot.height - 13, plot.bottom - 9];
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
