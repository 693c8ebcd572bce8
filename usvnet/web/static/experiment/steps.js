// The Steps page: the list of steps, and what each has said and written.

import { byId, config, element, showText } from "../dom.js";
import { counted } from "../format.js";
import { pickPaths } from "../project/picker.js";
import { ask, commandBox, isUnderWay, refreshJobs, watchJobs } from "../project/project.js";
import { complain } from "../toast.js";
import { paragraph, someOf } from "./question.js";
import { StepForm } from "./step-form.js";

const PROJECT = `/projects/${config.project_id}`;
// Figures are drawn at 150 dots per inch.
const PICTURE_SCALE = 0.65;
// Lines that only say where a file is, or what to type next. The page has links for those.
const FOR_THE_TERMINAL = /^(Use it with: |(?!Warning|Error)[A-Z][a-z ]+: (\/|[A-Z]:\\))/;
const NEXT = {
  check: ["See each recording's verdict", `${PROJECT}/recordings`],
  import: ["See the recordings", `${PROJECT}/recordings`],
  cluster: ["Open the map", `/runs/${config.project_id}#tab=map`],
  classify: ["See the calls of each type", `/runs/${config.project_id}#tab=types`],
  link: ["See the events on the timeline", `/runs/${config.project_id}#tab=review`],
  locate: ["See the callers on the timeline", `/runs/${config.project_id}#tab=review`],
};

const panels = new Map();
let [described, jobs] = [null, []];

const notice = (tone, ...content) => element("p", { className: `notice ${tone}` }, ...content);
const fileUrl = (step, file, version) => `/api${PROJECT}/steps/${step}/file?${new URLSearchParams({ file, version })}`;
const lastJob = (name) => jobs.findLast((job) => job.kind === name);

function addPanel(name, title, section, more = {}) {
  const status = element("small");
  const link = element("a", { href: `#${name}` }, title, status);
  byId("step-list").append(link);
  byId("step-panels").append(section);
  panels.set(name, { section, link, status, ...more });
}

for (const step of config.forms) {
  const form = new StepForm(step, ({ project_id }) => {
    if (project_id !== config.project_id) location.assign(`/projects/${project_id}/steps#${step.name}`);
  });
  const [caution, outcome] = [notice(""), element("div", { className: "outcome" })];
  const content = [element("h2", {}, step.title), paragraph(step.help), caution, form.element, outcome];
  addPanel(step.name, step.title, element("section", { id: `step-${step.name}`, hidden: true }, ...content), {
    form,
    caution,
    outcome,
  });
  if (step.name === "link") addPanel("study-events", "Add events: every recording", byId("step-study-events"));
}

function statusOf(name) {
  const [job, step] = [lastJob(name), described.steps[name]];
  if (job && isUnderWay(job)) return job.state;
  if (job?.state === "failed" || step.problem) return "failed";
  return step.is_outdated ? "outdated" : step.version || step.files.length || job?.state === "done" ? "done" : "";
}

function action(text, path, body, then) {
  return element("button", { onclick: () => ask("POST", path, body).then(then).catch(complain) }, text);
}

function weightsOf(file) {
  const job = jobs.findLast((own) => own.kind === "fine-tune" && own.commands[0].includes(file));
  const isUnchanged = job?.output.includes("holds the starting weights");
  const note =
    file === described.weights_in_use
      ? "chosen for the next detection"
      : isUnchanged
        ? "no better than the starting weights"
        : "";
  const use = action("Detect with these weights…", "/weights", { file }, () => location.assign(`${PROJECT}/settings`));
  const link = element("a", { href: fileUrl("fine-tune", file, "") }, file);
  return element(
    "div",
    { className: "toolbar" },
    link,
    isUnchanged ? "" : use,
    element("span", { className: "muted" }, note),
  );
}

function filesOf(name, { files, version }) {
  if (name === "fine-tune")
    return files.length ? [element("h3", {}, "Weights"), ...files.toReversed().map(weightsOf)] : [];
  const shortName = (file) => file.split("/").at(-1);
  const linkTo = (file) =>
    element("a", { href: fileUrl(name, file, version), download: shortName(file) }, shortName(file));
  const links = files.filter((file) => !/\.(png|svg)$/.test(file)).map(linkTo);
  const figures = files
    .filter((file) => file.endsWith(".png"))
    .map((file) => {
      const alt = shortName(file)
        .replace(/\.png$/, "")
        .replaceAll("_", " ");
      const picture = element("img", { src: fileUrl(name, file, version), alt, loading: "lazy" });
      picture.onload = () => (picture.width = PICTURE_SCALE * picture.naturalWidth);
      const formats = [file, file.replace(/png$/, "svg")].filter((own) => files.includes(own));
      return element("figure", {}, picture, element("figcaption", {}, ...formats.map(linkTo)));
    });
  const list = element("ul", {}, ...links.map((link) => element("li", {}, link)));
  return [...(links.length ? [element("h3", {}, "Downloads"), list] : []), ...figures];
}

