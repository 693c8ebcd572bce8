// The page's address, which reopens it at the same call, or at the same page of the contact sheet.
//
//   #tab=review&file=NAME&call=ID     In blind mode: a code name, and `at`, the call's start, since ids go by recording.
//   #tab=calls&recordings=[{"file": NAME, "start_s": 0, "end_s": 300}]&title=TEXT, with the fields of sheet/filters.js

import { isBlind, shownName } from "./blind.js";
import { all } from "./dom.js";
import { fileShownAs, isAnalysed, openFile } from "./recordings.js";
import { rejectByLimit } from "./sheet/limit.js";
import { openSheetAt, sheetPlace } from "./sheet/pages.js";
import { currentCall, on, state, update } from "./state.js";
import { toast } from "./toast.js";

const PAUSE_MS = 150;

let timer;

const placeInRecording = (call) => ({
  file: shownName(state.file.file),
  ...(isBlind ? { at: call?.start_s ?? "" } : { call: call?.call_id ?? "" }),
});

function write() {
  clearTimeout(timer);
  if (!state.file) return;
  const place = { tab: state.tab, ...(state.tab === "calls" ? sheetPlace() : placeInRecording(currentCall())) };
  history.replaceState(null, "", `#${new URLSearchParams(place)}`);
}

/** In blind mode, a link to named recordings is not followed: it would show which codes are theirs. */
function takePlace() {
  const place = new URLSearchParams(location.hash.slice(1));
  const named = place.get("recordings") ?? place.get("file");
  const isCoded = /^Recording \d+$|^\[(\{"file":"Recording \d+"\},?)*\]$/.test(named ?? "[]");
  if (!isBlind || (isCoded && !place.has("title") && !place.has("call"))) return place;
  const bare = new URLSearchParams({ tab: place.get("tab") ?? "" });
  history.replaceState(null, "", `#${bare}`);
  toast("Blind mode is on, so the link to particular recordings was not followed.", true);
  return bare;
}

// At once, so that names leave the address bar before the run has loaded.
let first = takePlace();

export async function followAddress(usualTab) {
  clearTimeout(timer);
  const place = first ?? takePlace();
  first = null;
  const tab = all("[data-tab]").find((button) => button.dataset.tab === place.get("tab"))?.dataset.tab ?? usualTab;
  if (tab === "calls") openSheetAt(place);
  update({ tab, tool: null });
  const { files } = state.run;
  const named = fileShownAs(place.get("file"));
  if (place.get("file") && !named) toast(`This run has no recording named ${place.get("file")}.`, true);
  const isNamed = (call) => call.call_id === place.get("call") || String(call.start_s) === place.get("at");
  if (named || !state.file) {
    const file = named ?? files.find((file) => file.n_calls) ?? files.find(isAnalysed) ?? files[0];
    await openFile(file, (calls) => calls.find(isNamed) ?? calls.find((call) => !call.review) ?? calls[0]);
  }
  if (tab === "calls" && place.has("limit")) rejectByLimit(place.get("limit"));
}

on("tab selection sheet", () => {
  // Browsers refuse to change the address as often as a held key would.
  clearTimeout(timer);
  timer = setTimeout(write, PAUSE_MS);
});
// So that the browser's Back returns to the sheet.
on("leavingSheet", () => {
  write();
  history.pushState(null, "", location.hash);
});
