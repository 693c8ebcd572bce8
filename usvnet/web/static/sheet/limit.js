// The dialog that rejects calls by a limit on their score, frequency or duration, and first shows what would go.

import { postJson, rowsOf } from "../api.js";
import { xAxis } from "../axes.js";
import { shownName, withoutNames } from "../blind.js";
import { correct, whenSaved } from "../corrections.js";
import { byId, element, showText } from "../dom.js";
import { clamp, count, counted, fixed, percent } from "../format.js";
import { drag } from "../gestures.js";
import { playCall } from "../player.js";
import { colours, Plot } from "../plot.js";
import { commandBox } from "../project/project.js";
import { state } from "../state.js";
import { complain } from "../toast.js";
import { chosenFiles, loadChoices } from "./filters.js";
import { load } from "./pages.js";
import { describe, makePicture, showPictures } from "./pictures.js";

const PAUSE_MS = 200;
const SCORE = { column: "score", title: "Score", unit: "", per_unit: 1, digits: 3, step: 0.01 };
const FREQUENCY = { column: "mean_freq_hz", title: "Mean frequency", unit: " kHz", per_unit: 1000, digits: 1, step: 1 };
const DURATION = { column: "duration_ms", title: "Duration", unit: " ms", per_unit: 1, digits: 1, step: 1 };
// By the keywords of `Review.reject_by_rule`.
const LIMITS = {
  score_under: { ...SCORE, side: "under" },
  freq_under_hz: { ...FREQUENCY, side: "under" },
  freq_over_hz: { ...FREQUENCY, side: "over" },
  duration_under_ms: { ...DURATION, side: "under" },
  duration_over_ms: { ...DURATION, side: "over" },
};

const [dialog, kind, field, apply] = ["limit", "limit-kind", "limit-value", "limit-apply"].map(byId);
const [onlyChosen, alsoReviewed] = ["limit-chosen", "limit-reviewed"].map(byId);
let histogram = null;
// What the preview is of. Only that can be applied.
let previewed = null;
let latest = 0;
let timer;

const measure = () => LIMITS[kind.value];
const limit = () =>
  Number.isFinite(field.valueAsNumber) ? Number((field.valueAsNumber * measure().per_unit).toPrecision(12)) : null;
const scope = () => ({ files: onlyChosen.checked ? chosenFiles() : null, include_reviewed: alsoReviewed.checked });

function setLimit(value) {
  field.value = Number(value.toFixed(measure().digits));
}

const plot = new Plot(byId("limit-histogram"), { left: 62, right: 16, top: 8, bottom: 38 }, "", () => {
  if (!histogram?.counts.length) return plot.message(histogram ? "No call has this measure." : "Loading…");
  const { title, unit, per_unit, side } = measure();
  const edges = histogram.edges.map((edge) => edge / per_unit);
  // The few calls in a tail are the ones that matter here, and beside thousands they would not show.
  const decades = Math.max(Math.ceil(Math.log10(Math.max(...histogram.counts))), 1);
  plot.setRanges([edges[0], edges.at(-1)], [-0.3, decades]);
  for (let decade = 0; decade <= decades; decade++) {
    plot.fill(colours.page, plot.left, Math.round(plot.y(decade)), plot.width, 1);
    plot.text(count(10 ** decade), plot.left - 6, plot.y(decade), { align: "right" });
  }
  plot.text("Calls", 7, plot.top + plot.height / 2, { colour: colours.ink, upright: true });
  const x = limit() === null ? null : clamp(plot.x(field.valueAsNumber), plot.left, plot.right);
  const [before, after] =
    x === null
      ? [colours.sky, colours.sky]
      : side === "under"
        ? [colours.red, colours.sky]
        : [colours.sky, colours.red];
  histogram.counts.forEach((number, bin) => {
    if (!number) return;
    const [left, right, top] = [plot.x(edges[bin]), plot.x(edges[bin + 1]) - 1, plot.y(Math.log10(number))];
    const cut = clamp(x ?? left, left, right);
    plot.fill(before, left, top, cut - left, plot.bottom - top);
    plot.fill(after, cut, top, right - cut, plot.bottom - top);
  });
  xAxis(
    plot,
    `${title}${unit && ` (${unit.trim()})`}${histogram.has_overflow ? "; the last bar also holds all beyond it" : ""}`,
  );
  if (x === null) return;
  plot.fill(colours.ink, x - 1, plot.top, 2, plot.height);
  plot.fill(colours.ink, x - 5, plot.top, 10, 14);
});

function showNearest(id, calls) {
  const { column, per_unit, digits, unit } = measure();
  const thumbOf = (call) => {
    const onclick = () => playCall(call)?.catch(complain);
    const caption = element("p", {}, fixed(call[column] / per_unit, digits) + unit);
    return element(
      "button",
      { type: "button", className: "thumb", title: `${describe(call)}. Click to hear it`, onclick },
      makePicture(),
      caption,
    );
  };
  const thumbs = calls.map(thumbOf);
  byId(id).replaceChildren(...(calls.length ? thumbs : [element("p", { className: "muted" }, "None")]));
  return thumbs.map((thumb) => thumb.firstElementChild);
}

