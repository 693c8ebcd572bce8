// The Review tab.

import "./call-list.js";
import "./details.js";
import { byId } from "./dom.js";
import { eventStrip } from "./event-rows.js";
import { zoomWithWheel } from "./gestures.js";
import { drawBoxes } from "./overlay.js";
import { MAGMA } from "./picture.js";
import { editWithPointer } from "./pointer-editing.js";
import { spectrogram } from "./spectrogram.js";
import { on, state } from "./state.js";
import { timeline } from "./timeline.js";

const HINTS = {
  split: "Click where to split, or use ← → and Enter. Esc cancels.",
  add: "Draw a box round the call, or mark its ends with ← → and Enter. Esc cancels.",
};

// Exported, like the map, so that a test can tell where things are drawn.
export const plot = spectrogram(byId("spectrogram"), MAGMA, drawBoxes);
zoomWithWheel(plot, false);
editWithPointer(plot);
eventStrip(byId("event-strip"));
timeline(byId("review-timeline"), true);

plot.canvas.addEventListener("pointermove", ({ offsetX: x, offsetY: y }) => {
  const isInside = plot.xRange && x >= plot.left && x <= plot.right && y >= plot.top && y <= plot.bottom;
  byId("readout").textContent = isInside ? `${plot.xValue(x).toFixed(4)} s, ${plot.yValue(y).toFixed(1)} kHz` : "";
});
on("tool", () => (byId("hint").textContent = HINTS[state.tool] ?? ""));
