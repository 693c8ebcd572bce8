// The columns of the table of recordings: what each shows, and how it sorts.

import { config, element } from "../dom.js";
import { count, length, percent } from "../format.js";
import { cellText, groupHeadings, table } from "./groups.js";

const LETTER_PX = 7.4;

export const hasCalls = (line) => line.file?.status === "ok";
export const hasFailed = (line) => line.file?.status === "error";
export const isDoubtful = (line) => line.file?.check_verdict === "doubtful";
export const reviewUrl = (line) =>
  `/runs/${config.project_id}#${new URLSearchParams({ tab: "review", file: line.name })}`;

export function reviewedShare(line) {
  const judgeable = hasCalls(line) ? line.file.n_reviewed + line.file.n_unreviewed : 0;
  return judgeable ? line.file.n_reviewed / judgeable : null;
}

/** Sentences on what is wrong with a line, or unusual about it. */
export function notesOn(line) {
  if (!line.recording)
    return [line.problem || "This row names no file: not recorded, or silent with a listening time."];
  return [
    line.file?.error && `Failed: ${line.file.error}`,
    table.changed.has(line.name) && "The file has changed since its calls were found.",
    table.copies.has(line.name) && `An exact copy of ${table.copies.get(line.name)}.`,
    table.absent.has(line.name) && "No longer in the folder.",
    line.file?.warnings,
    line.row === null && !table.groups.problem && "Not in the study. Type in its row to add it.",
    line.n_files > 1 && `One recording in ${count(line.n_files)} files (${line.cell}), which share their groups.`,
    line.n_rows > 1 &&
      `It has ${line.n_rows} rows, each for its own time window or channel. Calls and length are those of the whole.`,
  ].filter(Boolean);
}

function widthOf(texts, least, most) {
  const longest = texts.reduce((letters, text) => Math.max(letters, text.length), 0);
  return Math.round(Math.min(Math.max(18 + LETTER_PX * longest, least), most));
}

function showReviewed(line) {
  const share = reviewedShare(line);
  if (share === null) return [];
  const { n_reviewed, n_unreviewed } = line.file;
  return [element("progress", { value: share, ariaHidden: "true" }), percent(n_reviewed, n_reviewed + n_unreviewed)];
}

/** The end of a long path tells more than its start. */
const shortened = (text, most) => (text.length > most && /[\\/]/.test(text) ? `…${text.slice(1 - most)}` : text);

function showName(line) {
  const name = shortened(line.name, 52);
  // The column of warnings may be out of view.
  const mark = line.file?.warnings
    ? element("span", { className: "doubt", title: line.file.warnings, ariaLabel: "Has a warning" }, "⚠ ")
    : "";
  return [mark, line.file ? element("a", { href: reviewUrl(line), tabIndex: -1, draggable: false }, name) : name];
}

const OF_RUN = [
  {
    title: "Calls",
    width: 104,
    value: (line) => (hasCalls(line) ? line.file.n_calls : null),
    text: (line) =>
      hasCalls(line)
        ? count(line.file.n_calls)
        : hasFailed(line)
          ? "failed"
          : line.recording
            ? "not yet"
            : "no file",
    style: (line) => (hasCalls(line) ? "" : hasFailed(line) || line.problem ? "bad" : "quiet"),
    isNumber: true,
  },
  {
    title: "Length",
    width: 84,
    value: (line) => line.file?.duration_s ?? null,
    text: (line) => (hasCalls(line) ? length(line.file.duration_s) : ""),
    isNumber: true,
  },
  { title: "Reviewed", width: 118, value: reviewedShare, show: showReviewed },
  {
    title: "Check",
    width: 124,
    text: (line) => line.file?.check_verdict ?? "",
    style: (line) => (isDoubtful(line) ? "bad" : line.file?.check_verdict === "passed" ? "" : "quiet"),
  },
];

/**
 * A column has a `title`, a `width` and the `text` of a line. It may have a `value` to sort by, elements to `show`,
 * a `style`, and `headingOf(line)`: the column of the sheet that typing there changes.
 */
export function tableColumns() {
  const name = {
    title: "Recording",
    width: widthOf(
      table.names.map((name) => `⚠ ${name}`),
      170,
      420,
    ),
    text: (line) => line.name,
    show: showName,
    // A name that fits no recording can be mended.
    headingOf: (line) => (line.recording ? null : table.groups.file_column),
  };
  const groups = groupHeadings().map((heading) => ({
    title: heading,
    heading,
    width: widthOf([`${heading} ▲▲`, ...table.lines.map((line) => cellText(line, heading))], 96, 240),
    text: (line) => cellText(line, heading),
    show: (line) => [shortened(cellText(line, heading), 29)],
    headingOf: () => heading,
  }));
  const notes = {
    title: "Warnings and notes",
    width: 240,
    text: (line) => notesOn(line).join(" "),
    style: (line) =>
      hasFailed(line) || line.problem || table.changed.has(line.name) ? "bad" : line.file?.warnings ? "doubt" : "quiet",
  };
  return [name, ...OF_RUN, ...groups, notes];
}