/** A command's messages name flags, which the form has as fields. */
function withLabels(name, text) {
  const { fields } = panels.get(name).form.step;
  return text.replace(/--([a-z-]+)/g, (flag, own) => {
    const field = fields.find((other) => other.name === own);
    return field ? `“${field.label}”` : flag;
  });
}

function outcomeOf(name) {
  const [job, step, status] = [lastJob(name), described.steps[name], statusOf(name)];
  const again = action("Run it again as before", `/steps/${name}/again`, {}, refreshJobs);
  const next = NEXT[name] ? element("a", { href: NEXT[name][1] }, NEXT[name][0]) : "";
  const verdict = {
    waiting: notice("", "Waiting for other work to end."),
    running: notice("", "At work. You can leave this page meanwhile."),
    failed: notice("error", step.problem || withLabels(name, job?.error ?? "")),
    outdated: notice("", "These results are outdated: the calls, or a step that they used, have changed since."),
    done: notice("done", job?.state === "cancelled" ? "Cancelled. The earlier results stay. " : "Done. ", next),
  }[status];
  const skipped = job?.state === "done" && job.error && notice("error", job.error);
  const said =
    job?.state === "done" &&
    job.output
      .split("\n")
      .filter((line) => !FOR_THE_TERMINAL.test(line))
      .join("\n");
  const output = said && element("pre", { tabIndex: 0, ariaLabel: "What the step said" }, withLabels(name, said));
  const repeat =
    status === "outdated" && step.repeat && element("div", { className: "toolbar" }, again, commandBox(step.repeat));
  if (verdict) verdict.role = "status";
  return [verdict, repeat, skipped, output, ...filesOf(name, step)].filter(Boolean);
}

function cautionOf(name) {
  if (name !== "import")
    return described.has_run || name === "fine-tune"
      ? ""
      : "This step needs calls. Detect them first, or import annotations.";
  return described.imports_elsewhere
    ? "This project has calls of its own, and keeps them with your corrections. The annotations go into a new project with the same recordings and groups."
    : "";
}

function draw() {
  if (!described) return;
  for (const [name, panel] of [...panels].filter(([, { form }]) => form)) {
    const [status, job] = [statusOf(name), lastJob(name)];
    Object.assign(panel.status, { textContent: status, className: status });
    showText(panel.caution, cautionOf(name));
    panel.form.button.disabled = !described.has_run && !["import", "fine-tune"].includes(name);
    // Drawing again would take the focus from a link, and load the pictures anew.
    const shown = JSON.stringify([status, job?.id, job?.state, described.steps[name], described.weights_in_use]);
    if (shown !== panel.shown) panel.outcome.replaceChildren(...outcomeOf(name));
    panel.shown = shown;
  }
}

function showChosen() {
  if (!described) return;
  const chosen = panels.has(location.hash.slice(1)) ? location.hash.slice(1) : described.has_run ? "check" : "import";
  for (const [name, { section, link }] of panels) {
    section.hidden = name !== chosen;
    link.ariaCurrent = String(name === chosen);
  }
  panels.get(chosen).form?.showCommand();
}

async function load() {
  const isFirst = !described;
  described = await ask("GET", "/steps");
  if (isFirst) for (const [name, { form }] of panels) form?.restore(described.steps[name].values);
  draw();
  showChosen();
}

byId("choose-study-events").onclick = async () => {
  const paths = await pickPaths({
    title: "Files of events, or their folder",
    kind: "events",
    folders: true,
    multiple: true,
  });
  if (!paths.length) return;
  const outcome = byId("study-events-outcome");
  try {
    const { n_filled, heading, lacking } = await ask("POST", "/study-events", { paths });
    outcome.className = lacking.length ? "notice" : "notice done";
    showText(
      outcome,
      `Filled in ${heading} for ${counted(n_filled, "row")}.${lacking.length ? ` Still without a file: ${someOf(lacking)}.` : ""}`,
    );
  } catch (error) {
    outcome.className = "notice error";
    showText(outcome, error.message);
  }
};

let ended = null;
watchJobs(async (latest) => {
  const now = latest
    .filter((job) => !isUnderWay(job))
    .map((job) => job.id)
    .join();
  // A job must not show as done beside the files of the one before.
  if (now !== ended) await load().catch(complain);
  [jobs, ended] = [latest, now];
  draw();
});
addEventListener("hashchange", () => {
  showChosen();
  load().catch(complain);
});
addEventListener("focus", () => load().catch(complain));
