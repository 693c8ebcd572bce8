// The list of projects, and the ways to begin one.

import { request } from "../api.js";
import { byId, config, element, showText } from "../dom.js";
import { copyRecordings, onDrop, recordingsAmong, send } from "./dropping.js";
import { pickPaths } from "./picker.js";
import { agrees, showDialog } from "./project.js";

const [PROJECTS, OPENED, EXAMPLES] = ["/api/projects", "/api/opened-projects", "/api/example-projects"];
const AT_WORK_MS = 3000;

const post = async (url, body) => (await request(url, "POST", body)).json();
const open = ({ id }) => location.assign(`/projects/${id}`);
const say = (text) => showText(byId("busy"), text);
const copying = (share) => say(`Copying: ${Math.floor(100 * share)}%`);

function refuse(error) {
  say("");
  showText(byId("refusal"), error.message);
}

function stage({ at_work, has_results, has_run }) {
  if (at_work) return `${at_work}…`;
  return has_results ? "Has results" : has_run ? "Calls found" : "No calls yet";
}

async function rename(project) {
  const name = element("input", { value: project.name, ariaLabel: "New name", required: true, maxLength: 200 });
  const form = element(
    "form",
    { method: "dialog", className: "toolbar answers" },
    name,
    element("button", { className: "primary", value: "yes" }, "Rename"),
  );
  if (await showDialog(element("dialog", { className: "question" }, element("h2", {}, "Rename the project"), form))) {
    await post(`${PROJECTS}/${project.id}/name`, { name: name.value });
  }
}

async function remove(project) {
  const goes = [
    project.has_dropped_audio && "the recordings that were copied into it",
    !project.run_elsewhere && "its calls, your review",
    "its groups and its results",
  ];
  const stays = [
    project.audio && `The recordings in ${project.audio} stay.`,
    project.run_elsewhere && `The run in ${project.run_elsewhere} stays, with your review.`,
  ];
  const explanation = [
    `This deletes ${project.folder} for good: ${goes.filter(Boolean).join(", ")}.`,
    ...stays.filter(Boolean),
  ].join(" ");
  if (await agrees(`Delete ${project.name}?`, explanation, "Delete"))
    await request(`${PROJECTS}/${project.id}`, "DELETE");
}

function item(project) {
  const { id, name, problem } = project;
  if (problem)
    return element(
      "li",
      { className: "card" },
      element("div", {}, element("strong", {}, name), element("p", { className: "muted" }, problem)),
    );
  const day = new Date(1000 * project.changed_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const about = element("p", { className: "muted" }, [stage(project), day, project.audio].filter(Boolean).join(" · "));
  const button = (label, act) =>
    element(
      "button",
      { ariaLabel: `${label} ${name}`, onclick: () => act(project).then(refresh).catch(refuse) },
      label,
    );
  const zip = element(
    "a",
    { className: "button", href: `${PROJECTS}/${id}/zip`, download: "", ariaLabel: `Download ${name} as a ZIP` },
    "ZIP",
  );
  zip.title = project.audio ? "The whole project, without the recordings that it reads in place" : "The whole project";
  zip.hidden = Boolean(project.run_elsewhere || project.at_work);
  const text = element("div", {}, element("a", { href: `/projects/${id}` }, name), about);
  return element("li", { className: "card" }, text, zip, button("Rename", rename), button("Delete", remove));
}

let shown, timer;

async function refresh() {
  const projects = await (await request(PROJECTS)).json();
  const items = projects.map(item);
  // Redrawing takes the keyboard's place in the list away.
  const text = items.map((one) => one.textContent).join();
  if (text !== shown) byId("projects").replaceChildren(...items);
  shown = text;
  byId("recent").hidden = !projects.length;
  clearTimeout(timer);
  if (projects.some((project) => project.at_work)) timer = setTimeout(() => refresh().catch(refuse), AT_WORK_MS);
}

async function takeDrop(files) {
  showText(byId("refusal"), "");
  if (files.length === 1 && /\.zip$/i.test(files[0].name)) {
    if (!config.may_browse) throw new Error("A ZIP can be opened only on the computer that runs usvnet.");
    return open((await send(OPENED, files, copying))[0]);
  }
  if (files.some(({ name }) => /(^|\/)run\.json$/.test(name))) {
    throw new Error('That holds results of usvnet. To go on with them, use "Open a run or a ZIP".');
  }
  const [first] = recordingsAmong(files);
  const name = byId("name").value.trim() || first.name.split("/")[0].replace(/\.\w+$/, "");
  const project = await post(PROJECTS, { name });
  sessionStorage.setItem("copying-note", await copyRecordings(project.id, files, copying).finally(refresh));
  open(project);
}

byId("new-project").onsubmit = (event) => {
  event.preventDefault();
  post(PROJECTS, { name: byId("name").value }).then(open, refuse);
};
byId("open")?.addEventListener("click", async () => {
  const [path] = await pickPaths({
    title: "Open a run or a ZIP",
    folders: true,
    files: /\.zip$/i,
    whole: ["run", "project"],
  });
  if (!path) return;
  say("Opening…");
  post(OPENED, { path }).then(open, refuse);
});
const examples = [...byId("examples").querySelectorAll("button")];
for (const button of examples) {
  button.onclick = () => {
    for (const one of examples) one.disabled = true;
    say("Simulating the recordings…");
    post(EXAMPLES, { example: button.value })
      .then(open, refuse)
      .finally(() => examples.forEach((one) => (one.disabled = false)));
  };
}
onDrop(takeDrop, refuse);
addEventListener("pageshow", () => {
  say("");
  refresh().catch(refuse);
});