/** A limit that takes much of one recording and little of the others may bias a comparison. */
function hardestHit(counts) {
  const [worst] = rowsOf(counts).sort(
    (a, b) => b.n_rejected / b.n_calls - a.n_rejected / a.n_calls || b.n_calls - a.n_calls,
  );
  return `${shownName(worst.file)} loses most: ${count(worst.n_rejected)} of ${count(worst.n_calls)} (${percent(worst.n_rejected, worst.n_calls)}).`;
}

function showCounts({ n_calls, n_rejected, n_spared, counts, command }) {
  const n_files = counts.n_rejected.filter(Boolean).length;
  byId("limit-counts").textContent = n_rejected
    ? `${count(n_rejected)} of ${counted(n_calls, "call")} (${percent(n_rejected, n_calls)}) would be rejected, in ${counted(n_files, "recording")}.`
    : "No call would be rejected.";
  const spared = n_spared ? `${count(n_spared)} more would stay because you reviewed or labelled them.` : "";
  byId("limit-details").textContent = [n_rejected && state.run.files.length > 1 && hardestHit(counts), spared]
    .filter(Boolean)
    .join(" ");
  byId("limit-command").replaceChildren(commandBox(withoutNames(command)));
  apply.textContent = `Reject ${counted(n_rejected, "call")}`;
  apply.disabled = !n_rejected;
}

async function preview(ticket, suggests) {
  await whenSaved();
  const asked = { [kind.value]: limit(), ...scope() };
  const [near, answer] = await Promise.all([
    postJson("/sheet/limit", { keyword: kind.value, limit: limit(), ...scope() }),
    limit() !== null && postJson("/rule", asked),
  ]);
  if (ticket !== latest) return;
  histogram = near.histogram;
  plot.redraw();
  if (suggests && near.suggested !== null) {
    setLimit(near.suggested / measure().per_unit);
    return preview(ticket, false);
  }
  if (!answer) return void (byId("limit-counts").textContent = "Type a limit, or click on the histogram.");
  const [going, staying] = [near.going, near.staying].map(rowsOf);
  const pictures = [...showNearest("limit-going", going), ...showNearest("limit-staying", staying)];
  showPictures(pictures, [...going, ...staying]).catch(complain);
  previewed = asked;
  showCounts(answer);
}

function previewSoon(pause_ms = PAUSE_MS, suggests = false) {
  const ticket = ++latest;
  previewed = null;
  Object.assign(apply, { disabled: true, textContent: "Reject" });
  byId("limit-counts").textContent = "Counting…";
  for (const id of ["limit-details", "limit-command", "limit-going", "limit-staying"]) byId(id).replaceChildren();
  showText(byId("limit-problem"), "");
  plot.redraw();
  clearTimeout(timer);
  const fail = (error) => {
    if (ticket !== latest) return;
    byId("limit-counts").textContent = "";
    showText(byId("limit-problem"), withoutNames(error.message));
  };
  timer = setTimeout(() => preview(ticket, suggests).catch(fail), pause_ms);
}

function chooseKind() {
  [histogram, field.value] = [null, ""];
  byId("limit-unit").textContent = measure().unit;
  previewSoon(0, true);
}

/** `name` is a keyword of LIMITS, or how one begins. */
export async function rejectByLimit(name = kind.value) {
  kind.value = Object.keys(LIMITS).find((keyword) => keyword.startsWith(name)) ?? kind.value;
  const files = chosenFiles();
  onlyChosen.checked = alsoReviewed.checked = false;
  onlyChosen.closest("label").hidden = !files?.length;
  byId("limit-chosen-text").textContent = `Only in the ${counted(files?.length ?? 0, "chosen recording")}`;
  await loadChoices();
  dialog.showModal();
  chooseKind();
}

kind.onchange = chooseKind;
field.oninput = onlyChosen.onchange = alsoReviewed.onchange = () => previewSoon();
field.onkeydown = (event) => {
  const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  // Enter must not reject thousands of calls, nor close the dialog.
  if (direction || event.key === "Enter") event.preventDefault();
  if (!direction) return;
  setLimit(Math.max((field.valueAsNumber || 0) + direction * measure().step, 0));
  previewSoon();
};
plot.canvas.addEventListener("pointerdown", (press) => {
  if (!histogram?.counts.length) return;
  const move = (x) => {
    setLimit(clamp(plot.xValue(x), ...plot.xRange));
    previewSoon();
  };
  move(press.offsetX);
  drag(press, { move });
});
apply.onclick = async () => {
  const asked = previewed;
  dialog.close();
  if (!(await correct("reject_by_rule", asked))) return;
  await load({ offset: 0 }).catch(complain);
};
