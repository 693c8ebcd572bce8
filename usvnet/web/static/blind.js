// Blind mode: code names in place of the recordings' own, and an order that says nothing.
//
// Requests still use the real names. Whatever is shown goes through `shownName` or, if the server wrote it, `withoutNames`.

import { getJson } from "./api.js";
import { config } from "./dom.js";

export const isBlind = Boolean(config.is_blind);
const HIDDEN = "…";
const PATH = String.raw`\S*[/\\]\S*|\S+\.(?:wav|flac)\b`;

let codes = new Map();
let telling = new RegExp(PATH, "giu");

const escaped = (text) => text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
const anyOf = (texts) =>
  [...texts]
    .sort((a, b) => b.length - a.length)
    .map(escaped)
    .join("|") || "(?!)";
const whole = (pattern) => String.raw`(?<![\p{L}\p{N}])(?:${pattern})(?![\p{L}\p{N}])`;

/** Folders, and file names with and without their ending. A bare number or letter could be any number or word. */
function partsOf(name) {
  const parts = name.split("/");
  return [...parts, parts.at(-1).replace(/\.[^.]*$/, "")].filter((part) => part.length > 1 && /\p{L}/u.test(part));
}

/** Reloads the page if blind mode was turned on or off in another tab. */
export async function loadCodes() {
  const blinding = await getJson("/blind");
  if (blinding.is_blind !== isBlind) return reopen();
  codes = new Map(Object.entries(blinding.codes));
  const names = [...codes.keys()];
  const named = String.raw`(?:\S*?[/\\])??(${whole(anyOf(names))})`;
  telling = new RegExp(`${named}|${PATH}|${whole(anyOf(new Set(names.flatMap(partsOf))))}`, "giu");
}

/** Not at the same call, which would pair a code with a name. It never resolves: the page is going. */
export function reopen() {
  const tab = new URLSearchParams(location.hash.slice(1)).get("tab") ?? "";
  document.body.hidden = true;
  history.replaceState(null, "", `#${new URLSearchParams({ tab })}`);
  location.reload();
  return new Promise(() => {});
}

export const shownName = (file) => (isBlind ? `Recording ${codes.get(file) ?? HIDDEN}` : file);

export const withoutNames = (text) =>
  isBlind && text ? text.replace(telling, (_, name) => (codes.has(name) ? shownName(name) : HIDDEN)) : text;

/** Recordings or calls. In blind mode they go by code, and otherwise stay as they are. */
export function inShownOrder(rows) {
  if (!isBlind) return rows;
  const byFile = new Map([...codes.keys()].sort((a, b) => codes.get(a) - codes.get(b)).map((file) => [file, []]));
  // A recording that has no code yet is left out until the page has caught up with the run.
  for (const row of rows) byFile.get(row.file)?.push(row);
  return [...byFile.values()].flat();
}
