// The order in which calls are stepped through. "queue" is emitted when it changes.

import { getJson, rowsOf } from "./api.js";
import { isBlind } from "./blind.js";
import { goTo, openFile } from "./recordings.js";
import { currentCall, emit, on, state } from "./state.js";
import { complain, toast } from "./toast.js";

export const queue = { order: "time", calls: [] };

// A call that someone added has no score, and is not in doubt.
const byScore = (a, b) => (a.score ?? Infinity) - (b.score ?? Infinity) || a.start_s - b.start_s;

// Equally certain calls would otherwise come in the order of their recordings' names.
const fetchDoubtful = async () => rowsOf(await getJson("/doubtful", { shuffles_ties: isBlind }));

export const placeOf = (call) => (call ? queue.calls.findIndex((other) => other.call_id === call.call_id) : -1);

function setCalls(calls) {
  queue.calls = calls;
  emit("queue");
}

function arrange() {
  if (queue.order !== "run") return setCalls(queue.order === "score" ? state.calls.toSorted(byScore) : state.calls);
  const open = new Map(state.calls.map((call) => [call.call_id, call]));
  setCalls(queue.calls.map((call) => (call.file === state.file.file ? open.get(call.call_id) : call)).filter(Boolean));
}

export async function setOrder(order) {
  const doubtful = order === "run" && (await fetchDoubtful());
  queue.order = order;
  if (doubtful) setCalls(doubtful);
  else arrange();
  const first = order !== "time" && queue.calls.find((call) => !call.review);
  if (first) await goTo(first);
}

function nextFile(direction) {
  const { files } = state.run;
  const here = files.findIndex((file) => file.file === state.file.file);
  return (direction > 0 ? files.slice(here + 1) : files.slice(0, here).reverse()).find((file) => file.n_calls);
}

function nearestPlace(direction) {
  if (queue.order !== "time") return queue.calls.findIndex((call) => !call.review);
  const time_s = state.cursor_s ?? (direction > 0 ? state.view.start_s : state.view.end_s);
  return direction > 0
    ? queue.calls.findIndex((call) => call.start_s >= time_s)
    : queue.calls.findLastIndex((call) => call.start_s <= time_s);
}

/** Select the next or previous call. In order of time, that goes on into the next recording. */
export function step(direction) {
  // An added call is last in order of certainty, which is not where the user left off.
  const isNew = queue.order !== "time" && currentCall()?.review === "added";
  const place = isNew ? -1 : placeOf(currentCall());
  const call = queue.calls[place < 0 ? nearestPlace(direction) : place + direction];
  if (call) return goTo(call);
  const file = queue.order === "time" && nextFile(direction);
  if (file) return openFile(file, (calls) => calls.at(direction > 0 ? 0 : -1));
  toast(direction > 0 ? "That was the last call." : "That was the first call.");
}

function refresh(changed) {
  if (queue.order !== "run" || !changed) return;
  const fresh = new Map(changed.map((call) => [call.call_id, call]));
  setCalls(queue.calls.map((call) => fresh.get(call.call_id) ?? call));
}

on("calls", arrange);
on("corrected", refresh);
on("predicted", () => queue.order === "run" && fetchDoubtful().then(refresh, complain));
