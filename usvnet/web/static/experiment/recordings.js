// The Recordings page: sorting and filtering its table, and the commands that edit the groups.

import { byId, element, showText } from "../dom.js";
import { count, counted, percent } from "../format.js";
import { watchJobs } from "../project/project.js";
import { complain, toast } from "../toast.js";
import { hasCalls, hasFailed, isDoubtful, notesOn, reviewedShare, reviewUrl, tableColumns } from "./columns.js";
import {
  cancelEditing,
  currentColumn,
  currentLine,
  drawGrid,
  focusGrid,
  grid,
  isEditing,
  moveTo,
  selection,
} from "./grid.js";
import { addColumn, addFromNames, loadSheet, renameColumn } from "./group-sources.js";
import { cellText, edit, fill, groupHeadings, isSaving, onChange, reload, table } from "./groups.js";
import { paste } from "./pasting.js";

const FILTERS = {
  "All recordings": () => true,
  "Failed, or not found": (line) => hasFailed(line) || line.problem,
  "With warnings": (line) => line.file?.warnings,
  "Doubted by the check": isDoubtful,
  "Not fully reviewed": (line) => (reviewedShare(line) ?? 1) < 1,
  "With no calls": (line) => hasCalls(line) && !line.file.n_calls,
  "With an empty cell": (line) => groupHeadings().some((heading) => !cellText(line, heading)),
};

const [search, only] = ["search", "only"].map(byId);
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
let knownKeys = "";

const isRearranged = () =>
  grid.lines.length !== table.lines.length || grid.lines.some((line, index) => line !== table.lines[index]);

function checkSentence() {
  const { check } = table;
  return check ? `${check.headline}${check.outdated ? " The calls have changed since this check." : ""}` : "";
}

function sorted(lines) {
  const column = grid.columns.find(({ title, heading }) => title === grid.sort?.title && heading === grid.sort.heading);
  if (!column) return lines;
  const valued = lines.map((line) => ({ line, value: (column.value ?? column.text)(line) }));
  const isEmpty = ({ value }) => value === null || value === "";
  // Weights such as 2.45 and 2.5 are no version numbers.
  const areNumbers = valued.every((own) => isEmpty(own) || !Number.isNaN(Number(own.value)));
  const order = (one, other) => (areNumbers ? one.value - other.value : inOrder(one.value, other.value));
  const sign = grid.sort.isDescending ? -1 : 1;
  return valued
    .sort((one, other) => isEmpty(one) - isEmpty(other) || (isEmpty(one) ? 0 : sign * order(one, other)))
    .map(({ line }) => line);
}

function arrange() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const headings = groupHeadings();
  const isFound = (line) => {
    const text =
      words.length && [line.name, ...headings.map((heading) => cellText(line, heading))].join("\n").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  grid.lines = sorted(table.lines.filter((line) => FILTERS[only.value](line) && isFound(line)));
}

function showTotals() {
  const files = [...table.analysed.values()];
  const sum = (name) => files.reduce((total, file) => total + (file[name] ?? 0), 0);
  const n_failed = files.filter((file) => file.status !== "ok").length;
  const parts = [
    counted(table.names.length, "recording"),
    n_failed && `${count(n_failed)} failed`,
    files.length < table.names.length && `${count(table.names.length - files.length)} not analysed yet`,
    files.length > n_failed && counted(sum("n_calls"), "call"),
    sum("n_reviewed") && `${percent(sum("n_reviewed"), sum("n_reviewed") + sum("n_unreviewed"))} reviewed`,
    grid.lines.length < table.lines.length && `${count(grid.lines.length)} shown`,
  ];
  byId("totals").textContent = parts.filter(Boolean).join(" · ");
}

function draw() {
  const { groups, check } = table;
  const start =
    "No groups yet. Take them from the names, load your sheet, paste it here from Excel, or add a column and type.";
  const advice = [
    ...table.cautions,
    check?.is_doubtful && checkSentence(),
    !groups.problem && !groupHeadings().length && start,
  ];
  showText(byId("advice"), advice.filter(Boolean).join(" "));
  showText(byId("problem"), groups.problem);
  byId("saved").textContent = isSaving() ? "Saving…" : groups.version ? "Groups saved" : "";
  byId("undo").disabled = !groups.can_undo;
  byId("redo").disabled = !groups.can_redo;
  byId("to-results").hidden = !(groupHeadings().length && table.analysed.size);
  for (const id of ["add-column", "from-names", "load-sheet"]) byId(id).disabled = !table.names.length;
  grid.emptyText = table.lines.length ? "No recording fits the filter." : "";
  showTotals();
  drawGrid();
}

// Rows keep their places while they are edited, or the next value would land in another.
onChange(() => {
  if (!table.groups) return;
  grid.columns = tableColumns();
  const byKey = new Map(table.lines.map((line) => [line.key, line]));
  const keys = [...byKey.keys()].join("\n");
  if (keys === knownKeys) grid.lines = grid.lines.map((line) => byKey.get(line.key));
  else arrange();
  knownKeys = keys;
  draw();
});

function rearrange() {
  if (!table.groups) return;
  arrange();
  draw();
  moveTo({ line: Math.min(grid.cursor.line, 0) });
}

function fillSelection(text) {
  const { lines, columns } = selection();
  const changes = lines.flatMap((line) => columns.flatMap(({ heading }) => (heading ? [[line, heading, text]] : [])));
  if (!changes.length) throw new Error("Click a cell of a group first. To make a column for one, press Add a column.");
  return fill(changes);
}

