// Every command with its keys. Buttons name one in `data-command`, and the help lists them.

import { isSaving } from "./corrections.js";
import { all, byId, element } from "./dom.js";
import { judge, labelling, merge, redo, toggleTool, undo } from "./editing.js";
import * as gallery from "./gallery.js";
import { markAtCursor, moveToolCursor } from "./key-editing.js";
import { stop, togglePlay } from "./player.js";
import { predict } from "./predictions.js";
import { step } from "./queue.js";
import { chooseRecording } from "./recording-chooser.js";
import { fileNamed, isAnalysed, openFile } from "./recordings.js";
import * as onSheet from "./sheet/actions.js";
import { stepSpan } from "./sheet/grid.js";
import { rejectByLimit } from "./sheet/limit.js";
import { hasPage, select, turn } from "./sheet/pages.js";
import { currentCall, on, showsRecording, state, update } from "./state.js";
import { complain } from "./toast.js";
import { stepType } from "./types.js";
import { isInView, pan, show, span, zoom } from "./view.js";

const hasPicture = () => showsRecording() && isAnalysed(state.file);
const inReview = () => state.tab === "review" && isAnalysed(state.file);
const hasCall = () => inReview() && state.selection.length > 0;
const inTypes = () => state.tab === "types";
const hasTile = () => inTypes() && gallery.hasChoice();
const inSheet = () => state.tab === "calls";
const hasThumbs = () => inSheet() && onSheet.hasCalls();
const hasChosenThumbs = () => inSheet() && onSheet.hasChoice();
const hasTool = () => inReview() && state.tool !== null;
const fileBeside = (direction) =>
  state.run.files[state.run.files.findIndex((file) => file.file === state.file.file) + direction];

function zoomBy(factor) {
  const call = currentCall();
  const middle_s = call && (call.start_s + call.end_s) / 2;
  zoom(factor, call && isInView(middle_s) ? middle_s : state.view.start_s + span() / 2);
}

async function findFile() {
  const name = await chooseRecording();
  if (name) await openFile(fileNamed(name));
}

const stepHistory = (action, usually) => () => (inSheet() ? onSheet.stepHistory(action) : usually());

function cancel() {
  stop();
  update({ tool: null, draft: null, cursor_s: null });
}

