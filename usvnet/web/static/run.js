// The page of one run: its tabs, and keeping up with what other tabs, jobs and commands do to the run.

import { followAddress } from "./address.js";
import { shownName, withoutNames } from "./blind.js";
import { startCommands } from "./commands.js";
import { isSaving, whenSaved } from "./corrections.js";
import "./display.js";
import { all, byId, config, element } from "./dom.js";
import "./header.js";
import "./map.js";
import { checkSteps } from "./notices.js";
import { checkTypes } from "./predictions.js";
import { isUnderWay, watchJobs } from "./project/project.js";
import { fetchRun, isAnalysed, loadRun, reload } from "./recordings.js";
import "./review.js";
import { emit, on, showsRecording, state, update } from "./state.js";
import "./summary.js";
import { forgetTiles } from "./tiles.js";
import { complain, toast } from "./toast.js";
import "./types.js";

const tabs = all("[data-tab]");

function showTab() {
  if (!state.file) return;
  const isFailed = showsRecording() && !isAnalysed(state.file);
  for (const button of tabs) {
    button.ariaCurrent = button.dataset.tab === state.tab;
    byId(button.dataset.tab).hidden = isFailed || button.dataset.tab !== state.tab;
  }
  byId("loading").hidden = true;
  byId("file-picker").hidden = !showsRecording();
  byId("failed").hidden = !isFailed;
  byId("failure").textContent = `${shownName(state.file.file)}: ${withoutNames(state.file.error)}`;
}

async function catchUp() {
  await whenSaved();
  const known = state.run;
  const run = await fetchRun();
  const differs = (name) => run[name] !== known[name];
  if (differs("version")) forgetTiles();
  // A correction made here meanwhile also raises the revision.
  const isCorrectedElsewhere = differs("revision") && state.run === known && !isSaving();
  if (isCorrectedElsewhere || differs("steps_version")) await whenSaved().then(reload);
  await checkTypes();
  emit("caughtUp");
}

function followJobs() {
  let ended;
  watchJobs((jobs) => {
    const now = String(jobs.filter((job) => !isUnderWay(job)).map((job) => job.id));
    if (ended !== undefined && now !== ended) catchUp().catch(complain);
    ended = now;
  });
}

async function start() {
  await Promise.all([loadRun(), checkTypes()]);
  const [low_khz, high_khz] = state.run.settings.preset === "rat" ? [10, 100] : [20, 125];
  update({ display: { ...state.display, low_khz, high_khz } });
  await followAddress(config.is_upload ? "summary" : "review");
  startCommands();
  checkSteps();
  addEventListener("hashchange", () => followAddress(state.tab).catch(complain));
  // Another tab, or a command, may have changed the run.
  addEventListener("focus", () => catchUp().catch(complain));
  if (config.project_id) followJobs();
}

// A file dropped here would make the browser leave the page.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  toast("To analyse other recordings, drop them on the first page: click usvnet.");
});
on("tab file", showTab);
const started = start().catch((error) =>
  byId("loading").replaceChildren(element("p", { className: "notice error" }, withoutNames(error.message))),
);
// A tab that is chosen while the run loads opens afterwards.
for (const button of tabs) {
  button.onclick = () => started.then(() => state.file && update({ tab: button.dataset.tab, tool: null }));
  if (button.dataset.tab === byId("tabs").dataset.clicked) button.click();
}
