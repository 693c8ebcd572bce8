// What is drawn over a spectrogram: calls, their outlines, and the cursors.

import { config } from "./dom.js";
import { callerOf } from "./events.js";
import { clamp } from "./format.js";
import { outlineOf, showsOutlines } from "./outlines.js";
import { colours, SELECTION_TINT, statusColours } from "./plot.js";
import { callsInView, isKept, isSelected, nameOf, state, statusOf } from "./state.js";

export const LANE_HEIGHT = 16;
const ON_DARK = { unreviewed: "#7cc8f5", kept: "#3fe0ae", rejected: "#b5b5b5" };
const CONTOUR_ON_DARK = "#4df0ff";
const BOX_MARGIN_KHZ = 4;
// The pixels by which a caller's name may be wider than its call.
const NOTE_OVERHANG = 40;
// A longer step between contour points is a dropout, and a higher one a jump. Neither is drawn as a line.
const LONGEST_STEP_S = 0.0025;
const HIGHEST_STEP_HZ = 6000;

/** A bar for each call, above the picture, where no noise can hide it. */
export function drawLane(plot) {
  const calls = callsInView();
  const top = plot.top - LANE_HEIGHT - 2;
  plot.fill(colours.page, plot.left, top, plot.width, LANE_HEIGHT);
  for (const status of ["rejected", "kept", "unreviewed"]) {
    plot.spans(
      calls.filter((call) => statusOf(call) === status),
      statusColours[status],
      top,
      LANE_HEIGHT,
    );
  }
  if (!showsOutlines()) return;
  plot.clipped(() => {
    for (const call of calls) {
      const [left, right] = [Math.max(plot.x(call.start_s), plot.left), Math.min(plot.x(call.end_s), plot.right)];
      // Calls that touch, as after a split, must still look like two.
      if (right - left > 4) plot.fill("white", Math.round(left) - 1, top, 1, LANE_HEIGHT);
      const name = nameOf(call);
      if (plot.context.measureText(name).width + 4 < right - left) {
        plot.text(name, (left + right) / 2, top + LANE_HEIGHT / 2 + 1, { colour: "white" });
      }
    }
  }, top);
}

export function drawContour(plot, call, colour = CONTOUR_ON_DARK) {
  const { time_s: times = [], freq_hz: freqs } = outlineOf(call)?.contour ?? {};
  const { context } = plot;
  Object.assign(context, { strokeStyle: colour, lineWidth: 1.3, lineCap: "round", lineJoin: "round" });
  context.beginPath();
  times.forEach((time_s, index) => {
    const point = [plot.x(time_s), plot.y(freqs[index] / 1000)];
    const isJoined =
      time_s - times[index - 1] <= LONGEST_STEP_S && Math.abs(freqs[index] - freqs[index - 1]) <= HIGHEST_STEP_HZ;
    if (!isJoined) context.moveTo(point[0] - 0.1, point[1]);
    context.lineTo(...point);
  });
  context.stroke();
}

function drawMask(plot, call) {
  const mask = outlineOf(call)?.mask;
  const [step_s, bin_hz] = config.mask_cell;
  mask?.time_s.forEach((time_s, index) => {
    const left = Math.floor(plot.x(time_s - step_s / 2));
    const top = plot.y((mask.high_freq_hz[index] + bin_hz / 2) / 1000);
    const bottom = plot.y((mask.low_freq_hz[index] - bin_hz / 2) / 1000);
    const colour = mask.harmonic[index] ? colours.green : colours.sky;
    plot.fill(colour, left, top, Math.ceil(plot.x(time_s + step_s / 2)) - left, Math.max(bottom - top, 1));
  });
}

/** For the grey picture: the calls that count, as the detector saw them. */
export function drawAnnotations(plot) {
  if (!showsOutlines()) return;
  for (const call of callsInView().filter(isKept)) {
    plot.spans([call], isSelected(call) ? SELECTION_TINT : "#0072b218", plot.top, plot.height);
    drawMask(plot, call);
    drawContour(plot, call, colours.red);
  }
}