// The keys, what it does, when it can be used, and how. Those that correct calls do not repeat while a key is held.
const command = (keys, title, isReady, run, repeats = false) => ({ keys, title, isReady, run, repeats });
const commands = {
  next: command(["→", "J", "↓"], "Next call", hasPicture, () => step(1), true),
  previous: command(["←", "K", "↑"], "Previous call", hasPicture, () => step(-1), true),
  accept: command(["A"], "Accept, and go on", hasCall, () => judge("accept")),
  reject: command(["R", "Delete"], "Reject, and go on", hasCall, () => judge("reject")),
  label: command(["L"], "Type a label", hasCall, () => byId("call-label").select()),
  predict: command(
    ["P"],
    "Predict every call's type from my labels",
    () => true,
    () => predict(null),
  ),
  split: command(["S"], "Split a call where you then click", inReview, () => toggleTool("split")),
  merge: command(["M"], "Merge with the next call, or those selected", hasCall, merge),
  add: command(["N"], "Add a missed call by drawing a box", inReview, () => toggleTool("add")),
  undo: command(["Z", "Ctrl+Z"], "Undo", () => state.run.can_undo || isSaving(), stepHistory("undo", undo)),
  redo: command(
    ["Y", "Ctrl+Y", "Ctrl+Shift+Z"],
    "Redo",
    () => state.run.can_redo || isSaving(),
    stepHistory("redo", redo),
  ),
  play: command(["Space"], "Play or stop", hasPicture, togglePlay),
  zoomIn: command(["+", "="], "Zoom in", hasPicture, () => zoomBy(0.5), true),
  zoomOut: command(["-"], "Zoom out", hasPicture, () => zoomBy(2), true),
  showAll: command(["F"], "Show the whole recording", hasPicture, () => show(0, state.file.duration_s)),
  later: command(["Shift+→"], "Next screenful", hasPicture, () => pan(0.9 * span()), true),
  earlier: command(["Shift+←"], "Previous screenful", hasPicture, () => pan(-0.9 * span()), true),
  contours: command(
    ["C"],
    "Show or hide contours",
    () => inReview() || inTypes(),
    () => update({ display: { ...state.display, contours: !state.display.contours } }),
  ),
  nextFile: command(
    ["]"],
    "Next recording",
    () => showsRecording() && fileBeside(1),
    () => openFile(fileBeside(1)),
  ),
  previousFile: command(
    ["["],
    "Previous recording",
    () => showsRecording() && fileBeside(-1),
    () => openFile(fileBeside(-1)),
  ),
  findFile: command(["/"], "Find a recording by name", showsRecording, findFile),
  backToSheet: command(["B"], "To the contact sheet", showsRecording, () => update({ tab: "calls", tool: null })),
  cancel: command(["Escape"], "Cancel", hasPicture, cancel),
  help: command(["?"], "This help", () => true, showHelp),
};
// In the Types tab, these have the keys first.
const tileCommands = {
  nextTile: command(["→", "J"], "Next call", inTypes, () => gallery.step(1), true),
  previousTile: command(["←", "K"], "Previous call", inTypes, () => gallery.step(-1), true),
  tileBelow: command(["↓"], "The call below", inTypes, () => gallery.stepRow(1), true),
  tileAbove: command(["↑"], "The call above", inTypes, () => gallery.stepRow(-1), true),
  confirmTile: command(["A"], "This type is right: make it the label, and go on", hasTile, gallery.confirm),
  confirmPage: command(["Shift+Enter"], "Confirm the rest of this page, and go on", hasTile, gallery.confirmPage),
  labelTile: command(["L"], "Type a label", hasTile, () => byId("tile-label").select()),
  rejectTile: command(["R", "Delete"], "Not a call: reject it, and go on", hasTile, gallery.reject),
  openTile: command(["Enter"], "Show the call in Review", hasTile, gallery.open),
  nextPage: command(
    ["PageDown"],
    "Next page",
    () => inTypes() && gallery.hasPage(1),
    () => gallery.turn(1),
  ),
  previousPage: command(
    ["PageUp"],
    "Previous page",
    () => inTypes() && gallery.hasPage(-1),
    () => gallery.turn(-1),
  ),
  nextType: command(["]"], "Next type", inTypes, () => stepType(1)),
  previousType: command(["["], "Previous type", inTypes, () => stepType(-1)),
};
const thumbMoves = Object.fromEntries(
  Object.entries({ "→": [1, 0], "←": [-1, 0], "↓": [0, 1], "↑": [0, -1] }).flatMap(([arrow, steps]) =>
    Object.entries({ "": "select", "Shift+": "extend", "Ctrl+": "pass" }).map(([prefix, how]) => [
      prefix + arrow,
      command([prefix + arrow], "", hasThumbs, () => onSheet.moveCursor(...steps, how), true),
    ]),
  ),
);
const sheetCommands = {
  ...thumbMoves,
  acceptThumbs: command(["A"], "Accept the selected calls", hasChosenThumbs, onSheet.accept),
  rejectThumbs: command(["R", "Delete"], "Reject the selected calls", hasChosenThumbs, onSheet.reject),
  labelThumbs: command(["L"], "Type a label for them", hasChosenThumbs, () => byId("sheet-label").select()),
  acceptRest: command(["Shift+Enter"], "Accept the rest of the page, and go on", hasThumbs, () =>
    onSheet.judgeRest("accept"),
  ),
  rejectRest: command(["Shift+Delete"], "Reject the rest of the page, and go on", hasThumbs, () =>
    onSheet.judgeRest("reject"),
  ),
  selectPage: command(["Ctrl+A"], "Select the whole page", hasThumbs, onSheet.selectPage),
  toggleThumb: command(["X", "Ctrl+Space"], "Add the call to the selection, or take it out", hasThumbs, () =>
    onSheet.toggle(),
  ),
  selectNone: command(["Escape"], "Select nothing", hasThumbs, () => select([])),
  playThumb: command(["Space"], "Hear the call", hasThumbs, onSheet.play),
  openThumb: command(["Enter"], "Show the call in Review; B comes back", hasThumbs, onSheet.open),
  nextSheet: command(
    ["PageDown", "]"],
    "Next page",
    () => inSheet() && hasPage(1),
    () => turn(1),
  ),
  previousSheet: command(
    ["PageUp", "["],
    "Previous page",
    () => inSheet() && hasPage(-1),
    () => turn(-1),
  ),
  shorterSpan: command(["+", "="], "Less time in each picture", hasThumbs, () => stepSpan(-1)),
  longerSpan: command(["-"], "More time in each picture", hasThumbs, () => stepSpan(1)),
  limit: command(["T"], "Reject by score, frequency or duration", inSheet, () => rejectByLimit()),
};
// While splitting or adding.
const toolCommands = {
  cursorLater: command(["→"], "", hasTool, () => moveToolCursor(1), true),
  cursorEarlier: command(["←"], "", hasTool, () => moveToolCursor(-1), true),
  cursorMuchLater: command(["Shift+→"], "", hasTool, () => moveToolCursor(10), true),
  cursorMuchEarlier: command(["Shift+←"], "", hasTool, () => moveToolCursor(-10), true),
  mark: command(["Enter"], "", hasTool, markAtCursor),
};
const named = { ...tileCommands, ...sheetCommands, ...commands };

