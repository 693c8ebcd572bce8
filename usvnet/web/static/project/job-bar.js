// The work under way, at the top of every page of a project, and the history of all work.

import { byId, config, element } from "../dom.js";
import { complain } from "../toast.js";
import { ask, commandBox, isUnderWay, refreshJobs, watchJobs } from "./project.js";

let known = [];

function timeLeft(seconds) {
  if (seconds == null) return "";
  if (seconds < 55) return `${5 * Math.ceil(seconds / 5)} s left`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min left` : `${(seconds / 3600).toFixed(1)} h left`;
}

const outcome = (job) => (job.state === "done" && job.error ? "done, with errors" : job.state);

function headline(job, nWaiting) {
  const hasSteps = job.commands.length > 1 && job.state !== "done";
  const step = hasSteps ? ` (${job.n_finished + 1} of ${job.commands.length}: ${job.command})` : "";
  if (job.state !== "running") return `${job.title}${step}: ${outcome(job)}`;
  return `${job.title}${step}${job.was_resumed ? ", resumed" : ""}${nWaiting ? `, then ${nWaiting} more` : ""}`;
}

function showBar() {
  const [current, ...waiting] = known.filter(isUnderWay);
  const job = current ?? known.at(-1);
  const [title, bar] = [byId("job-title"), byId("job-progress")];
  const text = job ? headline(job, waiting.length) : "";
  // A screen reader would repeat an unchanged text.
  if (title.textContent !== text) title.textContent = text;
  title.className = job?.error ? "failed" : "";
  bar.hidden = byId("job-cancel").hidden = !current;
  const isCounting = current?.share > 0 && current.share < 1;
  if (isCounting) bar.value = current.share;
  else bar.removeAttribute("value");
  const figures = isCounting ? [`${Math.floor(100 * current.share)}%`, timeLeft(current.seconds_left)] : [];
  byId("job-left").textContent = figures.filter(Boolean).join(", ");
}

function historyItem(job) {
  const when = job.ended_at
    ? new Date(1000 * job.ended_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })
    : "";
  const item = element(
    "li",
    {},
    element("strong", {}, job.title),
    element("span", { className: "muted" }, ` ${outcome(job)} ${when}`),
  );
  item.append(...job.commands.map(commandBox));
  if (job.error) item.append(element("p", { className: "notice error" }, job.error));
  if (job.output)
    item.append(element("details", {}, element("summary", {}, "What it said"), element("pre", {}, job.output)));
  return item;
}

byId("job-history").onclick = () => {
  const items = known.toReversed().map(historyItem);
  byId("history-list").replaceChildren(...(items.length ? items : [element("li", {}, "Nothing yet.")]));
  byId("history").showModal();
};
// The page's own keys must not act behind the dialog.
byId("history").onkeydown = (event) => event.stopPropagation();
byId("history").onclose = () => byId("history-list").replaceChildren();

byId("job-cancel").onclick = () => {
  const current = known.find(isUnderWay);
  if (current) ask("DELETE", `/jobs/${current.id}`).then(refreshJobs, complain);
};

watchJobs(
  (jobs) => {
    // In blind review: a title may name a file or a group.
    known = config.is_blind ? jobs.map((job) => ({ ...job, title: "A step" })) : jobs;
    showBar();
  },
  (error) => {
    known = [];
    showBar();
    Object.assign(byId("job-title"), { textContent: error.message, title: error.message, className: "failed" });
  },
);
