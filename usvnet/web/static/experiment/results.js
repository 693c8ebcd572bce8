// The Results page: what would be compared, the report, whether that is outdated, and the downloads.

import { request } from "../api.js";
import { byId, config, element, showText } from "../dom.js";
import { counted } from "../format.js";
import { ask, commandBox, isUnderWay, refreshJobs, watchJobs } from "../project/project.js";
import { complain } from "../toast.js";
import { onChoice, showChoices } from "./choices.js";
import { linkDots } from "./dots.js";
import { download } from "./download.js";
import { paragraph } from "./question.js";

const API = `/api/projects/${config.project_id}/results`;
const DOTS = "details/dots.json";
const fileUrl = (name) => `${API}/file?${new URLSearchParams({ name })}`;
const ofStudy = (name, title) => [title ?? name, fileUrl(name), name];
const ofCalls = (format, title) => [title, `/api/runs/${config.project_id}/download?format=${format}`];
const DOWNLOADS = [
  [
    "Results",
    "In Excel, open the workbook: from a CSV file it would turn 007 into 7, and 1-2 into a date.",
    ["Everything, as one ZIP", `${API}/zip`],
    ofStudy("study.xlsx", "Excel workbook"),
    ofStudy("details/prism.xlsx", "Tables for Prism"),
    ofStudy("report.html", "Report, to send to anyone"),
    ["Figures, as SVG and PNG", `${API}/zip?only_figures=true`],
  ],
  [
    "Tables for R or Python",
    "",
    ...["tests", "recordings", "animals", "calls", "time_bins"].map((name) => ofStudy(`${name}.csv`)),
    ...["contrasts", "means", "columns"].map((name) => ofStudy(`details/${name}.csv`, `${name}.csv`)),
  ],
  [
    "Calls for other programs",
    "These always have your latest corrections.",
    ofCalls("excel", "Excel"),
    ofCalls("csv", "CSV"),
    ofCalls("parquet", "Parquet"),
    ofCalls("raven", "Raven"),
    ofCalls("audacity", "Audacity"),
    ofCalls("lmt", "LMT USV toolbox"),
    ofCalls("clips", "A WAV file of each call"),
  ],
];

let [described, preview, job, shownVersion] = [null, null, null, null];
let latestJobs = [];
let [saving, ticket, wasCurrent, measures] = [Promise.resolve(), 0, null, []];

function showDownloads(files) {
  const item = ([title, url]) => {
    const onclick = () => {
      byId("downloads").open = false;
      byId("downloads").firstElementChild.focus();
      const isOutdated = url.startsWith(API) && described.results.outdated.length;
      download(url, isOutdated ? "Mind that these results are outdated." : "").catch(complain);
    };
    return element("button", { onclick }, title);
  };
  const sections = DOWNLOADS.map(([title, note, ...items]) => {
    const offered = items.filter(([, , name]) => !name || files.includes(name));
    return element(
      "div",
      {},
      element("h3", {}, title),
      ...offered.map(item),
      element("p", { className: "muted" }, note),
    );
  });
  byId("download-list").replaceChildren(...sections);
}

async function showReport({ version, files }) {
  shownVersion = version;
  showDownloads(files);
  const [html, dots] = await Promise.all([
    request(`${API}/report`).then((response) => response.text()),
    files.includes(DOTS) && request(fileUrl(DOTS)).then((response) => response.json()),
  ]);
  const report = byId("report");
  // The server has rebuilt it from a short list of harmless tags.
  report.innerHTML = html;
  for (const picture of report.querySelectorAll("img[data-figure]")) {
    picture.closest("figure").style.width = `${picture.getAttribute("width")}px`;
    const links = ["svg", "png"].map((ending) => {
      const name = `${picture.dataset.figure}.${ending}`;
      return element(
        "a",
        { href: fileUrl(`figures/${name}`), download: name, ariaLabel: `Download ${name}` },
        ending.toUpperCase(),
      );
    });
    picture.nextElementSibling?.append(" ", links[0], " ", links[1]);
  }
  if (dots) linkDots(report, dots);
  if (history.state?.version === version) {
    await Promise.allSettled([...report.querySelectorAll("img")].map((picture) => picture.decode()));
    byId("outcome").scrollTop = history.state.scrolled;
  }
}

