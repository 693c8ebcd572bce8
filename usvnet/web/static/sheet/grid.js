// The contact sheet's grid of pictures, its controls, and the mouse on it.

import { ticks } from "../axes.js";
import { byId, config, element } from "../dom.js";
import { clamp, count, fixed, khz } from "../format.js";
import { hasPredictions, isKept, on, state, statusOf } from "../state.js";
import { complain } from "../toast.js";
import { hasChoice, open, relabel, selectTo, toggle } from "./actions.js";
import { sortColumn } from "./filters.js";
import { gridSize, select, sheet } from "./pages.js";
import { band, describe, makePicture, scale, showPictures } from "./pictures.js";

const SHORTEST_DRAG = 5;
const SORTED_BY = {
  score: (call) => fixed(call.score, 3),
  duration_ms: (call) => `${fixed(call.duration_ms, 0)} ms`,
  mean_freq_hz: (call) => `${khz(call.mean_freq_hz)} kHz`,
  peak_power_db: (call) => `${fixed(call.peak_power_db, 0)} dB`,
  time: (call) => `${fixed(call.start_s, 2)} s`,
};

const [grid, axes, lasso, labelField, spanPicker] = [
  "thumbs",
  "sheet-axes",
  "sheet-lasso",
  "sheet-label",
  "sheet-span",
].map(byId);
const thumbs = [];

function makeThumb(place) {
  const caption = element("p", {}, element("span", { className: "name" }), element("span"));
  return element("div", { id: `thumb-${place}`, role: "option" }, makePicture(), caption);
}

function nameOf(call) {
  const name = call.label || (hasPredictions() ? call.type : "");
  if (!isKept(call)) return call.rule ? "✕ by a limit" : `✕ ${call.label || "rejected"}`;
  return call.review ? `✓ ${name || call.review}` : name;
}

function drawAxes(rows) {
  const [low, high] = band();
  const tickOf = ([value, text]) => {
    const tick = element("span", {}, text);
    tick.style.bottom = `${(100 * (value - low)) / (high - low)}%`;
    return tick;
  };
  const inside = ticks([low, high], rows > 5 ? 3 : 6).filter(([value]) => value > low && value < high);
  const used = Math.ceil(sheet.calls.length / gridSize()[0]);
  axes.replaceChildren(...Array.from({ length: used }, () => element("div", {}, ...inside.map(tickOf))));
}

function drawCalls() {
  if (state.tab !== "calls" || !scale.span_s) return;
  const [columns, rows] = gridSize();
  byId("sheet").style.setProperty("--columns", columns);
  byId("sheet").style.setProperty("--rows", rows);
  while (thumbs.length < sheet.calls.length) thumbs.push(grid.appendChild(makeThumb(thumbs.length)));
  thumbs.forEach((thumb, place) => {
    const call = sheet.calls[place];
    thumb.hidden = !call;
    if (!call) return;
    const [name, value] = thumb.lastElementChild.children;
    name.textContent = nameOf(call);
    name.classList.toggle("label", Boolean(call.label));
    value.textContent = (SORTED_BY[sortColumn()] ?? SORTED_BY.score)(call);
    thumb.className = `thumb ${statusOf(call)}`;
    thumb.title = thumb.ariaLabel = [describe(call), nameOf(call)].filter(Boolean).join(" · ");
  });
  drawAxes(rows);
  spanPicker.value = scale.span_s;
  byId("sheet-band").textContent = `by ${band().join(" to ")} kHz`;
  showPictures(
    thumbs.map((thumb) => thumb.firstElementChild),
    sheet.calls,
  ).catch(complain);
}

