// The Detect page: which recordings, which settings, and the batch.

import { byId, config, element, showText } from "../dom.js";
import { counted } from "../format.js";
import { chosenFiles, copyRecordings, onDrop } from "./dropping.js";
import { pickPaths } from "./picker.js";
import { agrees, ask, commandBox, isUnderWay, latestOnly, refreshJobs, watchJobs } from "./project.js";
import { onSettingsChange, readSettings, showDefaults, showSettings } from "./settings-form.js";
import { followThreshold, offerRecordings, retry } from "./trial.js";

let audio = { names: [] };
let consequence = null;
let isAtWork = false;

const refuse = (error) => showText(byId("refusal"), error.message);
const fail = (error) => showText(byId("failure"), error.message);
const batch = (replace = false) => ({ settings: readSettings(), check: byId("check").checked, replace });

function showStart() {
  const { length } = audio.names;
  byId("start").textContent = length ? `Find the calls in ${counted(length, "recording")}` : "Find the calls";
  byId("start").disabled = !length || isAtWork;
}

// It also saves the settings.
const plan = latestOnly(async () => {
  const answer = await ask("POST", "/detection/plan", batch());
  consequence = answer.consequence;
  showDefaults(answer.defaults);
  byId("differences").hidden = !answer.differences;
  byId("differences-text").textContent = `The project's calls were made with other settings: ${answer.differences}.`;
  byId("run-settings").hidden = !answer.of_run;
  byId("run-settings").onclick = () => {
    showSettings(answer.of_run);
    plan().then(retry);
  };
  const heading = element("p", { className: "muted" }, "The command that Find the calls would run:");
  byId("commands").replaceChildren(
    ...(answer.commands.length ? [heading, commandBox(answer.commands.join("\n"))] : []),
  );
}, fail);

function describe({ names, folder, has_run }) {
  if (!names.length)
    return folder
      ? "No recording is there now. Is its drive connected?"
      : has_run
        ? "The run's recordings were not found. Choose their folder."
        : "None yet.";
  const folders = [...new Set(names.map((name) => name.slice(0, name.lastIndexOf("/") + 1)))];
  const some =
    folders
      .slice(0, 4)
      .map((name) => name.slice(0, -1) || "the top one")
      .join(", ") + (folders.length > 4 ? ", …" : "");
  return counted(names.length, "recording") + (folders.length > 1 ? ` in ${folders.length} folders: ${some}` : "");
}

async function loadAudio(isFirst = false) {
  audio = await ask("GET", "/audio");
  if (isFirst) {
    showSettings(audio.settings);
    byId("check").checked = audio.check;
  }
  byId("found").textContent = describe(audio);
  showText(byId("folder"), audio.is_dropped ? "Copies, kept in the project" : audio.folder);
  showText(byId("refusal"), audio.problem);
  showText(byId("cautions"), audio.cautions?.join(" "));
  byId("source-help").hidden = audio.names.length > 0;
  const [className, textContent] = audio.names.length
    ? ["", "Choose another folder…"]
    : ["primary", "Choose a folder…"];
  if (config.may_browse) Object.assign(byId("choose-folder"), { className, textContent });
  byId("remove").hidden = !audio.is_dropped;
  for (const id of ["add-files", "add-folder"]) byId(id).hidden = Boolean(audio.folder) && !audio.is_dropped;
  showStart();
  await plan();
  offerRecordings(audio.names);
}

async function copy(files) {
  const bar = byId("copying");
  showText(byId("refusal"), "");
  try {
    bar.hidden = false;
    showText(byId("source-note"), await copyRecordings(config.project_id, files, (share) => (bar.value = share)));
  } finally {
    bar.hidden = true;
    await loadAudio();
  }
}

async function start(reason) {
  showText(byId("failure"), "");
  if (reason && !(await agrees("Replace the earlier calls?", reason, "Find the calls again"))) return;
  await ask("POST", "/detection", batch(Boolean(reason)));
  await refreshJobs();
}

let finished;

function showJobs(jobs) {
  const job = jobs.findLast((one) => one.kind === "detect");
  isAtWork = Boolean(job && isUnderWay(job));
  showStart();
  const lines = job?.output.split("\n") ?? [];
  const summary = lines.find((line) => /^[\d,]+ call\(s\) in /.test(line))?.replace(/: .*/, ".");
  const nWarnings = lines.filter((line) => line.startsWith("Warning: ")).length;
  showText(byId("warnings"), nWarnings ? `${counted(nWarnings, "warning")}: see Recordings, or History.` : "");
  const sentences = {
    waiting: "Waiting for its turn.",
    running: job?.n_finished
      ? `${summary} The check is running; you can go on meanwhile.`
      : "At work. You can close this tab, or enter the groups meanwhile.",
    cancelled: summary ?? "Cancelled. Start again to go on where it stopped.",
  };
  showText(byId("outcome"), job && (sentences[job.state] ?? summary));
  showText(byId("failure"), job?.error);
  byId("start-anew").hidden = !(job?.state === "failed" && job.error.includes("--overwrite"));
  byId("go-on").hidden = !job?.n_finished && !isAtWork;
  byId("go-on").classList.toggle("primary", job?.n_finished > 0);
  byId("start").classList.toggle("primary", !job?.n_finished);
  const now = jobs.filter((one) => one.n_finished).length;
  if (finished !== undefined && now !== finished) loadAudio().catch(refuse);
  finished = now;
}

byId("choose-folder")?.addEventListener("click", async () => {
  const [path] = await pickPaths({
    title: "Choose the folder that holds all the recordings",
    folders: true,
    files: false,
  });
  if (path)
    ask("POST", "/audio", { path })
      .then(() => loadAudio())
      .catch(refuse);
});
for (const [button, input] of [
  ["add-files", "files"],
  ["add-folder", "folders"],
].map((ids) => ids.map(byId))) {
  button.onclick = () => input.click();
  input.onchange = () =>
    input.files.length &&
    copy(chosenFiles(input))
      .catch(refuse)
      .finally(() => (input.value = ""));
}
byId("remove").onclick = async () => {
  const kept = audio.has_run
    ? " Calls and review stay too, for the recordings that you then copy in under the same names."
    : "";
  const explanation = `All recordings that were copied into this project are deleted. Make sure that you have the originals.${kept}`;
  if (await agrees("Remove the copies?", explanation, "Remove")) {
    ask("DELETE", "/dropped")
      .then(() => loadAudio())
      .catch(refuse);
  }
};
byId("start").onclick = () =>
  plan()
    .then(() => start(consequence))
    .catch(fail);
byId("start-anew").onclick = () =>
  start(
    "All calls are found anew. Your review is kept, and holds wherever the recording and the settings are the same.",
  ).catch(fail);
byId("check").onchange = plan;
onDrop(copy, refuse);
onSettingsChange((isThreshold) => {
  const planned = plan();
  if (isThreshold) followThreshold();
  else planned.then(retry);
});

showText(byId("source-note"), sessionStorage.getItem("copying-note"));
sessionStorage.removeItem("copying-note");
await loadAudio(true).catch(refuse);
// What is changed before the saved settings arrive would be set back.
byId("settings").inert = byId("batch").inert = false;
watchJobs(showJobs);
