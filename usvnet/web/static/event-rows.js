// Drawing callers and events: as rows of the timeline, and as a strip under the spectrogram for the time on screen.

import { animalName, callerOf, scene, shownEvents } from "./events.js";
import { colours, Plot } from "./plot.js";
import { SIDES } from "./spectrogram.js";
import { isKept, on, state } from "./state.js";

export const ROW_HEIGHT = 13;
const STRIP_ROW_HEIGHT = 16;
const STRIP_ROWS = 2;

/** Each has `name`, `colour` and `spans`. */
export function timelineRows() {
  const callsOf = (caller) => state.calls.filter((call) => isKept(call) && callerOf(call) === caller);
  return [
    ...scene.callers
      .filter((caller) => caller.hasRow)
      .map((caller) => ({ colour: colours.muted, name: `by ${caller.name}`, spans: callsOf(caller) })),
    ...shownEvents().map((event) => ({ ...event, spans: event.bouts })),
  ];
}

export function shortened(plot, text, width) {
  if (plot.context.measureText(text).width <= width) return text;
  let letters = [...text].slice(0, 60);
  while (letters.length && plot.context.measureText(`${letters.join("")}…`).width > width)
    letters = letters.slice(0, -1);
  return letters.length > 2 ? `${letters.join("")}…` : "";
}

function boutText({ event, actor, partner }) {
  const animals = [actor, partner].filter(Boolean).map(animalName).join(" → ");
  return animals ? `${event}: ${animals}` : event;
}

/** Each bout takes the first row that is free. The timeline below has those for which none is. */
function drawStrip(plot) {
  const { start_s, end_s } = state.view;
  plot.setRanges([start_s, end_s]);
  plot.fill(colours.page, plot.left, plot.top, plot.width, plot.height);
  plot.text("Events", plot.left - 7, plot.top + STRIP_ROW_HEIGHT / 2, { align: "right" });
  const inView = shownEvents().flatMap(({ bouts, colour }) =>
    bouts.filter((bout) => bout.end_s >= start_s && bout.start_s <= end_s).map((bout) => ({ ...bout, colour })),
  );
  const freeFrom = Array(STRIP_ROWS).fill(-Infinity);
  let n_hidden = 0;
  for (const bout of inView.sort((a, b) => a.start_s - b.start_s)) {
    const row = freeFrom.findIndex((time_s) => time_s <= bout.start_s);
    if (row < 0) {
      n_hidden++;
      continue;
    }
    freeFrom[row] = bout.end_s;
    const top = plot.top + row * STRIP_ROW_HEIGHT;
    const [left, right] = [Math.max(plot.x(bout.start_s), plot.left), Math.min(plot.x(bout.end_s), plot.right)];
    plot.spans([bout], `${bout.colour}55`, top, STRIP_ROW_HEIGHT - 1);
    if (bout.start_s >= start_s)
      plot.fill(bout.colour, Math.round(left), top, Math.min(2, right - left + 1), STRIP_ROW_HEIGHT - 1);
    if (right - left < 30) continue;
    const text = shortened(plot, boutText(bout), right - left - 8);
    plot.text(text, left + 5, top + STRIP_ROW_HEIGHT / 2, { align: "left", colour: colours.ink });
  }
  if (n_hidden) plot.text(`+${n_hidden} more`, plot.right + 6, plot.top + STRIP_ROW_HEIGHT / 2, { align: "left" });
}

export function eventStrip(canvas) {
  new Plot(canvas, { ...SIDES, top: 0, bottom: 0 }, "view events", drawStrip);
  canvas.parentElement.style.height = `${STRIP_ROWS * STRIP_ROW_HEIGHT}px`;
  on("events", () => (canvas.parentElement.hidden = !shownEvents().length));
}
