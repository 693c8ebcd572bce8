// A page of one type's calls, least sure first. A tile stays in its place once judged. "gallery" is emitted on a change.

import { getJson, rowsOf } from "./api.js";
import { shownName } from "./blind.js";
import { correct, whenSaved } from "./corrections.js";
import { all, byId } from "./dom.js";
import { idsOf, labelling } from "./editing.js";
import { certainty, clamp, count, fixed } from "./format.js";
import { fetchOutlines } from "./outlines.js";
import { goTo } from "./recordings.js";
import { emit, isKept, on, state, update } from "./state.js";
import { thumbnail } from "./thumbnail.js";
import { complain, toast } from "./toast.js";

const tiles = all("#tiles .tile");
const pictures = tiles.map((tile) => thumbnail(tile.querySelector("canvas"), false));

/** `type` is empty for the calls that have none. `judged` holds the ids that have left their place in the order. */
export const page = { type: null, offset: 0, total: 0, calls: [], judged: new Set() };
// Places on the page, of which the last is the current one.
let chosen = [];
let loaded = [];
let latest = 0;
let isOutdated = true;

const chosenCalls = () => chosen.map((place) => page.calls[place]);
const isPredicted = (call) => isKept(call) && call.type_source === "model";
export const hasChoice = () => chosen.length > 0;
export const isPageOutdated = () => isOutdated;
export const outdatePage = () => (isOutdated = true);
export const hasPage = (direction) => (direction > 0 ? page.offset + page.calls.length < page.total : page.offset > 0);

function caption(call) {
  if (!isKept(call)) return ["rejected", "rejected"];
  if (call.type_source === "label") return ["labelled", `✓ ${call.type}`];
  const other = call.type === page.type ? "" : `${call.type} `;
  return [call.type_is_unsure && call.type ? "unsure" : "", other + certainty(call)];
}

function draw() {
  tiles.forEach((tile, place) => {
    const call = page.calls[place];
    pictures[place](call);
    tile.hidden = !call;
    if (!call) return;
    const [status, text] = caption(call);
    tile.className = `tile ${status}`;
    tile.ariaSelected = chosen.includes(place);
    tile.title = `${shownName(call.file)} at ${fixed(call.start_s, 3)} s`;
    tile.querySelector(".verdict").textContent = text;
    tile.querySelector(".length").textContent = `${fixed(call.duration_ms, 0)} ms`;
    tile.querySelector("[data-act=confirm]").hidden = !page.type;
  });
  const range = `${count(page.offset + 1)}–${count(page.offset + page.calls.length)} of ${count(page.total)}`;
  byId("page-range").textContent = page.calls.length ? range : "No calls";
  emit("gallery");
}

async function showContours() {
  if (state.tab !== "types" || !state.display.contours) return;
  await fetchOutlines(page.calls).catch(complain);
  draw();
}

export async function load(type, offset = 0) {
  const ticket = ++latest;
  isOutdated = false;
  await whenSaved();
  const { total, calls } = await getJson("/types/calls", { type, offset, limit: tiles.length });
  if (ticket !== latest) return;
  if (offset && offset >= total) return load(type, Math.max(total - tiles.length, 0));
  const current = type === page.type && offset === page.offset && chosenCalls().at(-1)?.call_id;
  loaded = rowsOf(calls);
  Object.assign(page, { type, offset, total, calls: loaded, judged: new Set() });
  chosen = total ? [Math.max(idsOf(loaded).indexOf(current), 0)] : [];
  draw();
  showContours();
}

export async function turn(direction) {
  await whenSaved();
  // The calls that were judged have moved to the end, or to another type, and the later ones have moved up.
  const stride = direction > 0 ? page.calls.length - page.judged.size : -tiles.length;
  await load(page.type, Math.max(page.offset + stride, 0));
  choose(0);
}

function choose(place, isAdded = false) {
  if (!page.calls[place]) return;
  const others = isAdded ? chosen.filter((other) => other !== place) : [];
  chosen = isAdded && chosen.includes(place) ? others : [...others, place];
  draw();
}

export function step(direction) {
  const place = (chosen.at(-1) ?? -1) + direction;
  if (page.calls[place]) return choose(place);
  if (hasPage(direction)) return turn(direction);
  // Another key press would otherwise judge the last call a second time.
  if (direction > 0 && hasChoice()) {
    chosen = [];
    draw();
    toast("That was the last call of this type.");
  }
}

export function stepRow(direction) {
  const columns = getComputedStyle(byId("tiles")).gridTemplateColumns.split(" ").length;
  choose(clamp((chosen.at(-1) ?? 0) + direction * columns, 0, page.calls.length - 1));
}

/** Steps on at once, so that quick key presses each reach their own call. */
function judge(action, details = {}) {
  correct(action, { ids: idsOf(chosenCalls()), ...details });
  return step(1);
}

const NO_TYPE = "These calls have no type to confirm. Give them a label.";

export const relabel = (label) => judge("relabel", labelling(label));
export const reject = () => judge("reject");

export function confirm() {
  if (!page.type) return toast(NO_TYPE);
  // A label alone would not bring a rejected call back.
  const rejected = chosenCalls().filter((call) => !isKept(call));
  if (rejected.length) correct("accept", { ids: idsOf(rejected) });
  return relabel(page.type);
}

export async function confirmPage() {
  if (!page.type) return toast(NO_TYPE);
  await whenSaved();
  const calls = page.calls.filter(isPredicted);
  if (calls.length && !(await correct("relabel", { ids: idsOf(calls), ...labelling(page.type) }))) return;
  if (hasPage(1)) await turn(1);
}

export function open() {
  update({ tab: "review" });
  return goTo(chosenCalls().at(-1));
}

function showCorrected(changed) {
  if (!changed) return;
  const fresh = new Map(changed.map((call) => [call.call_id, call]));
  page.calls = page.calls.map((call) => fresh.get(call.call_id) ?? call);
  const hasLeft = (call, place) =>
    !isKept(call) ||
    (call.type_source === "label" && (loaded[place].type_source !== "label" || call.type !== page.type));
  page.judged = new Set(idsOf(page.calls.filter(hasLeft)));
  draw();
}

const ACTIONS = { confirm, reject, open };
tiles.forEach((tile, place) => {
  tile.onclick = ({ target, shiftKey, ctrlKey, metaKey }) => {
    const action = ACTIONS[target.dataset.act];
    choose(place, !action && (shiftKey || ctrlKey || metaKey));
    action?.()?.catch(complain);
  };
  tile.ondblclick = ({ target }) => target.dataset.act || (hasChoice() && open().catch(complain));
});
on("corrected", showCorrected);
on("display", showContours);