function drawSelection() {
  const { calls, chosen, cursor, offset, total, isLoading } = sheet;
  thumbs.forEach((thumb, place) => {
    thumb.ariaSelected = chosen.has(place);
    thumb.toggleAttribute("data-cursor", place === cursor && !isLoading);
  });
  grid.ariaBusy = isLoading;
  grid.setAttribute("aria-activedescendant", calls[cursor] ? thumbs[cursor]?.id : "");
  byId("sheet-empty").hidden = isLoading || calls.length > 0;
  byId("sheet-range").textContent = calls.length
    ? `${count(offset + 1)}–${count(offset + calls.length)} of ${count(total)}`
    : "";
  byId("sheet-chosen").textContent = `${chosen.size || "None"} selected`;
  byId("sheet-call").textContent = calls[cursor] && !isLoading ? describe(calls[cursor]) : "";
  labelField.disabled = !hasChoice();
  for (const button of byId("sheet-labels").children) button.disabled = !hasChoice();
}

function showLabels() {
  const buttonOf = (label, index) =>
    element(
      "button",
      { title: label, disabled: !hasChoice(), onclick: () => relabel(label) },
      element("kbd", {}, index + 1),
      ` ${label}`,
    );
  const labels = state.run.labels.slice(0, 9);
  // Making them anew would take the focus from one of them.
  if (labels.length !== byId("sheet-labels").children.length)
    byId("sheet-labels").replaceChildren(...labels.map(buttonOf));
}

function setSpan(span_s) {
  scale.span_s = span_s;
  drawCalls();
}

export function stepSpan(direction) {
  const { spans_s } = config.thumbnails;
  setSpan(spans_s[clamp(spans_s.indexOf(scale.span_s) + direction, 0, spans_s.length - 1)]);
}

function dragLasso(press, { clientX, clientY }, before) {
  const [left, right] = [press.clientX, clientX].sort((a, b) => a - b);
  const [top, bottom] = [press.clientY, clientY].sort((a, b) => a - b);
  Object.assign(lasso.style, {
    left: `${left}px`,
    top: `${top}px`,
    width: `${right - left}px`,
    height: `${bottom - top}px`,
  });
  lasso.hidden = false;
  const touched = [...sheet.calls.keys()].filter((place) => {
    const box = thumbs[place].getBoundingClientRect();
    return box.left < right && box.right > left && box.top < bottom && box.bottom > top;
  });
  select([...before, ...touched], touched[0]);
}

const placeAt = ({ target }) => thumbs.indexOf(target.closest(".thumb"));

grid.onpointerdown = (press) => {
  if (press.button !== 0 || sheet.isLoading) return;
  const [place, isAdding] = [placeAt(press), press.ctrlKey || press.metaKey];
  const before = isAdding || press.shiftKey ? [...sheet.chosen] : [];
  if (place < 0) select(before, sheet.cursor);
  else if (press.shiftKey) selectTo(place);
  else if (isAdding) toggle(place);
  else select([place]);
  const listening = new AbortController();
  const listen = (name, listener) => addEventListener(name, listener, { signal: listening.signal });
  listen("pointermove", (event) => {
    const distance = Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY);
    if (!lasso.hidden || distance >= SHORTEST_DRAG) dragLasso(press, event, before);
  });
  for (const name of ["pointerup", "pointercancel"]) {
    listen(name, () => {
      lasso.hidden = true;
      listening.abort();
    });
  }
};
grid.ondblclick = (event) => placeAt(event) >= 0 && !sheet.isLoading && open().catch(complain);
labelField.onkeydown = ({ key }) => {
  if (key !== "Enter" && key !== "Escape") return;
  if (key === "Enter" && labelField.value.trim()) relabel(labelField.value.trim());
  labelField.value = "";
  grid.focus();
};
byId("calls").addEventListener("keydown", ({ key, target }) => {
  if (key === "Escape" ? target.matches("input, select") : key === "Enter" && target.matches("input")) grid.focus();
});
spanPicker.append(...config.thumbnails.spans_s.map((span_s) => new Option(`${1000 * span_s} ms`, span_s)));
spanPicker.onchange = () => setSpan(Number(spanPicker.value));
on("sheetCalls display tab", drawCalls);
on("sheet", drawSelection);
on("run", showLabels);
on("leavingSheet", () => (byId("back-to-sheet").hidden = false));
on("tab", () => state.tab !== "review" && (byId("back-to-sheet").hidden = true));
