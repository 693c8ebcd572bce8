// The page of calls on the contact sheet. A call stays in its place once judged. "sheet" is emitted on a change.
//
// Pages are asked for by the sort keys of their ends, not by number: judging takes calls out of the order, and the next
// page must still begin right after this one.

import { postJson, rowsOf } from "../api.js";
import { whenSaved } from "../corrections.js";
import { byId } from "../dom.js";
import { emit, on, state } from "../state.js";
import { complain } from "../toast.js";
import { filtersPlace, loadChoices, query, setFilters, showTallies } from "./filters.js";

// Counting reads the whole run, so it waits for a pause in the corrections.
const PAUSE_MS = 500;

/** `chosen` holds the places of the selected calls; the keys move `cursor`, and a range runs from `anchor` to it. */
export const sheet = { calls: [], offset: 0, total: 0, chosen: new Set(), cursor: 0, anchor: 0, isLoading: true };
let ends = {};
// Where to open the sheet when it is next shown, if not as it is.
let due = { offset: 0 };
let latest = 0;
let timer;

export const gridSize = () => byId("sheet-size").value.split("x").map(Number);
const pageSize = () => gridSize()[0] * gridSize()[1];
export const hasPage = (direction) =>
  !sheet.isLoading && (direction > 0 ? sheet.offset + sheet.calls.length < sheet.total : sheet.offset > 0);

export function select(places, cursor = places[0] ?? sheet.cursor, anchor = cursor) {
  Object.assign(sheet, { chosen: new Set(places), cursor, anchor });
  emit("sheet");
}

/** `position` is an `offset`; a key to `start` at, or to come `after` or `before`; or ids that must be `showing`.
 *  A page that `isUnasked` comes with nothing selected, or the next key would judge a call that nobody has seen. */
export async function load({ isUnasked, ...position }) {
  const ticket = ++latest;
  due = null;
  // Nothing is selected meanwhile, so that no key judges a call that is on its way out.
  sheet.isLoading = true;
  select([]);
  try {
    await whenSaved();
    const [page] = await Promise.all([
      postJson("/sheet", { ...query(), ...position, limit: pageSize() }),
      "offset" in position && loadChoices(),
    ]);
    if (ticket !== latest) return;
    const calls = rowsOf(page.calls);
    ends = { first: page.first, last: page.last };
    Object.assign(sheet, { calls, offset: page.offset, total: page.total, isLoading: false });
    showTallies(page.tallies);
    const showing = new Set(position.showing);
    const places = [...calls.keys()].filter((place) => showing.has(calls[place].call_id));
    emit("sheetCalls");
    select(places.length || !calls.length || isUnasked ? places : [0]);
  } catch (error) {
    if (ticket !== latest) return;
    Object.assign(sheet, { calls: [], offset: 0, total: 0, isLoading: false });
    emit("sheetCalls");
    select([]);
    throw error;
  }
}

export const turn = (direction) => load(direction > 0 ? { after: ends.last } : { before: ends.first });
const loadHere = (isUnasked = false) =>
  load({ ...(sheet.offset && ends.first ? { start: ends.first } : { offset: 0 }), isUnasked });

function replaceCalls(changed) {
  const fresh = new Map(changed.map((call) => [call.call_id, call]));
  sheet.calls = sheet.calls.map((call) => fresh.get(call.call_id) ?? call);
  emit("sheetCalls");
  emit("sheet");
}

/** The same calls as they are now; unless some were split or merged, and others have come in their place. */
async function refresh() {
  clearTimeout(timer);
  if (state.tab !== "calls" || !state.file) return;
  if (due) return load(due);
  if (sheet.isLoading) return;
  if (!sheet.calls.length) return loadHere(true);
  await whenSaved();
  const [ticket, { revision }] = [latest, state.run];
  const ids = sheet.calls.map((call) => call.call_id);
  const { calls, tallies } = await postJson("/sheet/again", { filters: query().filters, ids });
  if (ticket !== latest || revision !== state.run.revision) return;
  if (calls.call_id.length < ids.length) return loadHere(true);
  showTallies(tallies);
  replaceCalls(rowsOf(calls));
}

function reopen(position) {
  latest++;
  due = position;
  refresh().catch(complain);
}

export const sheetPlace = () => ({ ...filtersPlace(), ...(sheet.offset && !due ? { offset: sheet.offset } : {}) });

export function openSheetAt(place) {
  // Coming back from Review finds the sheet as it was left.
  if (String(new URLSearchParams({ tab: "calls", ...sheetPlace() })) === String(place)) return;
  setFilters(place);
  latest++;
  due = { offset: Math.max(Number.parseInt(place.get("offset")) || 0, 0) };
}

/** After an undo or a redo: select the calls that it changed, wherever they are. */
export function showChanged(changed) {
  const ids = new Set(changed.map((call) => call.call_id));
  const places = [...sheet.calls.keys()].filter((place) => ids.has(sheet.calls[place].call_id));
  if (changed.isPartial) return load({ offset: 0 });
  return places.length === ids.size ? select(places) : load({ showing: [...ids], start: ends.first });
}

let known;

byId("sheet-size").addEventListener("change", () => loadHere().catch(complain));
on("filters", () => reopen({ offset: 0 }));
on("tab", () => {
  refresh().catch(complain);
  if (state.tab === "calls" && !due && !sheet.isLoading) loadChoices().catch(complain);
});
on("file", () => due && refresh().catch(complain));
on("run", () => {
  const differs = (name) => known && known[name] !== state.run[name];
  if (differs("version") || (differs("map_version") && "cluster" in query().filters)) {
    reopen({ offset: 0, isUnasked: true });
  } else if (differs("map_version") && state.tab === "calls") {
    loadChoices().catch(complain);
  }
  known = state.run;
});
on("corrected predicted", (changed) => {
  if (Array.isArray(changed)) replaceCalls(changed);
  clearTimeout(timer);
  timer = setTimeout(() => refresh().catch(complain), PAUSE_MS);
});