/** Those that have the keys now, the first of two with one key winning. */
function keyedCommands() {
  const { undo, redo, predict, contours, help } = commands;
  if (inSheet()) return Object.values({ ...sheetCommands, undo, redo, help });
  if (inTypes()) return Object.values({ ...tileCommands, predict, contours, undo, redo, help });
  return Object.values(hasTool() ? { ...toolCommands, ...commands } : commands);
}

function showHelp() {
  const entryOf = ({ keys, title }) => [
    element("dt", {}, ...keys.slice(0, 2).map((key) => element("kbd", {}, key))),
    element("dd", {}, title),
  ];
  byId("keys").replaceChildren(
    ...keyedCommands()
      .filter(({ title }) => title)
      .flatMap(entryOf),
  );
  for (const part of all("[data-help]")) part.hidden = (part.dataset.help === "calls") !== inSheet();
  byId("help").showModal();
}

const KEY_NAMES = { ArrowRight: "→", ArrowLeft: "←", ArrowDown: "↓", ArrowUp: "↑", " ": "Space" };

let running = Promise.resolve();

/** In turn: a key pressed while the next recording loads is meant for the call that will then be selected. */
function run({ isReady, run }) {
  // But on the contact sheet, it would judge a page that nobody has seen.
  if (inSheet() && !isReady()) return;
  if (run === togglePlay) togglePlay()?.catch(complain);
  else running = running.then(() => isReady() && run()).catch(complain);
}

function keyName(event) {
  const name = KEY_NAMES[event.key] ?? (event.key.length === 1 ? event.key.toUpperCase() : event.key);
  // On many keyboards, digits and signs need Shift or AltGr themselves.
  const hasControl = (event.ctrlKey || event.metaKey) && !event.altKey;
  const hasShift = event.shiftKey && (hasControl || /^(Arrow|Enter|Delete)/.test(event.key));
  return `${hasControl ? "Ctrl+" : ""}${hasShift ? "Shift+" : ""}${name}`;
}

function labelCommand(label) {
  if (inSheet()) return command([], "", hasChosenThumbs, () => onSheet.relabel(label));
  if (inTypes()) return command([], "", hasTile, () => gallery.relabel(label));
  return command([], "", hasCall, () => judge("relabel", labelling(label)));
}

function onKey(event) {
  if (event.target.closest("input, select, textarea, dialog[open]")) return;
  if (event.altKey && /^(Arrow|[a-z]$)/.test(event.key)) return;
  const name = keyName(event);
  if ((name === "Space" || name === "Enter") && event.target.matches("button, summary, a")) return;
  // The Summary scrolls.
  if ("↓↑".includes(name) && state.tab === "summary") return;
  const label = /^[1-9]$/.test(name) && state.run.labels[name - 1];
  const found = label ? labelCommand(label) : keyedCommands().find(({ keys }) => keys.includes(name));
  if (!found) return;
  event.preventDefault();
  if (found.repeats || !event.repeat) run(found);
}

function showReadiness() {
  for (const button of all("[data-command]")) {
    const name = button.dataset.command;
    const isReady = Boolean(named[name].isReady());
    // Disabling a button would take the keyboard's focus from it.
    Object.assign(button, { disabled: !isReady && button !== document.activeElement, ariaDisabled: !isReady });
    if (name === "split" || name === "add") button.ariaPressed = state.tool === name;
    if (name === "contours") button.ariaPressed = state.display.contours;
  }
}

export function startCommands() {
  for (const button of all("[data-command]")) {
    const found = named[button.dataset.command];
    button.title = `${found.title} (${found.keys[0]})`;
    button.onclick = () => run(found);
  }
  addEventListener("keydown", onKey);
  // After the mouse has used a control, keys belong to the calls again. Someone on the Tab key keeps their place.
  let usesMouse = false;
  addEventListener("pointerdown", () => (usesMouse = true));
  addEventListener("keydown", (event) => (usesMouse &&= event.key !== "Tab"));
  addEventListener("click", ({ target }) => usesMouse && target.closest("button, summary, [type=range]")?.blur());
  addEventListener("change", ({ target }) => usesMouse && target.matches("select") && target.blur());
  on("run file tab selection tool display saving gallery sheet", showReadiness);
  addEventListener("focusout", () => setTimeout(showReadiness));
  on("playhead_s", () => {
    const isPlaying = state.playhead_s !== null;
    for (const button of all(`.play:not([aria-pressed="${isPlaying}"])`)) {
      Object.assign(button, { ariaPressed: isPlaying, textContent: isPlaying ? "Stop" : "Play" });
    }
  });
  showReadiness();
}
