// What every page of a project shares: its requests, its jobs, and how commands and questions look.

import { request } from "../api.js";
import { config, element } from "../dom.js";
import { complain, toast } from "../toast.js";

const AT_WORK_MS = 500;
const AT_REST_MS = 4000;

export const projectUrl = (path) => `/api/projects/${config.project_id}${path}`;
export const ask = async (method, path, body) => (await request(projectUrl(path), method, body)).json();
export const isUnderWay = (job) => job.state === "waiting" || job.state === "running";

const listeners = [];
const lossListeners = [];
let jobs, timer;
let nAsked = 0;

/** The listener gets the project's jobs, oldest first: as soon as they are known, and whenever they change. */
export function watchJobs(listener, onNoServer) {
  listeners.push(listener);
  if (onNoServer) lossListeners.push(onNoServer);
  if (jobs) listener(jobs);
  else if (!nAsked) refreshJobs();
}

export async function refreshJobs() {
  const mine = ++nAsked;
  let now;
  try {
    now = await ask("GET", "/jobs");
  } catch (error) {
    lossListeners.forEach((listener) => listener(error));
  }
  if (mine !== nAsked) return;
  clearTimeout(timer);
  timer = setTimeout(refreshJobs, now?.some(isUnderWay) ? AT_WORK_MS : AT_REST_MS);
  const hasChanged = JSON.stringify(now) !== JSON.stringify(jobs);
  jobs = now;
  if (now && hasChanged) listeners.forEach((listener) => listener(now));
}

/** Runs `work` once at a time. Calls that come meanwhile become one more run, so the last one always counts. */
export function latestOnly(work, onError) {
  let running = null;
  let isDue = false;
  async function run() {
    while (isDue) {
      isDue = false;
      await work().catch(onError);
    }
    running = null;
  }
  return () => {
    isDue = true;
    return (running ??= run());
  };
}

export function commandBox(text) {
  const code = element("code", {}, text);
  const copy = element("button", { type: "button", ariaLabel: "Copy the command" }, "Copy");
  copy.onclick = () => {
    getSelection().selectAllChildren(code);
    // Pages from another machine have no clipboard. The selected text can then be copied by hand.
    navigator.clipboard?.writeText(text).then(() => toast("Copied the command"), complain);
  };
  return element("div", { className: "command" }, code, copy);
}

/** A dialog that is removed when it closes. Resolves to the value of the button that closed it, or "". */
export function showDialog(dialog) {
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue);
    };
  });
}

/** Whether the user agrees. Enter and Escape both decline. */
export async function agrees(question, explanation, action) {
  const buttons = element(
    "form",
    { method: "dialog", className: "toolbar answers" },
    element("button", { autofocus: true }, "Cancel"),
    element("button", { className: "reject", value: "yes" }, action),
  );
  const text = [element("h2", {}, question), element("p", {}, explanation)];
  return (
    (await showDialog(element("dialog", { className: "question", ariaLabel: question }, ...text, buttons))) === "yes"
  );
}
