// A table like a spreadsheet's, with a cursor, a selection and a cell editor. Only the rows in view are drawn.

import { byId, element } from "../dom.js";
import { clamp } from "../format.js";

const ROW_PX = 27;
const SPARE_ROWS = 8;
const HEAD = -1;

const [box, head, body, editor] = ["grid", "grid-head", "grid-body", "editor"].map(byId);

/** The cursor's `line` is -1 on the headings. The selection reaches from `anchor` to it. */
export const grid = {
  columns: [],
  lines: [],
  sort: null,
  emptyText: "",
  cursor: { line: 0, column: 0 },
  anchor: { line: 0, column: 0 },
  onMove() {},
  onSort(_column) {},
  onOpen(_line) {},
  onType(_line, _heading, _text) {},
};
let edited = null;

export const focusGrid = () => box.focus();
export const currentLine = () => grid.lines[grid.cursor.line];
export const currentColumn = () => grid.columns[grid.cursor.column];

function span(axis) {
  const ends = [grid.anchor[axis], grid.cursor[axis]];
  return [Math.max(Math.min(...ends), 0), Math.max(...ends) + 1];
}

export function selection() {
  const [lines, columns] = [span("line"), span("column")];
  return {
    lines: grid.lines.slice(...lines),
    columns: grid.columns.slice(...columns),
    firstLine: lines[0],
    firstColumn: columns[0],
  };
}

const leftOf = (column) => grid.columns.slice(0, column).reduce((sum, own) => sum + own.width, 0);

function placed(cell, line, column) {
  Object.assign(cell.dataset, { line, column });
  if (line === grid.cursor.line && column === grid.cursor.column) {
    cell.classList.add("cursor");
    cell.id = `cell-${line}-${column}`;
    box.setAttribute("aria-activedescendant", cell.id);
  }
  return cell;
}

function headRow() {
  const cells = grid.columns.map((column, index) => {
    const isSorted = grid.sort?.title === column.title && grid.sort.heading === column.heading;
    const ariaSort = isSorted ? (grid.sort.isDescending ? "descending" : "ascending") : null;
    return placed(
      element(
        "div",
        {
          role: "columnheader",
          className: column.isNumber ? "number" : "",
          ariaSort,
          title: `Sort by ${column.title}`,
        },
        column.title,
      ),
      HEAD,
      index,
    );
  });
  return element("div", { role: "row", ariaRowIndex: 1 }, ...cells);
}

function bodyRow(index) {
  const line = grid.lines[index];
  const [[top, bottom], [left, right]] = [span("line"), span("column")];
  const cells = grid.columns.map((column, place) => {
    const isEditable = Boolean(column.headingOf?.(line));
    const properties = {
      role: "gridcell",
      className: [column.style?.(line), column.isNumber && "number", isEditable && "editable"]
        .filter(Boolean)
        .join(" "),
      title: column.text?.(line) ?? "",
      ariaReadOnly: String(!isEditable),
      ariaSelected: String(top <= index && index < bottom && left <= place && place < right),
    };
    return placed(element("div", properties, ...(column.show?.(line) ?? [column.text(line)])), index, place);
  });
  const row = element("div", { role: "row", ariaRowIndex: index + 2 }, ...cells);
  row.style.top = `${index * ROW_PX}px`;
  return row;
}

function drawRows() {
  const first = Math.max(Math.floor(box.scrollTop / ROW_PX) - SPARE_ROWS, 0);
  const end = Math.min(first + Math.ceil(box.clientHeight / ROW_PX) + 2 * SPARE_ROWS, grid.lines.length);
  const rows = Array.from({ length: Math.max(end - first, 0) }, (_, index) => bodyRow(first + index));
  head.replaceChildren(headRow());
  body.replaceChildren(...(grid.lines.length ? rows : [element("p", {}, grid.emptyText)]));
}

function within({ line, column }, topLine = HEAD) {
  return {
    line: clamp(line, topLine, Math.max(grid.lines.length - 1, 0)),
    column: clamp(column, 0, grid.columns.length - 1),
  };
}

export function drawGrid() {
  [grid.cursor, grid.anchor] = [within(grid.cursor), within(grid.anchor)];
  const widths = grid.columns.map((column) => `${column.width}px`);
  box.style.setProperty("--row", `${ROW_PX}px`);
  box.style.setProperty("--width", `${leftOf(grid.columns.length)}px`);
  box.style.setProperty("--columns", `${widths.slice(0, -1).join(" ")} minmax(${widths.at(-1)}, 1fr)`);
  box.ariaRowCount = grid.lines.length + 1;
  body.style.height = `${grid.lines.length * ROW_PX}px`;
  drawRows();
  if (edited) placeEditor();
  grid.onMove();
}

function scrollToCursor() {
  const { line, column } = grid.cursor;
  const top = Math.max(line, 0) * ROW_PX;
  box.scrollTop = clamp(box.scrollTop, top + 2 * ROW_PX - box.clientHeight, top);
  // The first column stays in view, and covers what lies under it.
  const left = leftOf(column) - (column ? grid.columns[0].width : 0);
  box.scrollLeft = clamp(box.scrollLeft, leftOf(column + 1) - box.clientWidth, left);
}

