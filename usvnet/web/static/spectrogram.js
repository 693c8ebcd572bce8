// A spectrogram of the open recording, with its axes.

import { xAxis, yAxis } from "./axes.js";
import { drawCursors, drawLane, LANE_HEIGHT } from "./overlay.js";
import { drawColourBar, drawPicture, MAGMA } from "./picture.js";
import { colours, Plot } from "./plot.js";
import { state } from "./state.js";
import { sourceOf } from "./tiles.js";

export const SIDES = { left: 48, right: 68 };
const EVENTS = "view tiles display channel calls selection outlines draft cursor_s playhead_s events";

/** The kilohertz to show, which end where the recording does. */
export function bandOf(file) {
  const high = Math.min(state.display.high_khz, file.sample_rate_hz / 2000);
  return [Math.max(Math.min(state.display.low_khz, high - 10), 0), high];
}

/** `overlay(plot)` draws the calls. Without one, the picture is bare and shares the time axis of the plot below it. */
export function spectrogram(canvas, colourMap, overlay) {
  const margins = { ...SIDES, top: overlay ? LANE_HEIGHT + 4 : 6, bottom: overlay ? 38 : 6 };
  const ink = colourMap === MAGMA ? "white" : colours.ink;
  const made = new Plot(canvas, margins, EVENTS, (plot) => {
    const source = sourceOf(state.file.file, state.channel);
    plot.setRanges([state.view.start_s, state.view.end_s], bandOf(state.file));
    const picture = drawPicture(plot, source, colourMap);
    const past = plot.x(state.file.duration_s);
    if (past < plot.right) plot.fill(colours.line, past, plot.top, plot.right - past, plot.height);
    if (past < plot.right - 150) plot.text("End of the recording", past + 12, plot.top + 16, { align: "left" });
    canvas.ariaBusy = !source.error && (!picture || picture.isLoading || picture.scanned < 1);
    if (picture) drawColourBar(plot, colourMap, picture.rangeDb);
    yAxis(plot, "Frequency (kHz)");
    if (overlay) {
      xAxis(plot, "Time (s)");
      drawLane(plot);
      plot.clipped(() => overlay(plot));
    }
    plot.clipped(() => drawCursors(plot, ink));
    if (!picture)
      plot.message(source.error ? "No picture: the audio cannot be read. See the notice above." : "Loading…", ink);
    else if (picture.scanned < 1) {
      const text = `Reading the recording: ${Math.floor(100 * picture.scanned)}%. Until that is done, this view is only a sketch.`;
      plot.text(text, plot.left + 10, plot.top + 14, { align: "left", colour: ink });
    }
  });
  made.looksAhead = true;
  return made;
}
