// A dialog for choosing files or folders on the computer that runs usvnet, or sending them from this one.

import { request } from "../api.js";
import { config, element, showText } from "../dom.js";
import { counted } from "../format.js";
import { chosenFiles, isRecording, send } from "./dropping.js";
import { projectUrl, showDialog } from "./project.js";

const LAST_FOLDER = "last-folder";
const TAGS = { run: "usvnet run", project: "usvnet project" };

/**
 * Resolves to the chosen paths, or to none.
 *
 * `kind` names the project's folder for files that are sent; without it, nothing can be sent. `folders` lets the
 * folder on show be chosen, and `files` is false or a pattern for the names that can be. `whole` lists the kinds of
 * folder that are chosen rather than entered.
 */
export async function pickPaths({ title, kind, folders = false, multiple = false, files = /./, whole = [] }) {
  const place = element("input", { ariaLabel: "Folder", spellcheck: false });
  const up = element("button", { type: "button" }, "↑ Up");
  const roots = element("select", { ariaLabel: "Allowed folders", hidden: true });
  const list = element("ul", { className: "entries", ariaLabel: "Contents" });
  const [note, problem] = [
    element("p", { className: "muted" }),
    element("p", { className: "notice error", role: "alert", hidden: true }),
  ];
  const use = element("button", {
    type: "button",
    className: "primary",
    hidden: !config.may_browse || !(folders || multiple),
  });
  const cancel = element("button", { type: "button" }, "Cancel");
  const answers = element(
    "div",
    { className: "toolbar answers" },
    element("span", { className: "spacer" }),
    cancel,
    use,
  );
  const browser = element(
    "div",
    { className: "browser", hidden: !config.may_browse },
    element("div", { className: "toolbar" }, up, roots, place),
    list,
    note,
  );
  const dialog = element(
    "dialog",
    { className: "picker", ariaLabel: title },
    element("h2", {}, title),
    browser,
    problem,
    answers,
  );
  const ticked = new Set();
  let shown,
    chosen = [];

  const explain = (error) => showText(problem, error.message);
  const finish = (paths) => {
    chosen = paths;
    dialog.close();
  };

  function showUse() {
    use.textContent = ticked.size ? `Use ${counted(ticked.size, "file")}` : folders ? "Use this folder" : "Use";
    use.disabled = !ticked.size && !(folders && shown);
  }

  function row(entry) {
    const isFile = entry.kind === "file";
    const button = element(
      "button",
      { type: "button", className: entry.kind, tabIndex: -1 },
      element("span", {}, entry.name),
    );
    if (entry.kind in TAGS) button.append(element("small", {}, TAGS[entry.kind]));
    button.disabled = isFile && !(files && files.test(entry.name));
    button.onclick = () => {
      if (isFile && multiple) {
        button.ariaPressed = String(!ticked.delete(entry.path) && !!ticked.add(entry.path));
        showUse();
      } else if (isFile || whole.includes(entry.kind)) finish([entry.path]);
      else enter(entry.path).catch(explain);
    };
    return element("li", {}, button);
  }

  async function enter(path) {
    shown = await (await request(`/api/folders${path ? `?${new URLSearchParams({ path })}` : ""}`)).json();
    localStorage.setItem(LAST_FOLDER, shown.path);
    ticked.clear();
    showText(problem, "");
    place.value = shown.path;
    up.disabled = !shown.parent;
    roots.replaceChildren(
      element("option", { value: "" }, "Go to…"),
      ...shown.roots.map((root) => element("option", { value: root }, root)),
    );
    roots.hidden = shown.roots.length < 2;
    list.replaceChildren(...shown.entries.map(row));
    const nFolders = shown.entries.filter((entry) => entry.kind !== "file").length;
    const nRecordings = shown.entries.filter((entry) => entry.kind === "file" && isRecording(entry)).length;
    const others = shown.n_left_out ? `, and ${shown.n_left_out} more names that are not shown` : "";
    note.textContent = `${counted(nFolders, "folder")}${nRecordings ? `, ${counted(nRecordings, "recording")}` : ""}${others}`;
    showUse();
    const first = list.querySelector("button:enabled");
    if (first) first.tabIndex = 0;
    (first ?? (folders ? use : up)).focus();
  }

  // The list is one stop for Tab. Arrows and first letters move within it.
  list.onkeydown = (event) => {
    const buttons = [...list.querySelectorAll("button:enabled")];
    const at = buttons.indexOf(event.target);
    const begins = (button) =>
      /^\S$/.test(event.key) && button.textContent.toLowerCase().startsWith(event.key.toLowerCase());
    const moves = { ArrowDown: buttons[at + 1], ArrowUp: buttons[at - 1], Home: buttons[0], End: buttons.at(-1) };
    const next = moves[event.key] ?? [...buttons.slice(at + 1), ...buttons].find(begins);
    if (event.key === "Backspace") up.click();
    if (!next || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    [event.target.tabIndex, next.tabIndex] = [-1, 0];
    next.focus();
  };
  place.onkeydown = (event) => event.key === "Enter" && enter(place.value).catch(explain);
  up.onclick = () => enter(shown.parent).catch(explain);
  roots.onchange = () => enter(roots.value).catch(explain);
  // A path that was typed counts even without Enter.
  use.onclick = () => finish(ticked.size ? [...ticked] : [place.value]);
  cancel.onclick = () => finish([]);
  dialog.onkeydown = (event) => event.stopPropagation();

  if (kind) {
    const input = element("input", { type: "file", multiple, hidden: true });
    const upload = element(
      "button",
      { type: "button", onclick: () => input.click() },
      multiple ? "Upload files…" : "Upload a file…",
    );
    input.onchange = () =>
      send(projectUrl(`/files/${kind}`), chosenFiles(input)).then(
        (sent) => finish(sent.map(({ path }) => path)),
        explain,
      );
    answers.prepend(upload, input);
  }

  showUse();
  const closed = showDialog(dialog);
  if (config.may_browse) enter(localStorage.getItem(LAST_FOLDER)).catch(() => enter().catch(explain));
  await closed;
  return chosen;
}