export function moveTo(place, isSelecting = false) {
  grid.cursor = within({ ...grid.cursor, ...place }, isSelecting ? 0 : HEAD);
  if (!isSelecting) grid.anchor = grid.cursor;
  scrollToCursor();
  drawRows();
  grid.onMove();
}

function placeEditor() {
  const { line, column } = grid.cursor;
  const left = column ? leftOf(column) : box.scrollLeft;
  Object.assign(editor.style, {
    top: `${(line + 1) * ROW_PX}px`,
    left: `${left}px`,
    width: `${currentColumn().width}px`,
  });
}

/** Begun by typing, the editor starts empty, and the arrows leave it. */
function startEditing(isByTyping) {
  const line = currentLine();
  const heading = line && currentColumn().headingOf?.(line);
  if (!heading) return false;
  moveTo({});
  edited = { line, heading, before: currentColumn().text(line), isByTyping };
  Object.assign(editor, {
    hidden: false,
    value: isByTyping ? "" : edited.before,
    ariaLabel: `${heading} of ${line.name}`,
  });
  placeEditor();
  editor.focus({ preventScroll: true });
  return true;
}

function stopEditing(isKept) {
  if (!edited) return;
  const { line, heading, before } = edited;
  edited = null;
  if (document.activeElement === editor) box.focus({ preventScroll: true });
  editor.hidden = true;
  if (isKept && editor.value.trim() !== before) grid.onType(line, heading, editor.value.trim());
}

export const isEditing = () => edited !== null;
export const cancelEditing = () => stopEditing(false);

function activate() {
  if (grid.cursor.line === HEAD) grid.onSort(currentColumn());
  else if (!startEditing(false) && currentLine()) grid.onOpen(currentLine());
}

function destination({ key, ctrlKey, metaKey, shiftKey }) {
  const { line, column } = grid.cursor;
  const [far, page] = [ctrlKey || metaKey, Math.floor(box.clientHeight / ROW_PX) - 2];
  const next = column + (shiftKey ? -1 : 1);
  return {
    ArrowDown: { line: far ? Infinity : line + 1 },
    ArrowUp: { line: far ? 0 : line - 1 },
    ArrowRight: { column: far ? Infinity : column + 1 },
    ArrowLeft: { column: far ? 0 : column - 1 },
    PageDown: { line: line + page },
    PageUp: { line: Math.max(line - page, 0) },
    Home: { column: 0, line: far ? 0 : line },
    End: { column: Infinity, line: far ? Infinity : line },
    // At either end of a row, Tab leaves the table.
    Tab: grid.columns[next] && { column: next },
  }[key];
}

editor.onkeydown = (event) => {
  const isLeaving =
    ["Tab", "ArrowUp", "ArrowDown"].includes(event.key) || (edited.isByTyping && event.key.startsWith("Arrow"));
  if (isLeaving && !event.isComposing) return stopEditing(true);
  event.stopPropagation();
  if (event.key === "Escape") stopEditing(false);
  if (event.key === "Enter" && !event.isComposing) {
    stopEditing(true);
    moveTo({ line: Math.max(grid.cursor.line + (event.shiftKey ? -1 : 1), 0) });
  }
};
editor.onblur = () => stopEditing(true);

box.addEventListener("keydown", (event) => {
  const { key, ctrlKey, metaKey, altKey } = event;
  const place = !altKey && destination(event);
  if (place) moveTo(place, event.shiftKey && key !== "Tab");
  else if (key === "Enter" || key === "F2") activate();
  else if (key === "a" && (ctrlKey || metaKey)) {
    grid.anchor = { ...grid.cursor, line: Math.max(grid.lines.length - 1, 0) };
    moveTo({ line: 0 }, true);
  } else {
    // AltGr arrives as Ctrl and Alt. The letter itself goes on to the editor.
    const isLetter = ([...key].length === 1 || key === "Dead" || key === "Process") && !metaKey && (!ctrlKey || altKey);
    if (isLetter) startEditing(true);
    return;
  }
  event.preventDefault();
});

function placeOf({ target }) {
  const cell = target.closest("[data-line]");
  return cell && { line: Number(cell.dataset.line), column: Number(cell.dataset.column) };
}

// Moving draws the rows anew, so a second click is known by its count, and a link is left to be clicked.
box.onmousedown = (event) => {
  const place = placeOf(event);
  if (!place || event.button || event.target.closest("a")) return;
  event.preventDefault();
  box.focus({ preventScroll: true });
  moveTo(place, event.shiftKey && place.line !== HEAD);
  if (place.line === HEAD) activate();
  else if (event.detail === 2) startEditing(false);
};
box.onmousemove = (event) => {
  const place =
    event.buttons === 1 && !edited && grid.cursor.line !== HEAD && !event.target.closest("a") && placeOf(event);
  if (place && (place.line !== grid.cursor.line || place.column !== grid.cursor.column)) moveTo(place, true);
};
box.onscroll = drawRows;
new ResizeObserver(() => grid.columns.length && drawRows()).observe(box);
