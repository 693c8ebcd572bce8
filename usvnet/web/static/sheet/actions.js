// Selecting calls on the contact sheet, and what can be done to them.

import { correct, whenSaved } from "../corrections.js";
import { byId } from "../dom.js";
import { idsOf, labelling } from "../editing.js";
import { clamp } from "../format.js";
import { playCall } from "../player.js";
import { goTo } from "../recordings.js";
import { emit, update } from "../state.js";
import { toast } from "../toast.js";
import { gridSize, hasPage, select, sheet, showChanged, turn } from "./pages.js";

const chosenCalls = () => [...sheet.chosen].map((place) => sheet.calls[place]);
const between = (a, b) => Array.from({ length: Math.abs(a - b) + 1 }, (_, index) => Math.min(a, b) + index);

export const hasCalls = () => sheet.calls.length > 0 && !sheet.isLoading;
export const hasChoice = () => sheet.chosen.size > 0;
export const selectPage = () => select([...sheet.calls.keys()], sheet.cursor);
export const selectTo = (place) => select(between(sheet.anchor, place), place, sheet.anchor);

export function toggle(place = sheet.cursor) {
  const others = [...sheet.chosen].filter((other) => other !== place);
  select(sheet.chosen.has(place) ? others : [...others, place], place);
}

/** `how` is "select" for that call alone, "extend" for all up to it, and "pass" to leave the selection as it is. */
export async function moveCursor(across, down, how) {
  // Enter and Space would otherwise go to whatever button was used last.
  byId("thumbs").focus();
  const wanted = sheet.cursor + across + down * gridSize()[0];
  if (across && how === "select" && !sheet.calls[wanted] && hasPage(across)) {
    await turn(across);
    if (across < 0 && sheet.calls.length) select([sheet.calls.length - 1]);
    return;
  }
  const place = wanted < 0 ? sheet.cursor : clamp(wanted, 0, sheet.calls.length - 1);
  if (how === "extend") selectTo(place);
  else select(how === "pass" ? [...sheet.chosen] : [place], place);
}

/** Steps on at once, so that quick key presses each reach their own call. The page never turns by itself. */
function judge(action, details = {}) {
  correct(action, { ids: idsOf(chosenCalls()), ...details });
  const next = Math.max(...sheet.chosen) + 1;
  select(sheet.calls[next] ? [next] : []);
}

export const accept = () => judge("accept");
export const reject = () => judge("reject");
export const relabel = (label) => judge("relabel", labelling(label));

/** The calls on the page that nobody has judged. Whoever labelled a call did not mean it to be rejected with the rest. */
export async function judgeRest(action) {
  // A second press must not reach the next page before it has been seen.
  sheet.isLoading = true;
  emit("sheet");
  await whenSaved();
  const rest = sheet.calls.filter((call) => !call.review);
  const ids = idsOf(rest.filter((call) => action === "accept" || !call.label));
  const isDone = ids.length ? await correct(action, { ids }) : !rest.length;
  sheet.isLoading = false;
  emit("sheet");
  if (isDone && hasPage(1)) await turn(1);
  else if (!rest.length) toast("That was the last page, and every call on it is judged.");
  else if (!ids.length) toast("The rest have labels. To reject them, select them first.");
}

export async function stepHistory(action) {
  const changed = await correct(action);
  if (changed) await showChanged(changed);
}

export const play = () => playCall(sheet.calls[sheet.cursor]);

export async function open() {
  emit("leavingSheet");
  // First, so that no key reaches the call that Review showed before.
  await goTo(sheet.calls[sheet.cursor]);
  update({ tab: "review" });
}
