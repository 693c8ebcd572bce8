// Which stretch of the recording is on screen.

import { clamp } from "./format.js";
import { state, update } from "./state.js";

const SHORTEST_S = 0.02;
// A clip of one call would otherwise be stretched out of recognition.
const CLIP_SPAN_S = 0.2;

let zoomedTo_s = Infinity;

export const span = () => state.view.end_s - state.view.start_s;
// Wide enough for a few calls of context, and narrow enough to judge one.
const callSpan = () => (state.run.settings.preset === "rat" ? 1.5 : 0.8);
const showsCalls = (span_s) => span_s <= 4 * callSpan();
const widest = () => Math.max(state.file.duration_s, CLIP_SPAN_S);

/** The next recording opens at the zoom that the user last chose, if calls can be made out at it. */
export const openingSpan = () => (showsCalls(zoomedTo_s) ? zoomedTo_s : callSpan() * (state.tab === "summary" ? 4 : 1));

export function show(start_s, span_s) {
  span_s = clamp(span_s, SHORTEST_S, widest());
  start_s = clamp(start_s, 0, Math.max(state.file.duration_s - span_s, 0));
  update({ view: { start_s, end_s: start_s + span_s } });
}

export const pan = (seconds) => show(state.view.start_s + seconds, span());
export const centre = (time_s, span_s = span()) => show(time_s - span_s / 2, span_s);
export const isInView = (time_s) => time_s !== null && time_s >= state.view.start_s && time_s <= state.view.end_s;

/** Keeps `anchor_s` where it is on the screen. */
export function zoom(factor, anchor_s) {
  factor = clamp(factor, SHORTEST_S / span(), widest() / span());
  show(anchor_s - (anchor_s - state.view.start_s) * factor, span() * factor);
  zoomedTo_s = span();
}

/** Leaves the view alone if the call is plain to see already, which is easier on the eyes. */
export function reveal(call) {
  const needed_s = 1.5 * (call.end_s - call.start_s);
  const span_s = Math.max(showsCalls(span()) ? span() : callSpan(), needed_s);
  const margin_s = span() / 12;
  if (span_s !== span() || !isInView(call.start_s - margin_s) || !isInView(call.end_s + margin_s)) {
    centre((call.start_s + call.end_s) / 2, span_s);
  }
}
