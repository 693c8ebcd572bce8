// The strips under the header: failed recordings, warnings, missing audio and outdated results.

import { getJson } from "./api.js";
import { shownName, withoutNames } from "./blind.js";
import { byId, config, element } from "./dom.js";
import { count } from "./format.js";
import { isAnalysed } from "./recordings.js";
import { on, showsRecording, state } from "./state.js";
import { sourceOf } from "./tiles.js";

// Finding out reads the whole run, so it waits for a pause in the corrections.
const PAUSE_MS = 1500;

const dismissed = new Set();
let outdated = [];
let shown, timer;

function errors() {
  const failed = state.run.files.filter((file) => !isAnalysed(file));
  if (!isAnalysed(state.file)) return [];
  const [first] = failed;
  const share = `${count(failed.length)} of ${count(state.run.files.length)} recordings`;
  return [
    first && `${share} could not be analysed. ${shownName(first.file)}: ${withoutNames(first.error)}`,
    showsRecording() && withoutNames(sourceOf(state.file.file, state.channel).error),
  ];
}

/** One line for all the steps that a correction has outdated, which would otherwise take much of the page. */
function inBrief(sentences) {
  const steps = sentences.map((text) => text.match(/^The results of (\w+) are outdated: the calls have/)?.[1]);
  const named = steps.filter(Boolean);
  if (named.length < (config.project_id ? 1 : 2)) return sentences;
  const mend = `When you have finished, run ${named.length > 1 ? "them" : "it"} again${config.project_id ? " on the Steps page" : ""}.`;
  const line = `The results of ${new Intl.ListFormat("en-GB").format(named)} are outdated: the calls have changed. ${mend}`;
  return [...sentences.filter((_, index) => !steps[index]), line];
}

function show() {
  if (!state.file) return;
  const warnings = [
    ...(showsRecording() ? state.file.warnings.split(" | ") : []),
    ...inBrief(
      outdated.map((text) =>
        text.replaceAll("`", "").replace(/whole run\.$/, "whole run: press T on the contact sheet."),
      ),
    ),
  ].map(withoutNames);
  const notices = [...errors().map((text) => [text, "notice error"]), ...warnings.map((text) => [text, "notice"])];
  const wanted = notices.filter(([text]) => text && !dismissed.has(text));
  if (String(wanted) === shown) return;
  shown = String(wanted);
  byId("notices").replaceChildren(
    ...wanted.map(([text, className]) => {
      const onclick = () => dismissed.add(text) && show();
      return element(
        "p",
        { className },
        element("span", {}, text),
        element("button", { onclick, ariaLabel: "Dismiss" }, "×"),
      );
    }),
  );
}

export async function checkSteps() {
  outdated = await getJson("/notices").catch((error) => [error.message]);
  show();
}

on("run file tab tiles", show);
on("corrected mapped predicted caughtUp", () => {
  clearTimeout(timer);
  timer = setTimeout(checkSteps, PAUSE_MS);
});