async function fillDown() {
  const { lines, columns, firstLine } = selection();
  const headings = columns.flatMap((column) => column.heading ?? []);
  const below = grid.lines.slice(firstLine + 1);
  const end = below.findIndex((line) => headings.some((heading) => cellText(line, heading)));
  const filled = lines.length > 1 ? lines.slice(1) : below.slice(0, end < 0 ? undefined : end);
  if (!filled.length) return toast("The cell below is not empty. To replace it, select the cells first.");
  await fill(filled.flatMap((line) => headings.map((heading) => [line, heading, cellText(lines[0], heading)])));
  const n_added = filled.filter((line) => line.row === null && cellText(lines[0], headings[0])).length;
  toast(
    `Filled ${counted(filled.length, "row")}.${n_added ? ` That added ${counted(n_added, "recording")} to the study.` : ""}`,
  );
}

function goToColumn(heading) {
  if (heading) moveTo({ line: 0, column: grid.columns.findIndex((column) => column.heading === heading) });
}

function showNotes(notes) {
  if (!notes) return;
  byId("notes").firstElementChild.replaceChildren(...notes.map((note) => element("li", {}, note)));
  byId("notes").hidden = false;
}

const inSheet = (lines) => lines.filter((line) => line.row !== null);

const COMMANDS = {
  "add-column": () => addColumn().then(goToColumn),
  "from-names": () => addFromNames().then(goToColumn),
  "load-sheet": () => loadSheet().then(showNotes),
  "fill-down": fillDown,
  "rename-column": () => renameColumn(currentColumn().heading),
  "delete-column": () =>
    edit("delete_column", { heading: currentColumn().heading }).then(() => toast("Deleted. Undo brings it back.")),
  "repeat-row": () => edit("repeat_row", { row: currentLine().row, name: currentLine().cell }),
  "remove-rows": () => edit("remove_rows", { rows: inSheet(selection().lines).map((line) => [line.row, line.cell]) }),
  undo: () => edit("undo").then(() => toast("Undone.")),
  redo: () => edit("redo").then(() => toast("Redone.")),
};

async function attempt(command) {
  byId("more-edits").open = false;
  focusGrid();
  try {
    await command();
  } catch (error) {
    complain(error);
  }
}

Object.assign(grid, {
  onMove() {
    const [line, heading] = [currentLine(), currentColumn().heading];
    const check = line?.file?.check_reason && `Check: ${line.file.check_reason}`;
    const notes = line ? [...notesOn(line), check].filter(Boolean) : [];
    byId("line-details").replaceChildren(
      ...(notes.length ? [element("b", {}, line.name), ` ${notes.join(" ")}`] : [checkSentence()]),
    );
    byId("rename-column").disabled = byId("delete-column").disabled = !heading;
    byId("fill-down").disabled = !(heading && line);
    byId("repeat-row").disabled = byId("remove-rows").disabled = !line || line.row === null;
  },
  onSort({ title, heading }) {
    const isSame = grid.sort?.title === title && grid.sort.heading === heading;
    grid.sort = isSame && grid.sort.isDescending ? null : { title, heading, isDescending: isSame };
    rearrange();
  },
  onOpen(line) {
    if (line.file) location.assign(reviewUrl(line));
  },
  onType: (line, heading, text) => fill([[line, heading, text]]).catch(complain),
});

for (const [id, command] of Object.entries(COMMANDS)) byId(id).onclick = () => attempt(command);
byId("notes").lastElementChild.onclick = () => attempt(() => (byId("notes").hidden = true));
only.append(...Object.keys(FILTERS).map((name) => new Option(name)));
search.oninput = only.onchange = rearrange;

const isForTheTable = () =>
  table.groups && !document.querySelector("dialog[open]") && document.activeElement !== search;

addEventListener("keydown", (event) => {
  if (!isForTheTable() || isEditing()) return;
  const letter = (event.ctrlKey || event.metaKey) && !event.altKey && event.key.toLowerCase();
  const id = { d: "fill-down", z: event.shiftKey ? "redo" : "undo", y: "redo" }[letter];
  // The buttons of undo and redo lag behind edits that are still being saved.
  if (id) id === "fill-down" ? byId(id).click() : attempt(COMMANDS[id]);
  else if (["Delete", "Backspace"].includes(event.key) && event.target === byId("grid"))
    attempt(() => fillSelection(""));
  else return;
  event.preventDefault();
});
addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text/plain");
  if (!isForTheTable() || !text || (isEditing() && !/[\t\n]/.test(text.trim()))) return;
  event.preventDefault();
  cancelEditing();
  attempt(() => paste(text, isRearranged(), fillSelection));
});
addEventListener("copy", (event) => {
  if (document.activeElement !== byId("grid")) return;
  const { lines, columns } = selection();
  const text = (column, line) => column.text?.(line) ?? column.value(line) ?? "";
  event.clipboardData.setData(
    "text/plain",
    lines.map((line) => columns.map((column) => text(column, line)).join("\t")).join("\n"),
  );
  event.preventDefault();
});

const catchUp = () => !isEditing() && !document.querySelector("dialog[open]") && reload().catch(complain);
let ended;
watchJobs((jobs) => {
  // The calls are there once a job's first command has finished, long before their check ends.
  const job = jobs.findLast((own) => own.ended_at || own.n_finished);
  const latest = String([job?.id, job?.n_finished, job?.ended_at]);
  if (ended !== undefined && latest !== ended) reload().catch(complain);
  ended = latest;
});
addEventListener("focus", catchUp);
addEventListener("pageshow", catchUp);
