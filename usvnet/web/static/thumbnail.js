// A small spectrogram of one call of any recording.

import { xAxis, yAxis } from "./axes.js";
import { drawContour } from "./overlay.js";
import { drawPicture, MAGMA } from "./picture.js";
import { Plot } from "./plot.js";
import { fileNamed } from "./recordings.js";
import { bandOf } from "./spectrogram.js";
import { on, state } from "./state.js";
import { sourceOf } from "./tiles.js";

// Most calls then share one scale, so that their lengths can be compared.
const SHORTEST_S = 0.12;

/** Gives a function that shows a call, or nothing. */
export function thumbnail(canvas, hasAxes) {
  const margins = hasAxes ? { left: 46, right: 12, top: 6, bottom: 38 } : { left: 0, right: 0, top: 0, bottom: 0 };
  let call, isComplete;
  const made = new Plot(canvas, margins, "display outlines", (plot) => {
    const file = call && fileNamed(call.file);
    if (!file) return;
    const half_s = Math.max(SHORTEST_S, 1.3 * (call.end_s - call.start_s)) / 2;
    const middle_s = (call.start_s + call.end_s) / 2;
    const source = sourceOf(call.file, call.channel);
    plot.setRanges([middle_s - half_s, middle_s + half_s], bandOf(file));
    const picture = drawPicture(plot, source, MAGMA, call.peak_power_db ?? undefined);
    canvas.ariaBusy = !source.error && (!picture || picture.isLoading);
    isComplete = picture && !picture.isLoading && picture.scanned === 1;
    if (source.error) plot.message("No audio", "white");
    plot.spans([call], "#7cc8f5", plot.top, 3);
    if (state.tab === "types" && state.display.contours) drawContour(plot, call);
    if (!hasAxes) return;
    plot.setRanges(
      plot.xRange.map((time_s) => 1000 * (time_s - call.start_s)),
      plot.yRange,
    );
    xAxis(plot, "Time (ms)", { spacing: 40 });
    yAxis(plot, "Frequency (kHz)");
  });
  // Each of a page's many tiles would otherwise have every thumbnail drawn again.
  on("tiles", () => call && !isComplete && made.redraw());
  return (shown) => {
    isComplete = false;
    call = shown;
    made.redraw();
  };
}
