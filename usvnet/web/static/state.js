// What the views of a run share. Whoever changes a part emits its name.

export const state = {
  tab: null,
  // The recordings, the labels in the order of their number keys, and the revision of the corrections.
  run: null,
  // How the calls got their types, and whether the server is working on them.
  types: { names: [] },
  // The open recording's row of files.csv.
  file: null,
  channel: 1,
  // The open recording's calls by start time, rejected ones too.
  calls: [],
  bursts: [],
  // Calls, of which the last is the current one.
  selection: [],
  view: { start_s: 0, end_s: 1 },
  cursor_s: null,
  playhead_s: null,
  // "split" or "add" while the next click or drag does that.
  tool: null,
  // A call's edges, or a new box, while the mouse is moving them.
  draft: null,
  display: { slowdown: 20, brightness_db: 0, contrast_db: 0, low_khz: 0, high_khz: 125, contours: false },
};

const events = new EventTarget();

export function on(names, listener) {
  for (const name of names.split(" ")) events.addEventListener(name, (event) => listener(event.detail));
}

export const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

export function update(changes) {
  Object.assign(state, changes);
  for (const name of Object.keys(changes)) emit(name);
}

/** The contact sheet, the Map and the Types show the whole run. */
export const showsRecording = () => state.tab === "summary" || state.tab === "review";
export const hasPredictions = () => state.types.names.length > 0;
export const nameOf = (call) => (hasPredictions() ? call.type || call.label : call.label || call.shape);
export const currentCall = () => state.selection.at(-1);
export const isSelected = (call) => state.selection.some((other) => other.call_id === call.call_id);
export const isKept = (call) => call.review !== "rejected";
export const statusOf = (call) => (!call.review ? "unreviewed" : isKept(call) ? "kept" : "rejected");
export const callsInView = ({ start_s, end_s } = state.view) =>
  state.calls.filter((call) => call.end_s >= start_s && call.start_s <= end_s);
