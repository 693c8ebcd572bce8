// New columns of groups: empty, from the names of folders and files, or from a sheet.

import { element } from "../dom.js";
import { counted } from "../format.js";
import { pickPaths } from "../project/picker.js";
import { cellText, edit, fill, groupHeadings, knownHeading, table } from "./groups.js";
import { paragraph, question, smallTable, someOf } from "./question.js";

const USUAL_HEADINGS = [
  "Genotype",
  "Treatment",
  "Animal",
  "Litter",
  "Cage",
  "Sex",
  "Age",
  "Exclude",
  "From (s)",
  "To (s)",
  "Offset (s)",
];
const MOST_PARTS = 6;

const suggestions = element(
  "datalist",
  { id: "usual-headings" },
  ...USUAL_HEADINGS.map((heading) => new Option(heading)),
);
document.body.append(suggestions);

function headingInput(properties) {
  const input = element("input", { autocomplete: "off", ...properties });
  input.setAttribute("list", suggestions.id);
  return input;
}

/** Resolves to the new column's heading. */
export async function addColumn() {
  const input = headingInput({ required: true });
  const help =
    "Results recognise Genotype, Treatment, Sex and Age as groups, and Animal, Litter and Cage. From (s) and To (s) give a time window, and anything under Exclude leaves a row out.";
  const add = () => edit("fill", { new_columns: [input.value] });
  const content = [element("label", {}, "Heading", input), element("p", { className: "muted" }, help)];
  return (await question("Add a column", content, { add: "Add" }, add)) && knownHeading(input.value);
}

export function renameColumn(heading) {
  const input = headingInput({ required: true, value: heading });
  const rename = () => edit("rename_column", { heading, new_heading: input.value });
  const answer = question(`Rename ${heading}`, [element("label", {}, "Heading", input)], { rename: "Rename" }, rename);
  input.select();
  return answer;
}

/** Each way to read a value from a recording's name, with what it is called. */
function nameParts() {
  const folders = (name) => name.split("/").slice(0, -1);
  const stem = (name) =>
    name
      .split("/")
      .at(-1)
      .replace(/\.[^.]*$/, "");
  const numbered = (title, split) => {
    const most = table.names.reduce((n_parts, name) => Math.max(n_parts, split(name).length), 0);
    return Array.from({ length: Math.min(most, MOST_PARTS) }, (_, index) => [
      title(index + 1, most),
      (name) => split(name)[index] ?? "",
    ]);
  };
  const words = (text) => text.split(/[\s_-]+/).filter(Boolean);
  const sources = [
    ...numbered((number, most) => (most > 1 ? `Folder ${number}` : "Folder"), folders),
    ["File name", stem],
    ...numbered(
      (number) => `Part ${number} of the folder's name`,
      (name) => words(folders(name).at(-1) ?? ""),
    ),
    ...numbered(
      (number) => `Part ${number} of the file name`,
      (name) => words(stem(name)),
    ),
    // An animal may be called L1-3.
    ...numbered(
      (number) => `Part ${number}, between underscores`,
      (name) => stem(name).split("_"),
    ),
  ];
  const distinct = new Map();
  for (const [title, read] of sources) {
    const values = table.names.map(read);
    if (new Set(values).size > 1 && !distinct.has(values.join("/")))
      distinct.set(values.join("/"), { title, read, values });
  }
  return [...distinct.values()];
}

/** Resolves to the first heading that was filled. */
export async function addFromNames() {
  const parts = nameParts().map((part) => ({
    ...part,
    input: headingInput({ ariaLabel: `Heading for: ${part.title}`, placeholder: "not used" }),
  }));
  const chosen = () =>
    parts.filter(({ input }) => input.value.trim()).map(({ input, read }) => [knownHeading(input.value), read]);
  const rows = parts.map(({ title, values, input }) => [title, someOf([...new Set(values)].filter(Boolean), 3), input]);
  // They may be new, or have been left out on purpose.
  const outside = table.lines.filter((line) => line.row === null).map((line) => line.name);
  const others = element("input", { type: "checkbox" });
  const offer = element(
    "label",
    { hidden: !outside.length },
    others,
    `Also add what is not in the study: ${someOf(outside, 2)}`,
  );
  const content = parts.length
    ? [
        paragraph("Give a heading, such as Genotype or Animal, to each part that you want as a column."),
        smallTable(["Part", "Values", "Heading"], rows),
        offer,
      ]
    : [paragraph("The names of these recordings have no parts that differ.")];
  const answer = await question("Groups from folder or file names", content, { add: "Add" }, () => {
    const headings = chosen().map(([heading]) => heading);
    if (!headings.length) throw new Error("Give at least one part a heading.");
    if (new Set(headings).size < headings.length) throw new Error("Give each part a heading of its own.");
    if (headings.includes(table.groups.file_column))
      throw new Error(`${table.groups.file_column} names the recordings. Choose another heading.`);
    const lines = table.lines.filter((line) => line.recording && (line.row !== null || others.checked));
    return fill(lines.flatMap((line) => chosen().map(([heading, read]) => [line, heading, read(line.recording)])));
  });
  return answer && chosen()[0][0];
}

/** Resolves to what the user should know of how the sheet was read. */
export async function loadSheet() {
  const [path] = await pickPaths({ title: "Choose your sheet: an Excel or CSV file", kind: "sheets" });
  if (!path) return null;
  const [worksheet, fileColumn] = [0, 1].map(() => element("input", { placeholder: "found by itself" }));
  let groups;
  const load = async () => {
    groups = await edit("load", { path, worksheet: worksheet.value.trim(), file_column: fileColumn.value.trim() });
  };
  const filled = groupHeadings().filter((heading) => table.lines.some((line) => cellText(line, heading)));
  const refusal = filled.length ? null : await load().catch((error) => error);
  if (!groups) {
    const content = [
      refusal
        ? element("p", { className: "notice error" }, refusal.message)
        : paragraph(
            `The sheet takes the place of ${someOf(filled)}, which Undo brings back. Your own file is not changed.`,
          ),
      element("label", {}, "Worksheet", worksheet),
      element("label", {}, "Heading of the file names", fileColumn),
    ];
    if (!(await question("Load a sheet", content, { load: "Load" }, load))) return null;
  }
  const n_lost = groups.problems.filter(Boolean).length;
  const n_left = table.lines.filter((line) => line.row === null).length;
  return [
    `Loaded ${counted(groups.rows.length, "row")}. Edits go into the project's own copy, so load your sheet again if you change it.`,
    n_lost &&
      `No single recording fits the name in ${counted(n_lost, "row")}, at the end of the table. You can type the name there.`,
    n_left && `The sheet leaves out ${counted(n_left, "recording")}.`,
    ...groups.notes,
  ].filter(Boolean);
}