function strokeBox(plot, { start_s, end_s }, [low_khz, high_khz], colour, isDashed) {
  const { context } = plot;
  const [left, right, top, bottom] = [plot.x(start_s), plot.x(end_s), plot.y(high_khz), plot.y(low_khz)].map(
    Math.round,
  );
  Object.assign(context, { strokeStyle: colour, lineWidth: 1 });
  context.setLineDash(isDashed ? [3, 4] : []);
  context.strokeRect(left - 0.5, top - 0.5, right - left + 1, bottom - top + 1);
  context.setLineDash([]);
}

function drawEdges(plot, { start_s, end_s }, hasHandles) {
  // No tint between them, which would dim the very call that is being judged.
  for (const y of [plot.top, plot.bottom - 3]) plot.spans([{ start_s, end_s }], "white", y, 3);
  for (const x of [Math.round(plot.x(start_s)) - 1, Math.round(plot.x(end_s))]) {
    plot.fill("#ffffffc0", x, plot.top, 1, plot.height);
    if (hasHandles) plot.fill("white", x - 2, plot.bottom - 44, 5, 26);
  }
}

/** A call's bottom and top in kilohertz: as a person set them, or else a little outside its contour. */
export function boxOf(plot, call) {
  if (call.band_hz) return call.band_hz.map((hz) => hz / 1000);
  if (call.min_freq_hz === null) return [...plot.yRange];
  return [call.min_freq_hz / 1000 - BOX_MARGIN_KHZ, call.max_freq_hz / 1000 + BOX_MARGIN_KHZ];
}

/** An edge that lies outside the picture has its handle at the rim. */
export const handleY = (plot, khz) => clamp(plot.y(khz), plot.top + 2, plot.bottom - 2);

function drawBandHandles(plot, { start_s, end_s }, band_khz) {
  const [left, right] = [plot.x(start_s), plot.x(end_s)];
  const width = Math.min(right - left, 22);
  for (const khz of band_khz)
    plot.fill("white", (left + right - width) / 2, Math.round(handleY(plot, khz)) - 2, width, 4);
}

/** For the coloured picture: boxes that leave the sound itself in plain sight. */
export function drawBoxes(plot) {
  const { draft, selection, display } = state;
  for (const call of showsOutlines() ? callsInView() : []) {
    const band = boxOf(plot, call);
    strokeBox(plot, call, band, ON_DARK[statusOf(call)], !isKept(call));
    // A call of another channel may not show here at all, and must not be taken for a false alarm.
    const notes = [callerOf(call)?.name, call.channel !== state.channel && `ch ${call.channel}`].filter(Boolean);
    const room = plot.x(call.end_s) - plot.x(call.start_s) + NOTE_OVERHANG;
    if (notes.length > 1 && plot.context.measureText(notes.join(", ")).width > room) notes.shift();
    if (call.channel !== state.channel || (notes.length && plot.context.measureText(notes[0]).width <= room)) {
      const [x, y] = [plot.x((call.start_s + call.end_s) / 2), Math.max(plot.y(band[1]) - 8, plot.top + 12)];
      plot.text(notes.join(", "), x, y, { colour: ON_DARK[statusOf(call)] });
    }
    // The contour is what a new band is meant to change.
    const isTraced = isSelected(call) && (call.band_hz || draft?.isBand);
    if ((display.contours || isTraced) && isKept(call)) drawContour(plot, call);
  }
  const [only] = selection;
  if (selection.length === 1 && isKept(only) && showsOutlines() && (!draft || draft.isBand)) {
    drawBandHandles(plot, only, draft?.band_khz ?? boxOf(plot, only));
  }
  if (draft?.band_khz) strokeBox(plot, draft, draft.band_khz, "white", true);
  else if (draft) drawEdges(plot, draft, true);
  else for (const call of selection) drawEdges(plot, call, selection.length === 1 && isKept(call));
}

export function drawCursors(plot, colour) {
  if (state.cursor_s !== null) {
    for (let y = plot.top; y < plot.bottom; y += 8) plot.fill(colour, Math.round(plot.x(state.cursor_s)), y, 1, 4);
  }
  if (state.playhead_s !== null) plot.fill(colour, plot.x(state.playhead_s) - 1, plot.top, 2, plot.height);
}
