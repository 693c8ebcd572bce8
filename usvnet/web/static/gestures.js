// Panning, zooming and selecting on a spectrogram.

import { callsInView, isSelected, state, update } from "./state.js";
import { pan, show, span, zoom } from "./view.js";

const SHORTEST_DRAG = 4;
const REACH = 3;

/** Follow a press. `move` and `end` get the pointer's place on the canvas; `click` runs instead if it hardly moved. */
export function drag(press, { move, end, click }) {
  const canvas = press.currentTarget;
  const listening = new AbortController();
  const listen = (name, listener) => canvas.addEventListener(name, listener, { signal: listening.signal });
  let hasMoved = false;
  canvas.setPointerCapture(press.pointerId);
  listen("pointermove", ({ offsetX, offsetY }) => {
    hasMoved ||= Math.hypot(offsetX - press.offsetX, offsetY - press.offsetY) >= SHORTEST_DRAG;
    if (hasMoved) move(offsetX, offsetY);
  });
  listen("pointerup", () => (hasMoved ? end : click)?.());
  listen("lostpointercapture", () => listening.abort());
}

export const wheelFactor = (event) =>
  // A pinch comes as small steps with Ctrl; a wheel as large ones, which some browsers count in lines.
  Math.exp(
    Math.sign(event.deltaY) *
      Math.min(Math.abs(event.deltaY) * (event.deltaMode ? 0.08 : event.ctrlKey ? 0.01 : 0.003), 0.3),
  );

export function selectAt(plot, { offsetX, shiftKey, ctrlKey, metaKey }) {
  const near = callsInView({ start_s: plot.xValue(offsetX - REACH), end_s: plot.xValue(offsetX + REACH) });
  const time_s = plot.xValue(offsetX);
  const under = near.filter((call) => call.start_s <= time_s && time_s <= call.end_s);
  const candidates = under.length ? under : near;
  // Clicking again reaches each of several calls that overlap.
  const call = candidates[(candidates.findIndex(isSelected) + 1) % candidates.length];
  if (!call) update({ selection: [], cursor_s: time_s });
  else if (shiftKey || ctrlKey || metaKey) toggle(call);
  else update({ selection: [call], cursor_s: null });
}

export function toggle(call) {
  const others = state.selection.filter((other) => other.call_id !== call.call_id);
  update({ selection: isSelected(call) ? others : [...others, call] });
}

export function startPan(plot, press) {
  const { start_s } = state.view;
  drag(press, {
    move: (x) => show(start_s - ((x - press.offsetX) / plot.width) * span(), span()),
    click: () => press.offsetX >= plot.left && press.offsetX <= plot.right && selectAt(plot, press),
  });
}

/** On a page that scrolls, the plain wheel is left to the page. */
export function zoomWithWheel(plot, isPageScrolling) {
  const onWheel = (event) => {
    const isSideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (!isSideways && isPageScrolling && !event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    if (isSideways) pan(((event.deltaX || event.deltaY) / plot.width) * span());
    else zoom(wheelFactor(event), state.view.start_s + ((event.offsetX - plot.left) / plot.width) * span());
  };
  plot.canvas.addEventListener("wheel", onWheel, { passive: false });
}
