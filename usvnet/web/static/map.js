// The Map tab: the calls of all recordings, placed by `usvnet cluster`.

import { postJson } from "./api.js";
import { inShownOrder, shownName, withoutNames } from "./blind.js";
import { correct } from "./corrections.js";
import { all, byId, showText } from "./dom.js";
import { idsOf, labelling } from "./editing.js";
import { count, counted, fixed } from "./format.js";
import { colourBy } from "./legend.js";
import { fetchMap } from "./map-points.js";
import { goTo } from "./recordings.js";
import { Scatter } from "./scatter.js";
import { emit, hasPredictions, on, state, update } from "./state.js";
import { thumbnail } from "./thumbnail.js";
import { complain } from "./toast.js";

const POLL_MS = 1500;

const preview = byId("preview");
const showPreview = thumbnail(preview.querySelector("canvas"), true);
const gallery = all("#gallery canvas").map((canvas) => thumbnail(canvas, false));
export const scatter = new Scatter(byId("scatter"), { onHover, onClick, onLasso: select });
let points = [];
let latest = 0;
let shownRevision, shownMap, pollTimer, isAwaited;

function onHover(point, event) {
  preview.hidden = !point;
  showPreview(point);
  if (!point) return;
  const names = [point.type || point.label, point.shape, `${fixed(1000 * (point.end_s - point.start_s), 0)} ms`].filter(
    Boolean,
  );
  preview.lastElementChild.textContent = `${names.join(" · ")}\n${shownName(point.file)} at ${fixed(point.start_s, 3)} s`;
  const { clientWidth, clientHeight } = scatter.plot.canvas;
  const hasRoom = event.offsetX + preview.offsetWidth + 20 < clientWidth;
  preview.style.left = `${event.offsetX + (hasRoom ? 20 : -20 - preview.offsetWidth)}px`;
  preview.style.top = `${Math.min(Math.max(event.offsetY - 100, 0), clientHeight - preview.offsetHeight)}px`;
}

function onClick(point) {
  if (!point || scatter.selected.size) return select([]);
  update({ tab: "review" });
  goTo(point).catch(complain);
}

function select(group, isAdded = false) {
  const selected = [...new Set(isAdded ? [...scatter.selected, ...group] : group)];
  scatter.show(points, new Set(selected));
  const some = selected.length > gallery.length ? `, ${gallery.length} shown` : "";
  byId("group-title").textContent = selected.length
    ? `${counted(selected.length, "call")} selected${some}`
    : "No group selected";
  // Spread over the group, since its first calls all come from one moment of one recording.
  const stride = Math.max(selected.length / gallery.length, 1);
  gallery.forEach((show, index) => show(selected[Math.floor((index + 0.5) * stride)]));
  for (const control of byId("name-group").elements) control.disabled = !selected.length;
}

function colour() {
  const selected = new Set(idsOf([...scatter.selected]));
  colourBy(byId("colour-by").value, points, select);
  select(selected.size ? points.filter((point) => selected.has(point.call_id)) : []);
}

function show(map) {
  const hasMap = Boolean(map.points) && !map.is_working;
  byId("map-empty").hidden = hasMap;
  for (const part of all("[data-with-map]")) part.hidden = !hasMap;
  byId("make-map").hidden = byId("map-absent").hidden = map.is_working;
  byId("map-working").hidden = !map.is_working;
  byId("remake-map").hidden = !map.is_outdated;
  showText(byId("map-problem"), withoutNames(map.problem));
  if (!hasMap) return;
  points = inShownOrder(map.points);
  const missing = map.n_unplaced ? ` ${count(map.n_unplaced)} more have no place on it.` : "";
  byId("map-count").textContent = `${counted(points.length, "call")} on the map.${missing}`;
  colour();
  byId("verdict").textContent = withoutNames(map.verdict);
  if (map.version !== shownMap) scatter.fit(map.axes);
  shownMap = map.version;
}

async function load() {
  clearTimeout(pollTimer);
  if (state.tab !== "map" || !state.file) return;
  const revision = `${state.run.revision} ${state.run.map_version} ${state.types.version}`;
  if (revision === shownRevision) return;
  const ticket = ++latest;
  if (!points.length) byId("map-count").textContent = "Loading the map…";
  const map = await fetchMap().catch((error) => ({ problem: error.message }));
  if (ticket !== latest) return;
  shownRevision = map.points && !map.is_working ? revision : undefined;
  show(map);
  // Once only: the map is loaded again after each correction.
  if (isAwaited && map.points && map.problem) complain(new Error(map.problem));
  isAwaited = map.is_working;
  if (map.is_working) pollTimer = setTimeout(load, POLL_MS);
  else emit("mapped");
}

async function make() {
  await postJson("/map", {}).catch(complain);
  shownRevision = undefined;
  isAwaited = true;
  load();
}

async function correctGroup(action, details) {
  if (await correct(action, { ids: idsOf([...scatter.selected]), ...details })) select([]);
}

byId("make-map").onclick = byId("remake-map").onclick = make;
byId("fit-map").onclick = () => scatter.fit();
byId("colour-by").onchange = colour;
byId("reject-group").onclick = () => correctGroup("reject");
byId("name-group").onsubmit = (event) => {
  event.preventDefault();
  byId("colour-by").value = hasPredictions() ? "type" : "label";
  correctGroup("relabel", labelling(byId("group-name").value.trim()));
  event.target.reset();
  byId("group-name").blur();
};
on("file tab corrected predicted", load);
on("predicting", () => {
  byId("colour-by").value = "type";
  colour();
});
