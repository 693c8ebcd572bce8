// Pasting from a spreadsheet: a table whose rows are matched by their file names, or a block of values at the cursor.

import { element } from "../dom.js";
import { count, counted } from "../format.js";
import { ask } from "../project/project.js";
import { toast } from "../toast.js";
import { grid, selection } from "./grid.js";
import { cellText, edit, fill, groupHeadings, knownHeading, table } from "./groups.js";
import { paragraph, question, smallTable, someOf } from "./question.js";

const PREVIEWED_ROWS = 5;
// Excel puts a cell in quotes if it holds a tab or a line break.
const CELL = /(?:"((?:[^"]|"")*)"|([^\t\r\n]*))(\t|\r\n?|\n|$)/gy;

/** As rows of equal length. */
function parseCells(text) {
  const rows = [[]];
  for (const [, quoted, plain, ending] of text.replace(/(\r\n?|\n)$/, "").matchAll(CELL)) {
    rows.at(-1).push((plain ?? quoted.replaceAll('""', '"')).replace(/\s*[\r\n\t]\s*/g, " ").trim());
    if (!ending) break;
    if (ending !== "\t") rows.push([]);
  }
  const width = rows.reduce((most, row) => Math.max(most, row.length), 0);
  return rows.map((row) => [...row, ...Array(width - row.length).fill("")]);
}

/** The headings of so many columns from the cursor on. Those that the table lacks get a number. */
function headingsAtCursor(width) {
  const headings = grid.columns.slice(selection().firstColumn).flatMap((column) => column.heading ?? []);
  for (let number = 1; headings.length < width; number++) {
    if (!table.groups.headings.includes(knownHeading(`Column ${number}`))) headings.push(`Column ${number}`);
  }
  return headings.slice(0, width);
}

function headingsOf(firstRow) {
  const headings = firstRow.map((text, index) => knownHeading(text || `Column ${index + 1}`));
  const repeated = headings.find((heading, index) => headings.indexOf(heading) !== index);
  if (repeated) throw new Error(`Two pasted columns have the heading ${repeated}. Rename one, and paste again.`);
  return headings;
}

/** A preview that follows a tick box for whether the first row holds headings. `describe` may throw. */
function previewWithHeadings(hasHeadings, describe) {
  const tick = element("input", { type: "checkbox", checked: hasHeadings });
  const preview = element("div");
  tick.onchange = () => {
    try {
      preview.replaceChildren(...describe(tick.checked).filter(Boolean));
    } catch (error) {
      preview.replaceChildren(warning(error.message));
    }
  };
  tick.onchange();
  return { tick, content: [element("label", {}, tick, "The first row holds headings"), preview] };
}

const warning = (text) => element("p", { className: "notice" }, text);

function overwriting(changes) {
  const n_changed = changes.filter(([line, heading, text]) => !["", text].includes(cellText(line, heading))).length;
  return (
    n_changed && warning(`This changes ${counted(n_changed, "cell")} that you had filled in. Undo brings them back.`)
  );
}

function blockAtCursor(rows, hasHeadings) {
  const headings = hasHeadings ? headingsOf(rows[0]) : headingsAtCursor(rows[0].length);
  const values = rows.slice(hasHeadings ? 1 : 0);
  const lines = grid.lines.slice(selection().firstLine, selection().firstLine + values.length);
  if (lines.length < values.length) {
    throw new Error(
      `You are pasting ${counted(values.length, "row")}, but the table shows only ${count(lines.length)} from the cursor down.`,
    );
  }
  if (headings.includes(table.groups.file_column)) {
    throw new Error(`The names under ${table.groups.file_column} are not those of this project's recordings.`);
  }
  const changes = lines.flatMap((line, row) => headings.map((heading, column) => [line, heading, values[row][column]]));
  return { headings, lines, values, changes };
}

async function pasteBlock(rows, isRearranged) {
  const { firstLine, columns } = selection();
  const room = grid.lines.length - firstLine;
  const isHeading = (text) => groupHeadings().includes(knownHeading(text));
  const hasHeadings = rows.length > 1 && (rows.length === room + 1 || rows[0].some(isHeading));
  const fits = columns[0].heading && headingsAtCursor(rows[0].length).every(isHeading) && rows.length <= room;
  const save = async (withHeadings) => {
    const { lines, headings, changes } = blockAtCursor(rows, withHeadings);
    await fill(changes);
    toast(`Pasted ${counted(lines.length, "row")} into ${someOf(headings)}.`);
  };
  // A list from the top that ends early may lack a row in its middle, which shifts every later value.
  const isShort = firstLine === 0 && rows.length > 1 && rows.length < room;
  if (fits && !hasHeadings && !isShort && !(isRearranged && rows.length > 1)) return save(false);
  const { tick, content } = previewWithHeadings(hasHeadings, (withHeadings) => {
    const { headings, lines, values, changes } = blockAtCursor(rows, withHeadings);
    const shown = lines.slice(0, PREVIEWED_ROWS).map((line, row) => [line.name, ...values[row]]);
    return [
      smallTable(["Recording", ...headings], shown),
      paragraph(`${counted(lines.length, "row")} in all.`),
      overwriting(changes),
    ];
  });
  const order = isRearranged
    ? warning(
        "The table is sorted or filtered, and the values go into the rows as you see them now. Check that your spreadsheet has the same order, or copy the file names too.",
      )
    : paragraph("The values go into the rows as you see them. To have them matched by name, copy the file names too.");
  const shortfall = isShort
    ? [
        warning(
          `That is ${counted(rows.length, "row")} for ${room} recordings. If your list skips one, such as a failed file, every later value goes to the wrong recording.`,
        ),
      ]
    : [];
  await question("Paste at the cursor", [...shortfall, order, ...content], { paste: "Paste" }, () =>
    save(tick.checked),
  );
}

