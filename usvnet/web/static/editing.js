// What can be done to the selected calls.

import { correct } from "./corrections.js";
import { step } from "./queue.js";
import { goTo } from "./recordings.js";
import { callsInView, currentCall, isKept, isSelected, showsRecording, state, update } from "./state.js";
import { toast } from "./toast.js";

export const idsOf = (calls) => calls.map((call) => call.call_id);

async function correctAndShow(action, details) {
  const before = currentCall()?.call_id;
  const changed = await correct(action, details);
  // Unless the user has gone on to another call meanwhile.
  const hasStayed = !currentCall() || currentCall().call_id === before;
  if (changed?.length && hasStayed && showsRecording()) await goTo(changed[0]);
}

/** Steps on at once, so that quick key presses each reach their own call. */
export function judge(action, details = {}) {
  correct(action, { ids: idsOf(state.selection), ...details });
  return step(1);
}

/** A type may be named like a shape, which it must not change. */
export const labelling = (label) => ({ label, keep_shape: state.tab === "types" || state.types.names.includes(label) });

export const relabel = (calls, label) => correct("relabel", { ids: idsOf(calls), ...labelling(label) });
export const setBand = (call, [low_khz, high_khz]) =>
  correct("set_band", { id: call.call_id, low_freq_hz: 1000 * low_khz, high_freq_hz: 1000 * high_khz });
export const move = (call, start_s, end_s) => correct("move", { id: call.call_id, start_s, end_s });
export const undo = () => correctAndShow("undo");
export const redo = () => correctAndShow("redo");

export function splitAt(at_s) {
  const under = callsInView({ start_s: at_s, end_s: at_s }).filter(isKept);
  if (!under.length) return toast("Choose a place inside the call to split.");
  update({ tool: null, cursor_s: null });
  return correctAndShow("split", { id: (under.find(isSelected) ?? under[0]).call_id, at_s });
}

export function add({ start_s, end_s, band_khz }) {
  const [low_freq_hz, high_freq_hz] = band_khz?.map((khz) => 1000 * khz) ?? [];
  const { file, channel } = state;
  return correctAndShow("add", { file: file.file, channel, start_s, end_s, low_freq_hz, high_freq_hz });
}

/** The selected calls, or the one selected call and the next. */
export function merge() {
  const calls = [...state.selection];
  if (calls.length === 1) {
    const next = state.calls.slice(state.calls.indexOf(calls[0]) + 1).find(isKept);
    if (!next) return toast("There is no later call to merge this one with.");
    calls.push(next);
  }
  return correctAndShow("merge", { ids: idsOf(calls) });
}

export const toggleTool = (tool) => update({ tool: state.tool === tool ? null : tool });
