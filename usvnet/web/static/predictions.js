// Asking for types, and following the server's work on them. "predicted" is emitted when new ones are stored.

import { getJson, postJson } from "./api.js";
import { withoutNames } from "./blind.js";
import { whenSaved } from "./corrections.js";
import { byId, config } from "./dom.js";
import { refreshCalls } from "./recordings.js";
import { emit, hasPredictions, on, state, update } from "./state.js";
import { complain, toast } from "./toast.js";

const POLL_MS = 300;

let timer, isAwaited, isPrepared;
let latest = 0;

export async function checkTypes() {
  clearTimeout(timer);
  const ticket = ++latest;
  const types = await getJson("/types");
  if (ticket !== latest) return;
  const isNew = state.file && types.version !== state.types.version;
  const wasAskedFor = isAwaited;
  update({ types });
  if (types.is_working) timer = setTimeout(follow, POLL_MS);
  else if (isAwaited) {
    isAwaited = false;
    if (types.problem) complain(new Error(types.problem.replaceAll("`", "")));
    else toast(`Every call's type is predicted from ${types.source ?? "your labels"}, and saved.`);
  }
  if (!isNew) return;
  emit("predicted", wasAskedFor);
  await whenSaved();
  await refreshCalls();
}

const follow = () => checkTypes().catch(complain);

/** By a standard scheme, or with none from the labels. */
export async function predict(scheme) {
  const { checkpoint } = state.types;
  const question = `This run was typed with ${checkpoint}, as other runs may have been. Replace those predictions?`;
  if (checkpoint && checkpoint !== config.app_model && !confirm(withoutNames(question))) return;
  await whenSaved();
  await postJson("/types", { scheme });
  isAwaited = true;
  emit("predicting");
  await checkTypes();
}

function prepare() {
  if (isPrepared) return;
  isPrepared = true;
  postJson("/types/prepare", {}).then(follow, complain);
}

function showActivity() {
  const { is_working, activity, share } = state.types;
  const text = `${activity || "Working on the types"}${share > 0 && share < 1 ? `: ${Math.floor(100 * share)}%` : "…"}`;
  byId("predicting").textContent = is_working && (activity || isAwaited) ? withoutNames(text) : "";
}

on("types", showActivity);
on("tab", () => state.tab === "types" && prepare());
on("corrected", () => {
  if (state.run.labels.length > 1 && !hasPredictions()) prepare();
  if (hasPredictions()) follow();
});
