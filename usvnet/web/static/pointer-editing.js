// Moving edges, splitting and adding with the mouse, on the spectrogram of the Review tab.

import { add, move, setBand, splitAt } from "./editing.js";
import { clamp } from "./format.js";
import { drag, selectAt, startPan } from "./gestures.js";
import { showsOutlines } from "./outlines.js";
import { boxOf, handleY } from "./overlay.js";
import { currentCall, isKept, state, update } from "./state.js";

const EDGE_REACH = 6;
const SHORTEST_S = 0.001;
// A flatter box says when the call is, but not at what frequency.
const LOWEST_BOX = 12;
const NARROWEST_BAND_KHZ = 1;

const timeAt = (plot, x) => Number(clamp(plot.xValue(x), ...plot.xRange).toFixed(4));

function edgeAt(plot, x) {
  const call = currentCall();
  if (state.selection.length !== 1 || !isKept(call)) return null;
  const distance = (edge) => Math.abs(plot.x(call[edge]) - x);
  const edge = distance("start_s") < distance("end_s") ? "start_s" : "end_s";
  // Of a call a few pixels wide, a drag is more likely meant to pan.
  return distance(edge) <= EDGE_REACH && plot.x(call.end_s) - plot.x(call.start_s) >= 3 ? edge : null;
}

/** 0 at the bottom of the selected call's box, 1 at its top, else -1. */
function bandEdgeAt(plot, x, y) {
  const call = currentCall();
  if (state.selection.length !== 1 || !isKept(call) || !showsOutlines()) return -1;
  if (x < plot.x(call.start_s) || x > plot.x(call.end_s)) return -1;
  const distances = boxOf(plot, call).map((khz) => Math.abs(handleY(plot, khz) - y));
  const least = Math.min(...distances);
  return least <= EDGE_REACH ? distances.indexOf(least) : -1;
}

/** The draft stays on screen until the measured call replaces it. */
async function commit(save) {
  const { draft } = state;
  if (draft) await save(draft);
  if (state.draft === draft) update({ draft: null });
}

function dragEdge(plot, press, edge) {
  const call = currentCall();
  const limits = edge === "start_s" ? [0, call.end_s - SHORTEST_S] : [call.start_s + SHORTEST_S, Infinity];
  drag(press, {
    move: (x) =>
      update({ draft: { start_s: call.start_s, end_s: call.end_s, [edge]: clamp(timeAt(plot, x), ...limits) } }),
    end: () => commit((draft) => move(call, draft.start_s, draft.end_s)),
    click: () => selectAt(plot, press),
  });
}

function dragBandEdge(plot, press, side) {
  const call = currentCall();
  const box = boxOf(plot, call);
  const limits = side ? [box[0] + NARROWEST_BAND_KHZ, Infinity] : [0, box[1] - NARROWEST_BAND_KHZ];
  drag(press, {
    move(_x, y) {
      const band_khz = box.with(side, clamp(clamp(plot.yValue(y), ...plot.yRange), ...limits));
      update({ draft: { start_s: call.start_s, end_s: call.end_s, band_khz, isBand: true } });
    },
    end: () => commit((draft) => setBand(call, draft.band_khz)),
    click: () => selectAt(plot, press),
  });
}

function dragBox(plot, press) {
  const ascending = (a, b) => a - b;
  let isFlat;
  drag(press, {
    move(x, y) {
      const [start_s, end_s] = [press.offsetX, x].map((edge) => timeAt(plot, edge)).sort(ascending);
      const band_khz = [press.offsetY, y].map((edge) => clamp(plot.yValue(edge), ...plot.yRange)).sort(ascending);
      isFlat = Math.abs(y - press.offsetY) < LOWEST_BOX;
      update({ draft: { start_s, end_s, band_khz } });
    },
    end() {
      update({ tool: null });
      commit((draft) => add(isFlat ? { ...draft, band_khz: null } : draft));
    },
    click: () => selectAt(plot, press),
  });
}

export function editWithPointer(plot) {
  const { canvas } = plot;
  canvas.addEventListener("pointerdown", (press) => {
    if (press.button !== 0) return;
    const edge = edgeAt(plot, press.offsetX);
    const side = bandEdgeAt(plot, press.offsetX, press.offsetY);
    if (state.tool === "split") splitAt(timeAt(plot, press.offsetX));
    else if (state.tool === "add" || press.shiftKey) dragBox(plot, press);
    else if (side >= 0) dragBandEdge(plot, press, side);
    else if (edge) dragEdge(plot, press, edge);
    else startPan(plot, press);
  });
  canvas.addEventListener("pointermove", ({ offsetX, offsetY, shiftKey, buttons }) => {
    if (!plot.xRange || buttons) return;
    const resize = bandEdgeAt(plot, offsetX, offsetY) >= 0 ? "ns-resize" : edgeAt(plot, offsetX) ? "ew-resize" : "";
    canvas.style.cursor = state.tool || shiftKey ? "crosshair" : resize;
    if (state.tool === "split") update({ cursor_s: timeAt(plot, offsetX) });
  });
}
