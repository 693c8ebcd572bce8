// The controls above the tabs: recording, channel, whether all is saved, and downloads.

import { getFromRun } from "./api.js";
import { mayShowNames } from "./blind-switch.js";
import { shownName } from "./blind.js";
import { isSaving, whenSaved } from "./corrections.js";
import { all, byId, config, element } from "./dom.js";
import { callCount, openFile } from "./recordings.js";
import { currentCall, on, showsRecording, state, update } from "./state.js";
import { complain, toast } from "./toast.js";

const [filePicker, channelPicker] = ["file", "channel"].map(byId);

function showFiles() {
  const { files } = state.run;
  const options = [...filePicker.options];
  files.forEach((file, index) => {
    const text = `${shownName(file.file)} (${callCount(file)})`;
    const option = options[index] ?? filePicker.appendChild(new Option());
    if (option.textContent !== text) option.textContent = text;
  });
  filePicker.length = files.length;
  filePicker.selectedIndex = files.findIndex((file) => file.file === state.file?.file);
}

function showChannels() {
  const channels = state.file.channels ?? 1;
  const numbered = Array.from({ length: channels }, (_, index) => new Option(`Channel ${index + 1}`));
  channelPicker.replaceChildren(new Option(), ...numbered);
}

// The first choice shows each call on the channel where it was measured.
function followChannel() {
  const channel = channelPicker.selectedIndex || (currentCall()?.channel ?? state.channel);
  channelPicker.options[0].textContent = `Call's channel${channelPicker.selectedIndex ? "" : ` (${channel})`}`;
  if (channel !== state.channel) update({ channel });
}

function showSaved() {
  const until = new Date(1000 * state.run.deleted_at).toLocaleTimeString([], { timeStyle: "short" });
  const atRest = state.run.deleted_at ? `Kept until ${until}` : state.run.can_undo ? "Saved" : "";
  byId("saved").textContent = isSaving() ? "Saving…" : atRest;
}

async function download(format) {
  if (!(await mayShowNames("Downloads hold the recordings' names.", "Download"))) return;
  toast("Preparing the download…");
  await whenSaved();
  const response = await getFromRun("/download", { format });
  const [, encoded, plain] = response.headers
    .get("Content-Disposition")
    .match(/filename\*=utf-8''(.+)|filename="(.+)"/);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: plain ?? decodeURIComponent(encoded) }).click();
  toast(`Downloaded. ${response.headers.get("X-Cautions")}`);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

filePicker.onchange = () => openFile(state.run.files[filePicker.selectedIndex]).catch(complain);
channelPicker.onchange = followChannel;
for (const button of all("[data-format]")) {
  button.onclick = () => {
    byId("downloads").open = false;
    download(button.dataset.format).catch(complain);
  };
}
addEventListener("pointerdown", ({ target }) => all(".menu").forEach((menu) => (menu.open &&= menu.contains(target))));
addEventListener("keydown", ({ key, target }) => {
  const menu = key === "Escape" && target.closest(".menu[open]");
  if (!menu) return;
  menu.open = false;
  menu.firstElementChild.focus();
});
addEventListener("focusin", ({ target }) =>
  all(".menu").forEach((menu) => (menu.open &&= menu.contains(target) || target.contains(menu))),
);
on("run file", showFiles);
on("file", showChannels);
on("file tab", () => (channelPicker.hidden = !showsRecording() || !(state.file?.channels > 1)));
on("selection", followChannel);
on("run saving", showSaved);
