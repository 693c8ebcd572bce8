// A few seconds of a recording, with the calls that the present settings find there.

import { request, rowsOf } from "../api.js";
import { xAxis, yAxis } from "../axes.js";
import { all, byId, config, element, showText } from "../dom.js";
import { clamp, counted } from "../format.js";
import { Plot } from "../plot.js";
import { ask, latestOnly, projectUrl } from "./project.js";
import { bandHz, readSettings, shownThreshold } from "./settings-form.js";

const [KEPT, WEAKER, GROUND] = ["#3ee0a8", "#b9c0cc", "#000004"];
const BOX_MARGIN_PX = 3;
const SCORE_WIDTH_PX = 30;
const UNDER_BAND_KHZ = 15;
const WIDEST_KHZ = [0, 160];

let view = null;
let message = "Your recordings will show here.";
const sound = element("audio");

const stretch = (changes = {}) => ({
  file: byId("file").value,
  start_s: Math.max(byId("from").valueAsNumber || 0, 0),
  seconds: Number(byId("seconds").value),
  settings: readSettings(),
  channel: view?.channel ?? 1,
  ...changes,
});
const overlap = (one, other) => one.start_s < other.end_s && other.start_s < one.end_s;
const weaker = () =>
  (view.candidates ?? []).filter((candidate) => !view.calls.some((call) => overlap(call, candidate)));

function drawBoxes(plot, calls, colour, dashes) {
  const { context } = plot;
  let scoredUntil = -Infinity;
  for (const call of calls) {
    const [left, right] = [plot.x(call.start_s) - BOX_MARGIN_PX / 2, plot.x(call.end_s) + BOX_MARGIN_PX / 2];
    const top = plot.y(Math.min((call.max_freq_hz ?? Infinity) / 1000, plot.yRange[1])) - 2 * BOX_MARGIN_PX;
    const bottom = plot.y((call.min_freq_hz ?? 0) / 1000) + 2 * BOX_MARGIN_PX;
    context.strokeStyle = colour;
    context.setLineDash(dashes);
    context.strokeRect(left, top, right - left, bottom - top);
    const middle = (left + right) / 2;
    if (call.score == null || middle < scoredUntil) continue;
    // Rounded down, so that a call under the threshold never shows its figure.
    plot.text((Math.floor(100 * call.score) / 100).toFixed(2), middle, dashes.length ? bottom + 9 : top - 8, {
      colour,
    });
    scoredUntil = middle + SCORE_WIDTH_PX;
  }
}

const plot = new Plot(byId("picture"), { left: 50, top: 6, right: 12, bottom: 40 }, null, () => {
  if (!view) return plot.message(message);
  const { picture, edges, start_s, end_s } = view;
  const [low, high] = bandHz().map((hz, index) => (hz == null ? WIDEST_KHZ[index] : hz / 1000));
  plot.setRanges([start_s, end_s], [Math.max(low - UNDER_BAND_KHZ, 0), Math.min(high, edges.high_hz / 1000)]);
  plot.fill(GROUND, plot.left, plot.top, plot.width, plot.height);
  plot.clipped(() => {
    const [left, top] = [plot.x(edges.start_s), plot.y(edges.high_hz / 1000)];
    plot.context.drawImage(picture, left, top, plot.x(edges.end_s) - left, plot.y(edges.low_hz / 1000) - top);
    drawBoxes(plot, weaker(), WEAKER, [3, 3]);
    drawBoxes(plot, view.calls, KEPT, []);
    if (!sound.paused)
      plot.fill("white", plot.left + (plot.width * sound.currentTime) / sound.duration, plot.top, 1, plot.height);
  });
  xAxis(plot, `Time (s)${view.channels > 1 ? `, channel ${view.channel}` : ""}`);
  yAxis(plot, "Frequency (kHz)");
  if (!sound.paused) plot.redraw();
});

function busiestChannel(calls) {
  const counts = Map.groupBy(calls, (call) => call.channel);
  return [...counts.keys()].sort((one, other) => counts.get(other).length - counts.get(one).length)[0] ?? 1;
}

/** What stays the same while the threshold moves: the picture, and the sounds that a lower one would take. */
async function backdrop(asked, calls) {
  const channel = asked.settings.channel ?? busiestChannel(calls);
  const lenient = { ...asked, settings: { ...asked.settings, threshold: config.lowest_threshold } };
  const [response, found] = await Promise.all([
    request(projectUrl("/trial/picture"), "POST", { ...asked, channel }),
    asked.settings.method === "net" && ask("POST", "/trial", lenient),
  ]);
  const picture = await createImageBitmap(await response.blob());
  return {
    channel,
    picture,
    edges: JSON.parse(response.headers.get("X-Edges")),
    candidates: found ? rowsOf(found.calls) : null,
  };
}

