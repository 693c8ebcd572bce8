// The recordings and their groups as the server has them, and the edits that are on their way there.
//
// A line of the table is one recording with one row of the sheet. A recording may have no row or several, and a row
// may name no recording or several.

import { rowsOf } from "../api.js";
import { ask } from "../project/project.js";

export const table = {
  groups: null,
  names: [],
  analysed: new Map(),
  check: null,
  absent: new Set(),
  changed: new Set(),
  copies: new Map(),
  cautions: [],
  lines: [],
};

const listeners = [];
const unsaved = [];
let queue = Promise.resolve();

export const onChange = (listener) => listeners.push(listener);
export const isSaving = () => unsaved.length > 0;
export const groupHeadings = () => table.groups.headings.filter((heading) => heading !== table.groups.file_column);

function announce() {
  for (const listener of listeners) listener();
}

function joinLines() {
  const { rows, recordings, headings, file_column, problems } = table.groups;
  const column = headings.indexOf(file_column);
  const rowsOfName = new Map(table.names.map((name) => [name, []]));
  recordings.forEach((names, row) => names.forEach((name) => rowsOfName.get(name)?.push(row)));
  const ofRecordings = [...rowsOfName].flatMap(([name, own]) =>
    (own.length ? own : [null]).map((row, index) => ({
      key: `${index} ${name}`,
      name,
      recording: name,
      file: table.analysed.get(name),
      row,
      cell: row === null ? name : rows[row][column],
      n_rows: own.length,
      n_files: row === null ? 1 : recordings[row].length,
    })),
  );
  const alone = rows.flatMap((cells, row) =>
    recordings[row].length
      ? []
      : { key: `row ${row}`, name: cells[column], row, cell: cells[column], problem: problems[row] },
  );
  table.lines = [...ofRecordings, ...alone];
}

const cellKey = (line, heading) => JSON.stringify([line.row ?? line.name, heading]);

export function cellText(line, heading) {
  const key = unsaved.length && cellKey(line, heading);
  const typed = unsaved.findLast((texts) => texts.has(key))?.get(key);
  return typed ?? table.groups.rows[line.row]?.[table.groups.headings.indexOf(heading)] ?? "";
}

async function fetchAll() {
  const { analysed, absent, changed, copies, ...rest } = await ask("GET", "/recording-table");
  Object.assign(table, { absent: new Set(absent), changed: new Set(changed), copies: new Map(copies) });
  Object.assign(table, rest, { analysed: new Map(rowsOf(analysed).map((file) => [file.file, file])) });
  joinLines();
}

function inTurn(work) {
  const done = queue.then(work);
  queue = done.catch(() => {});
  return done;
}

export const reload = () => inTurn(fetchAll).then(announce);

/** Sends an edit once those before it are saved. If it is refused, the table catches up with the server. */
export function edit(action, values = {}, texts = new Map()) {
  unsaved.push(texts);
  announce();
  return inTurn(async () => {
    try {
      table.groups = await ask("POST", "/groups", { action, version: table.groups.version, ...values });
      joinLines();
      return table.groups;
    } catch (error) {
      await fetchAll().catch(() => {});
      throw error;
    } finally {
      unsaved.shift();
      announce();
    }
  });
}

/** `changes` are `[line, heading, text]`. Headings that the table lacks become columns. One undo takes it all back. */
export function fill(changes, headings = changes.map(([, heading]) => heading)) {
  const new_columns = [...new Set(headings)].filter((heading) => !table.groups.headings.includes(heading));
  const cells = changes.map(([line, heading, text]) => [line.row, line.cell, heading, text]);
  const texts = new Map(changes.map(([line, heading, text]) => [cellKey(line, heading), text]));
  return edit("fill", { new_columns, cells }, texts);
}

/** The table's own spelling of a heading, if it has that column. */
export function knownHeading(text) {
  const heading = text.trim().replace(/\s+/g, " ");
  return table.groups.headings.find((own) => own.toLowerCase() === heading.toLowerCase()) ?? heading;
}

addEventListener("beforeunload", (event) => isSaving() && event.preventDefault());
