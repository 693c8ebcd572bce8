// Every trait of the open recording's calls, a page at a time, sorted by the server.

import { getJson, rowsOf } from "./api.js";
import { isBlind } from "./blind.js";
import { byId, element } from "./dom.js";
import { count } from "./format.js";
import { goTo, isAnalysed } from "./recordings.js";
import { on, state } from "./state.js";
import { complain } from "./toast.js";

const PAGE_ROWS = 100;
// Ids go by recording, and could be looked up in the run's tables.
const HIDDEN = isBlind ? ["call_id", "burst_id"] : [];

const shownColumns = (columns) => Object.keys(columns).filter((name) => !HIDDEN.includes(name));

const table = byId("table");
const query = { sort: "start_s", descending: false, offset: 0, limit: PAGE_ROWS };
let latest = 0;

function heading(name) {
  const isSorted = query.sort === name;
  const onclick = async () => {
    await load({ sort: name, descending: isSorted && !query.descending, offset: 0 });
    table.querySelector("[aria-sort] button")?.focus({ preventScroll: true });
  };
  const ariaSort = isSorted ? (query.descending ? "descending" : "ascending") : null;
  return element("th", { ariaSort }, element("button", { onclick }, name));
}

function rowOf(call) {
  const onclick = () => {
    goTo({ file: state.file.file, call_id: call.call_id });
    byId("summary").scrollTo({ top: 0, behavior: "smooth" });
  };
  return element("tr", { onclick }, ...shownColumns(call).map((name) => element("td", {}, call[name] ?? "")));
}

async function load(changes = {}) {
  Object.assign(query, changes);
  if (state.tab !== "summary" || !isAnalysed(state.file)) return;
  const ticket = ++latest;
  const page = await getJson("/traits", { file: state.file.file, ...query }).catch(complain);
  if (!page || ticket !== latest) return;
  if (query.offset && query.offset >= page.total) return load({ offset: 0 });
  const calls = rowsOf(page.calls);
  table.tHead.replaceChildren(element("tr", {}, ...shownColumns(page.calls).map(heading)));
  table.tBodies[0].replaceChildren(...calls.map(rowOf));
  byId("page").textContent =
    `${count(query.offset + 1)} to ${count(query.offset + calls.length)} of ${count(page.total)}`;
  byId("previous-page").disabled = !query.offset;
  byId("next-page").disabled = query.offset + PAGE_ROWS >= page.total;
}

byId("previous-page").onclick = () => load({ offset: Math.max(query.offset - PAGE_ROWS, 0) });
byId("next-page").onclick = () => load({ offset: query.offset + PAGE_ROWS });
on("file", () => (query.offset = 0));
on("calls tab", () => load());