function showState() {
  const { results } = described;
  const isOutdated = Boolean(results?.outdated.length);
  const isCurrent = Boolean(results) && !isOutdated;
  const isAtWork = Boolean(job) && isUnderWay(job);
  const state = isAtWork
    ? [job.state === "waiting" ? "Waiting for other work to end." : "At work. You can leave this page meanwhile."]
    : isOutdated
      ? [element("b", {}, "These results are outdated. "), results.outdated.join(" ")]
      : [isCurrent ? "These results are up to date." : "Read what will be compared, then run it."];
  if (byId("state").textContent !== state.map((part) => part.textContent ?? part).join(""))
    byId("state").replaceChildren(...state);
  byId("verdict").classList.toggle("outdated", isOutdated);
  Object.assign(byId("run"), {
    textContent: isOutdated ? "Update the results" : isCurrent ? "Run again" : "Run the comparison",
    className: isCurrent ? "" : "primary",
    disabled: isAtWork || !preview || Boolean(preview.problem),
  });
  byId("downloads").hidden = !results;
  showText(byId("cautions"), described.cautions.join(" "));
  // Those that were to be repeated for the study are still outdated.
  const stuck = latestJobs.filter(
    (own) => own.state === "failed" && (own === job ? !isCurrent : preview?.repeated?.includes(own.title)),
  );
  showText(byId("failure"), stuck.map((own) => `“${own.title}” failed. ${own.error}`).join("\n"));
  byId("plan").firstElementChild.textContent = isCurrent
    ? "What was compared, and the command"
    : "What will be compared";
  if (isCurrent !== wasCurrent) byId("plan").open = !isCurrent;
  wasCurrent = isCurrent;
}

/** The control that the text names in quotes may be folded away, or lie below the window. */
function revealControl(text) {
  const name = text.match(/“(.+?)”/)?.[1];
  if (!name) return;
  byId("more-choices").open = true;
  const labels = [...byId("choices").querySelectorAll("label, legend")];
  labels.find((label) => label.textContent.trim().startsWith(name))?.scrollIntoView({ block: "nearest" });
}

function showMissing() {
  const { has_run, has_groups, problem } = described;
  const isDetecting = !has_run && latestJobs.some(isUnderWay);
  const noCalls = isDetecting ? "The calls are being found. You can wait here." : "This project has no calls yet.";
  byId("no-groups-why").textContent = problem ?? (has_run ? "Say which recording belongs to which group." : noCalls);
  byId("go-detect").hidden = has_run || isDetecting;
  byId("go-groups").hidden = has_groups || !(has_run || isDetecting);
}

function showPreview() {
  const isNew = !byId("refusal").textContent.startsWith(preview.problem);
  showText(byId("refusal"), preview.problem);
  byId("plan").hidden = Boolean(preview.problem);
  if (preview.problem) {
    byId("refusal").append(" ", element("a", { href: `/projects/${config.project_id}/recordings` }, "Open the groups"));
    if (isNew) revealControl(preview.problem);
    return;
  }
  if (String(measures) !== String(preview.measures)) showChoices(described, (measures = preview.measures));
  const { summary, warnings, commands, repeated } = preview;
  byId("plan-content").replaceChildren(
    paragraph(element("b", {}, summary.at(-1))),
    element("ul", {}, ...summary.slice(0, -1).map((line) => element("li", {}, line))),
    ...warnings.map((warning) => element("p", { className: "notice" }, warning)),
    repeated.length
      ? paragraph(`First, ${counted(repeated.length, "outdated step")} will be repeated: ${repeated.join(", ")}.`)
      : "",
    ...commands.map((command) => commandBox(command)),
  );
}

/** `asking` gives the server's description. Only the answer to the latest question is shown. */
async function show(asking) {
  const own = ++ticket;
  const latest = await asking;
  if (own !== ticket) return;
  described = latest;
  const { has_run, has_groups, results } = described;
  const isReady = has_run && has_groups;
  byId("results").hidden = !(isReady || results);
  byId("no-groups").hidden = !byId("results").hidden;
  showMissing();
  if (byId("results").hidden) return;
  if (described.choices) showChoices(described, measures);
  showState();
  byId("plan").ariaBusy = "true";
  const previewing = ask("GET", "/results/preview");
  if (results && results.version !== shownVersion) await showReport(results).catch(complain);
  const answer = await previewing;
  if (own !== ticket) return;
  preview = answer;
  byId("plan").ariaBusy = "false";
  showPreview();
  showState();
}

const load = () => show(saving.then(() => ask("GET", "/results"))).catch(complain);

onChoice((change) => {
  const saved = saving.then(() => ask("POST", "/results/choices", change));
  saving = saved.catch(() => {});
  show(saved).catch((error) => {
    complain(error);
    load();
  });
});

byId("run").onclick = async () => {
  byId("outcome").focus();
  try {
    await saving;
    await ask("POST", "/results", {});
    await refreshJobs();
  } catch (error) {
    showText(byId("refusal"), error.message);
  }
};

let ended = null;
watchJobs(async (jobs) => {
  const now = jobs
    .filter((own) => !isUnderWay(own))
    .map((own) => own.id)
    .join();
  const hasEnded = now !== ended;
  [job, ended] = [jobs.findLast((own) => own.kind === "study"), now];
  latestJobs = [...new Map(jobs.map((own) => [own.kind, own])).values()];
  if (hasEnded) await load();
  else if (described) showState();
});
// Back from an animal's calls, the figure is where it was.
byId("report").onclick = () => history.replaceState({ version: shownVersion, scrolled: byId("outcome").scrollTop }, "");
addEventListener("focus", load);
addEventListener("pageshow", ({ persisted }) => persisted && load());
