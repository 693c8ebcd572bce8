// The Summary tab's table of all recordings, a page at a time.

import { shownName, withoutNames } from "./blind.js";
import { byId, element } from "./dom.js";
import { count, counted, length } from "./format.js";
import { filesMatching, isAnalysed, openFile } from "./recordings.js";
import { on, state } from "./state.js";
import { complain } from "./toast.js";

const PAGE_ROWS = 100;

const [search, previous, next] = ["files-search", "previous-files", "next-files"].map(byId);
let offset = 0;

function fileRow(file) {
  const isOk = isAnalysed(file);
  const onclick = () => openFile(file).then(() => byId("summary").scrollTo(0, 0), complain);
  const numbers = [
    length(file.duration_s),
    isOk ? file.sample_rate_hz / 1000 : "–",
    isOk ? count(file.n_calls) : "failed",
  ];
  return element(
    "tr",
    { onclick, className: !isOk ? "failed" : file.file === state.file.file ? "selected" : "" },
    element("td", { className: "text" }, element("button", {}, shownName(file.file))),
    ...numbers.map((text) => element("td", {}, text)),
    element("td", { className: "text" }, withoutNames(file.error || file.warnings)),
  );
}

function show(from = offset) {
  if (state.tab !== "summary" || !state.file) return;
  const { files } = state.run;
  const analysed = files.filter(isAnalysed);
  const sum = (name) => analysed.reduce((total, file) => total + file[name], 0);
  const found = filesMatching(search.value).sort((a, b) => isAnalysed(a) - isAnalysed(b));
  offset = from < found.length ? from : 0;
  const listed = found.slice(offset, offset + PAGE_ROWS);
  byId("files-card").hidden = files.length < 2;
  byId("files-total").textContent =
    `${counted(sum("n_calls"), "call")} in ${counted(analysed.length, "recording")} (${length(sum("duration_s"))}).`;
  byId("files-page").textContent = listed.length
    ? `${count(offset + 1)} to ${count(offset + listed.length)} of ${count(found.length)}`
    : "None found";
  previous.disabled = !offset;
  next.disabled = offset + PAGE_ROWS >= found.length;
  byId("files-table").tBodies[0].replaceChildren(...listed.map(fileRow));
}

search.oninput = () => show(0);
previous.onclick = () => show(offset - PAGE_ROWS);
next.onclick = () => show(offset + PAGE_ROWS);
on("run file tab", () => show());
