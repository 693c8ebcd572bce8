// The controls above the tabs: recording, channel, whether all is saved, and downloads.

import { getFromRun } from "./api.js";
import { isSaving, whenSaved } from "./corrections.js";
import { all, byId, config, element } from "./dom.js";
import { counted } from "./format.js";
import { isAnalysed, openFile } from "./recordings.js";
import { currentCall, on, state, update } from "./state.js";
import { complain, toast } from "./toast.js";

const [filePicker, channelPicker] = ["file", "channel"].map(byId);

function showFiles() {
  const { files } = state.run;
  files.forEach((file, index) => {
    const text = `${file.file} (${isAnalysed(file) ? counted(file.n_calls, "call") : "failed"})`;
    const option = filePicker.children[index] ?? filePicker.appendChild(new Option());
    if (option.textContent !== text) option.textContent = text;
  });
  filePicker.length = files.length;
  filePicker.selectedIndex = files.findIndex((file) => file.file === state.file?.file);
}

function showChannels() {
  const channels = state.file.channels ?? 1;
  const numbered = Array.from({ length: channels }, (_, index) => new Option(`Channel ${index + 1}`));
  channelPicker.replaceChildren(new Option(), ...numbered);
  channelPicker.hidden = channels < 2;
}

// The first choice shows each call on the channel where it was measured.
function followChannel() {
  const channel = channelPicker.selectedIndex || (currentCall()?.channel ?? state.channel);
  channelPicker.options[0].textContent = `Call's channel${channelPicker.selectedIndex ? "" : ` (${channel})`}`;
  if (channel !== state.channel) update({ channel });
}

function showSaved() {
  const until = new Date(1000 * state.run.deleted_at).toLocaleTimeString([], { timeStyle: "short" });
  const atRest = state.run.deleted_at ? `Kept until ${until}` : state.run.can_undo ? "Corrections saved" : "";
  byId("saved").textContent = isSaving() ? "Saving…" : atRest;
}

async function download(format) {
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
on("run file", showFiles);
on("file", showChannels);
on("selection", followChannel);
on("run saving", showSaved);
