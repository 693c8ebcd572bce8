// Splitting and adding without a mouse: the arrows move the cursor, and Enter marks its place.

import { add, splitAt } from "./editing.js";
import { clamp } from "./format.js";
import { currentCall, on, state, update } from "./state.js";
import { centre, isInView, span } from "./view.js";

const STEPS_IN_VIEW = 400;

// Where the call that is being added begins or ends.
let marked_s = null;

function cursor() {
  const call = currentCall();
  const middle_s = call && (call.start_s + call.end_s) / 2;
  return state.cursor_s ?? (call && isInView(middle_s) ? middle_s : state.view.start_s + span() / 2);
}

const markedSpan = () => ({ start_s: Math.min(marked_s, cursor()), end_s: Math.max(marked_s, cursor()) });

export function moveToolCursor(steps) {
  const cursor_s = Number(clamp(cursor() + (steps * span()) / STEPS_IN_VIEW, 0, state.file.duration_s).toFixed(4));
  update({ cursor_s });
  if (marked_s !== null) update({ draft: markedSpan() });
  if (!isInView(cursor_s)) centre(cursor_s);
}

export function markAtCursor() {
  if (state.tool === "split") return splitAt(cursor());
  if (marked_s === null) {
    marked_s = cursor();
    return moveToolCursor(0);
  }
  const call = markedSpan();
  update({ tool: null, cursor_s: null });
  return add(call);
}

on("tool", () => {
  if (marked_s !== null) update({ draft: null });
  marked_s = null;
});
