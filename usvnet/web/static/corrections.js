// Sending corrections one after another, and showing what each changed.

import { postJson, rowsOf } from "./api.js";
import { byStart, fileNamed, isAnalysed, reload, replaceCalls } from "./recordings.js";
import { emit, state, update } from "./state.js";
import { complain, toast } from "./toast.js";

let last = Promise.resolve();
let unsaved = 0;

export const isSaving = () => unsaved > 0;
export const whenSaved = () => last;

function apply(answer, file) {
  // Of an action on thousands of calls, only those of the open recording come back.
  const changed = Object.assign(rowsOf(answer.calls), { isPartial: answer.is_partial });
  const gone = new Set([...answer.removed, ...changed.map((call) => call.call_id)]);
  for (const [name, n_calls] of Object.entries(answer.n_calls)) fileNamed(name).n_calls = n_calls;
  update({ run: { ...state.run, ...answer.history } });
  if (file === state.file.file) {
    const calls = [
      ...state.calls.filter((call) => !gone.has(call.call_id)),
      ...changed.filter((call) => call.file === file),
    ];
    replaceCalls(calls.sort(byStart), rowsOf(answer.bursts));
  }
  emit("corrected", changed);
  return changed;
}

async function send(correction) {
  const file = isAnalysed(state.file) ? state.file.file : null;
  try {
    const answer = await postJson("/corrections", { correction, revision: state.run.revision, shown_file: file });
    toast(answer.description);
    const changed = apply(answer, file);
    // The corrected recording was opened meanwhile, perhaps before this was saved.
    if (file !== state.file.file && state.file.file in answer.n_calls) await reload();
    return changed;
  } catch (error) {
    complain(new Error(`Not saved. ${error.message}`));
    await reload().catch(() => {});
    return null;
  } finally {
    unsaved--;
    emit("saving");
  }
}

/** Gives the calls as they are now, or null if the correction was refused. */
export function correct(action, details = {}) {
  unsaved++;
  emit("saving");
  return (last = last.then(() => send({ action, ...details })));
}

addEventListener("beforeunload", (event) => isSaving() && event.preventDefault());
