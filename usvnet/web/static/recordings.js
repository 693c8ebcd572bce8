// Loading the run, and opening one of its recordings.

import { getJson, rowsOf } from "./api.js";
import { inShownOrder, loadCodes, shownName } from "./blind.js";
import { counted } from "./format.js";
import { emit, state, update } from "./state.js";
import { openingSpan, reveal, show } from "./view.js";

// Only the answer to the latest request counts.
let latest = 0;
let filesByName = new Map();
let filesByShownName = new Map();

export const byStart = (a, b) => a.start_s - b.start_s || a.end_s - b.end_s;
export const fileNamed = (name) => filesByName.get(name);
export const fileShownAs = (name) => filesByShownName.get(name);
export const isAnalysed = (file) => file?.status === "ok";
export const callCount = (file) => (isAnalysed(file) ? counted(file.n_calls, "call") : "failed");

/** The recordings whose shown names hold every word of the text. */
export function filesMatching(text) {
  const words = text.toLowerCase().split(/\s+/);
  return state.run.files.filter(({ file }) => words.every((word) => shownName(file).toLowerCase().includes(word)));
}

export async function fetchRun() {
  const run = await getJson("");
  // Afterwards, so that every one of its recordings has a code.
  await loadCodes();
  return run;
}

export async function loadRun() {
  const run = await fetchRun();
  const files = inShownOrder(rowsOf(run.files));
  filesByName = new Map(files.map((file) => [file.file, file]));
  filesByShownName = new Map(files.map((file) => [shownName(file.file), file]));
  // Labels keep their places, since the keys 1 to 9 stand for them.
  const labels = [...new Set([...(state.run?.labels ?? []), ...run.labels])];
  update({ run: { ...run, labels, files } });
}

async function fetchCalls(file) {
  if (!isAnalysed(file)) return { calls: [], bursts: [] };
  const { revision } = state.run;
  const { calls, bursts } = await getJson("/calls", { file: file.file });
  // A correction that was saved meanwhile may be missing from them.
  if (revision !== state.run.revision) return fetchCalls(file);
  return { calls: rowsOf(calls).sort(byStart), bursts: rowsOf(bursts) };
}

/** Show these calls of the open recording, keeping selected the ones that are still there. */
export function replaceCalls(calls, bursts) {
  const selected = new Set(state.selection.map((call) => call.call_id));
  update({ calls, bursts, selection: calls.filter((call) => selected.has(call.call_id)) });
}

/** Fetch the open recording's calls again, unless another is opened meanwhile. */
export async function refreshCalls() {
  const { file } = state;
  const { calls, bursts } = await fetchCalls(file);
  if (file.file === state.file.file) replaceCalls(calls, bursts);
}

/** `pick` chooses the call to select from the recording's calls. */
export async function openFile(file, pick = (calls) => calls[0]) {
  const ticket = ++latest;
  const { calls, bursts } = await fetchCalls(file);
  if (ticket !== latest) return;
  const call = pick(calls);
  const channel = call?.channel ?? state.run.settings.channel ?? 1;
  update({ file, channel, calls, bursts, selection: call ? [call] : [], cursor_s: null, tool: null });
  if (!isAnalysed(file)) return;
  const span_s = openingSpan();
  show(call ? call.start_s - span_s / 4 : 0, span_s);
  if (call) reveal(call);
}

/** Select a call of any recording, and bring it on screen. */
export async function goTo({ file, call_id }) {
  const pick = (calls) => calls.find((call) => call.call_id === call_id);
  if (file !== state.file.file) return openFile(fileNamed(file), pick);
  latest++;
  const call = pick(state.calls);
  if (!call) return;
  update({ selection: [call], cursor_s: null });
  reveal(call);
}

/** Catch up with changes that this page did not make, or cannot follow call by call. */
export async function reload() {
  await loadRun();
  const file = fileNamed(state.file.file);
  if (!file || file.status !== state.file.status || file.duration_s !== state.file.duration_s) {
    await openFile(file ?? state.run.files[0]);
  } else {
    await refreshCalls();
  }
  emit("corrected");
}