function tableByName(rows, { column, recordings }, hasHeadings) {
  const others = (cells) => cells.filter((_, index) => index !== column);
  const headings = hasHeadings ? headingsOf(others(rows[0])) : headingsAtCursor(rows[0].length - 1);
  const pasted = rows.map((cells, row) => ({ cells, names: recordings[row] })).slice(hasHeadings ? 1 : 0);
  const byName = new Map(pasted.flatMap(({ cells, names }) => names.map((name) => [name, others(cells)])));
  const lines = table.lines.filter((line) => byName.has(line.recording));
  const changes = lines.flatMap((line) =>
    headings.map((heading, index) => [line, heading, byName.get(line.recording)[index]]),
  );
  const unmatched = pasted
    .filter(({ cells, names }) => !names.length && cells.some(Boolean))
    .map(({ cells }) => cells[column] || "(empty)");
  return { headings, pasted, byName, changes, unmatched };
}

function refuseFlattening(changes) {
  const seen = new Map();
  for (const [line, heading] of changes) {
    const [key, text] = [JSON.stringify([line.recording, heading]), cellText(line, heading)];
    if ((seen.get(key) ?? text) !== text) {
      throw new Error(
        `${line.name} has several rows that differ in ${heading}, and one pasted value would replace them all. Paste without that column.`,
      );
    }
    seen.set(key, text);
  }
}

async function pasteByName(rows, match, isRearranged) {
  const named = match.recordings.flat();
  const hasRepeats = new Set(named).size < named.length;
  const hasParts = match.recordings.some((names) => names.length > 1);
  const { tick, content } = previewWithHeadings(!match.recordings[0].length, (hasHeadings) => {
    const { headings, pasted, byName, changes, unmatched } = tableByName(rows, match, hasHeadings);
    const shown = pasted.filter(({ names }) => names.length).slice(0, PREVIEWED_ROWS);
    const lacking = table.names.filter((name) => !byName.has(name));
    return [
      smallTable(
        ["Recording", ...headings],
        shown.map(({ cells, names }) => [someOf(names, 1), ...cells.toSpliced(match.column, 1)]),
      ),
      paragraph(
        `${count(byName.size)} of the ${counted(table.names.length, "recording")} matched by name.`,
        lacking.length ? ` Not among the pasted rows: ${someOf(lacking, 3)}.` : "",
      ),
      unmatched.length &&
        warning(
          `No recording, or more than one, has the name in ${counted(unmatched.length, "row")}: ${someOf(unmatched)}. If folders hold files of the same name, give the folder too.`,
        ),
      hasRepeats &&
        warning(
          "Some recordings have several rows, as for time windows. To keep every row, this table takes the place of the groups so far.",
        ),
      hasParts &&
        !hasRepeats &&
        warning(
          "Some rows name several files. Filling in gives each file its own row. Replacing the groups keeps them as one recording in parts.",
        ),
      !hasRepeats && overwriting(changes),
    ];
  });
  const answers = {
    ...(hasRepeats ? {} : { fill: "Fill in by name" }),
    ...(hasRepeats || hasParts ? { replace: "Replace the groups" } : {}),
    block: "Paste at the cursor instead",
  };
  const answer = await question("Paste a table", content, answers, async (chosen) => {
    if (chosen === "block") return;
    const { headings, pasted, byName, changes } = tableByName(rows, match, tick.checked);
    if (chosen === "fill") {
      if (headings.includes(table.groups.file_column))
        throw new Error(`Paste without the column ${table.groups.file_column}.`);
      refuseFlattening(changes);
      await fill(changes);
    } else {
      const all = headings.toSpliced(match.column, 0, (tick.checked && rows[0][match.column]) || "File");
      await edit("replace", { headings: all, rows: pasted.map(({ cells }) => cells), column: match.column });
    }
    toast(`Pasted ${someOf(headings)} for ${counted(byName.size, "recording")}.`);
  });
  if (answer === "block") await pasteBlock(rows, isRearranged);
}

/** `isRearranged` says that the table is sorted or filtered. `fillSelection` takes a single value. */
export async function paste(text, isRearranged, fillSelection) {
  const rows = parseCells(text);
  if (rows.length === 1 && rows[0].length === 1) return fillSelection(rows[0][0]);
  const match = rows[0].length > 1 && (await ask("POST", "/groups/matches", { rows }));
  return match ? pasteByName(rows, match, isRearranged) : pasteBlock(rows, isRearranged);
}
