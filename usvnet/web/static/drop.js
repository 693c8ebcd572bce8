// The page that takes recordings and shows how their analysis is going.

import { put, request } from "./api.js";
import { all, byId, element, showText } from "./dom.js";
import { counted } from "./format.js";
import { chosenFiles, onDrop, recordingsAmong } from "./project/dropping.js";

const UPLOADS = "/api/uploads";
const STAGES = { receiving: "Copying", waiting: "Waiting for its turn", analysing: "Finding calls" };
const POLL_MS = 120;

// The share sent of each upload begun in this tab.
const sent = new Map();
const items = new Map();
let awaited, pollTimer;

const refuse = (error) => showText(byId("refusal"), error.message);

async function upload(files) {
  if (!files.length) return;
  showText(byId("refusal"), "");
  const response = await request(UPLOADS, "POST", {
    files: files.map(({ file, name }) => ({
      name: file.name,
      size: file.size,
      folder: name.slice(0, -file.name.length),
    })),
    preset: document.querySelector("[name=preset]:checked").value,
    method: byId("method").value,
    channel: byId("channel").valueAsNumber,
    time_expansion: byId("time-expansion").valueAsNumber,
  });
  const { id } = await response.json();
  const total = files.reduce((sum, { file }) => sum + file.size, 1);
  let done = 0;
  awaited = id;
  sent.set(id, 0);
  refresh();
  try {
    for (const [index, { file }] of files.entries()) {
      await put(`${UPLOADS}/${id}/${index}`, file, (bytes) => sent.set(id, (done + bytes) / total));
      done += file.size;
    }
  } catch (error) {
    if (!sent.has(id)) return;
    await request(`${UPLOADS}/${id}`, "DELETE");
    throw error;
  } finally {
    sent.delete(id);
  }
}

function newItem({ id, name }) {
  const parts = {
    stage: element("div", { className: "muted" }),
    errors: element("div"),
    bar: element("progress"),
    open: element("a", { className: "button primary", href: `/runs/${id}` }, "Open"),
    remove: element("button"),
  };
  parts.remove.onclick = () => {
    sent.delete(id);
    request(`${UPLOADS}/${id}`, "DELETE").then(refresh, refuse);
  };
  const text = element("div", {}, element("strong", {}, name), parts.stage, parts.errors);
  parts.item = element("li", { className: "card" }, text, parts.bar, parts.open, parts.remove);
  byId("uploads").prepend(parts.item);
  items.set(id, parts);
  return parts;
}

function show(upload) {
  const { stage, errors, bar, open, remove } = items.get(upload.id) ?? newItem(upload);
  const share = sent.get(upload.id) ?? upload.progress;
  const isUnderWay = upload.state in STAGES;
  const outcome = upload.n_calls === null ? "Not analysed" : counted(upload.n_calls, "call");
  const fate = upload.is_corrected ? "corrected, and kept" : `deleted in ${Math.ceil(upload.seconds_left / 60)} min`;
  stage.textContent = isUnderWay
    ? `${STAGES[upload.state]}${share ? `: ${Math.round(100 * share)}%` : "…"}`
    : `${outcome} · ${upload.preset} preset · ${fate}`;
  bar.hidden = !isUnderWay;
  if (share) bar.value = share;
  else bar.removeAttribute("value");
  open.hidden = upload.n_calls === null;
  remove.textContent = isUnderWay ? "Cancel" : upload.is_corrected ? "Move to projects" : "Delete";
  if (!errors.children.length) {
    errors.append(...upload.errors.map((error) => element("p", { className: "notice error", role: "alert" }, error)));
  }
}

async function refresh() {
  let uploads;
  try {
    uploads = await (await request(UPLOADS)).json();
  } catch (error) {
    return refuse(error);
  }
  for (const [id, { item }] of items) {
    if (!uploads.some((upload) => upload.id === id)) item.remove();
  }
  uploads.forEach(show);
  const ready = uploads.find((upload) => upload.id === awaited && upload.n_calls !== null);
  if (ready && !sent.size) {
    awaited = undefined;
    location.href = `/runs/${ready.id}`;
  }
  clearTimeout(pollTimer);
  pollTimer = setTimeout(refresh, uploads.some((upload) => upload.state in STAGES) ? POLL_MS : 30_000);
}

byId("files").onchange = ({ target }) => {
  upload(chosenFiles(target)).catch(refuse);
  target.value = "";
};
// A single file is tried whatever its name. In a folder, only recordings are.
onDrop((files) => upload(files.some(({ name }) => name.includes("/")) ? recordingsAmong(files) : files), refuse);
addEventListener("beforeunload", (event) => sent.size && event.preventDefault());
addEventListener("pageshow", refresh);
for (const preset of all("[name=preset]")) {
  if (preset.value === localStorage.getItem("preset")) preset.checked = true;
  preset.onchange = () => localStorage.setItem("preset", preset.value);
}