function showFailure(error) {
  [view, message] = [null, "This stretch cannot be shown."];
  byId("count").textContent = "";
  byId("picture").ariaBusy = "false";
  showText(byId("trial-note"), error.message);
  plot.redraw();
}

function showCalls() {
  byId("count").textContent =
    `${counted(view.calls.length, "call")} in these ${+(view.end_s - view.start_s).toFixed(1)} s`;
  showText(byId("weaker-key"), view.candidates && `${weaker().length} under the threshold`);
  plot.redraw();
}

/** The scores say at once what a threshold takes. The detector then confirms it, as a very low one moves edges. */
export function followThreshold() {
  if (view?.candidates) {
    view.calls = [...view.calls, ...weaker()].filter((call) => call.score >= shownThreshold());
    view.calls.sort((one, other) => one.start_s - other.start_s);
    showCalls();
  }
  retry();
}

export const retry = latestOnly(async () => {
  if (!byId("file").options.length) return;
  const asked = stretch();
  byId("picture").ariaBusy = "true";
  const { calls: columns, warnings, ...about } = await ask("POST", "/trial", asked);
  const calls = rowsOf(columns);
  const key = JSON.stringify({ ...asked, channel: null, settings: { ...asked.settings, threshold: null } });
  // An answer for a threshold that the slider has left would make the boxes flicker.
  if (key === view?.key && asked.settings.threshold !== readSettings().threshold) return;
  if (key !== view?.key) sound.pause();
  view = { ...(key === view?.key ? view : await backdrop(asked, calls)), ...about, key, calls, start_s: asked.start_s };
  byId("picture").ariaBusy = "false";
  showText(byId("trial-note"), [...new Set(warnings)].join(" "));
  showCalls();
}, showFailure);

function goTo(start_s) {
  byId("from").value = +start_s.toFixed(2);
  return retry();
}

async function goToCalls(from_s) {
  const { start_s, has_calls } = await ask("POST", "/trial/next", stretch({ start_s: from_s }));
  if (has_calls) return goTo(start_s);
  const isAtEnd = !view || start_s >= view.duration_s;
  if (from_s && !isAtEnd) await goTo(start_s);
  showText(
    byId("trial-note"),
    `No calls from ${from_s.toFixed(1)} s to ${isAtEnd ? "the end" : `${start_s.toFixed(1)} s`}.`,
  );
}

async function openFile() {
  await goTo(0);
  if (view && !view.calls.length && view.end_s < view.duration_s) await goToCalls(0).catch(showFailure);
}

export function offerRecordings(names) {
  const before = byId("file").value;
  // The end of a long path is cut off, and that is where the file's name would be.
  const fileFirst = (name) => name.replace(/^(.*)\/(.*)$/, "$2, in $1");
  byId("file").replaceChildren(
    ...names.map((name) => element("option", { value: name, selected: name === before }, fileFirst(name))),
  );
  for (const control of all("#trial-controls :is(button, select, input)")) control.disabled = !names.length;
  if (names.includes(before)) return;
  [view, message] = [null, names.length ? "Listening… The first time after installing takes half a minute." : message];
  plot.redraw();
  openFile();
}

const step = (sign) => {
  const { start_s, seconds } = stretch();
  if (view) goTo(clamp(start_s + sign * seconds, 0, Math.max(view.duration_s - seconds, 0)));
};

async function togglePlay() {
  if (!sound.paused) return sound.pause();
  const response = await request(projectUrl("/trial/sound"), "POST", stretch());
  URL.revokeObjectURL(sound.src);
  sound.src = URL.createObjectURL(await response.blob());
  await sound.play();
}

sound.onplay = sound.onpause = () => {
  byId("play").ariaPressed = String(!sound.paused);
  plot.redraw();
};
byId("file").onchange = openFile;
byId("from").onchange = byId("seconds").onchange = retry;
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("next-calls").onclick = () => {
  if (view?.end_s < view?.duration_s) goToCalls(view.end_s).catch(showFailure);
  else showText(byId("trial-note"), "This is the end of the recording.");
};
byId("play").onclick = () => togglePlay().catch((error) => showText(byId("trial-note"), error.message));
