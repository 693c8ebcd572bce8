// The list of calls beside the spectrogram. Only the rows in sight exist.

import { shownName } from "./blind.js";
import { byId, element } from "./dom.js";
import { count, fixed } from "./format.js";
import { toggle } from "./gestures.js";
import { placeOf, queue, setOrder } from "./queue.js";
import { goTo } from "./recordings.js";
import { currentCall, hasPredictions, isSelected, nameOf, on, state, statusOf } from "./state.js";
import { complain } from "./toast.js";

const ROW_HEIGHT = 24;

const list = byId("call-list");
const rows = list.firstElementChild;

function rowOf(call, place) {
  const cells = [fixed(call.start_s, 4), fixed(call.duration_ms, 0), fixed(call.score, 3), nameOf(call)];
  const row = element(
    "div",
    { className: `row ${statusOf(call)}${isSelected(call) ? " selected" : ""}`, title: shownName(call.file) },
    ...cells.map((text) => element("span", {}, text)),
  );
  row.style.top = `${place * ROW_HEIGHT}px`;
  row.onpointerdown = (event) => {
    const own = state.calls.find((other) => other.call_id === call.call_id);
    if (own && (event.shiftKey || event.ctrlKey || event.metaKey)) toggle(own);
    else goTo(call).catch(complain);
  };
  return row;
}

function draw() {
  rows.style.height = `${queue.calls.length * ROW_HEIGHT}px`;
  const first = Math.floor(list.scrollTop / ROW_HEIGHT);
  const shown = queue.calls.slice(first, first + Math.ceil(list.clientHeight / ROW_HEIGHT) + 1);
  rows.replaceChildren(...shown.map((call, index) => rowOf(call, first + index)));
}

function scrollToCurrent() {
  const top = placeOf(currentCall()) * ROW_HEIGHT;
  const isInSight = top >= list.scrollTop && top + ROW_HEIGHT <= list.scrollTop + list.clientHeight;
  if (top >= 0 && !isInSight) list.scrollTop = top - list.clientHeight / 3;
  draw();
}

function showProgress() {
  const reviewed = queue.calls.filter((call) => call.review).length;
  Object.assign(byId("reviewed"), { max: queue.calls.length || 1, value: reviewed });
  byId("reviewed-count").textContent = `${count(reviewed)} of ${count(queue.calls.length)} reviewed`;
  draw();
}

list.onscroll = draw;
new ResizeObserver(scrollToCurrent).observe(list);
byId("order").onchange = ({ target }) => setOrder(target.value).catch(complain);
on("types", () => (byId("name-heading").textContent = hasPredictions() ? "Type" : "Label or shape"));
on("queue", showProgress);
on("selection", scrollToCurrent);
