// Files and whole folders from the user's computer, with the names that they have below what was dropped.

import { put, request } from "../api.js";

// As usvnet searches a folder. Copying anything else, such as the videos, would only take time.
const RECORDING = /(^|\/)(?!\._)[^/]*\.(wav|flac|uvd)$/i;
const HIDDEN_FOLDER = /(^|\/)(\.[^/]*|__MACOSX)\//;

let nSending = 0;
addEventListener("beforeunload", (event) => nSending && event.preventDefault());

export const isRecording = ({ name }) => RECORDING.test(name) && !HIDDEN_FOLDER.test(name);
export const chosenFiles = (input) =>
  [...input.files].map((file) => ({ file, name: file.webkitRelativePath || file.name }));

async function* filesUnder(entry) {
  if (entry.isFile) {
    yield { file: await new Promise((resolve, reject) => entry.file(resolve, reject)), name: entry.fullPath.slice(1) };
    return;
  }
  // A reader gives a folder's entries a hundred at a time.
  const reader = entry.createReader();
  for (let entries; (entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length;) {
    for (const child of entries) yield* filesUnder(child);
  }
}

async function droppedFiles(transfer) {
  // The browser takes the items away at the first await.
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const found = [];
  for (const [entry, file] of items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()])) {
    if (entry) for await (const one of filesUnder(entry)) found.push(one);
    else found.push({ file, name: file.name });
  }
  return found;
}

/** The whole window takes a drop: one that missed a box would make the browser leave the page. */
export function onDrop(take, onError) {
  const mark = (isOver) => document.body.classList.toggle("dragged-over", isOver);
  addEventListener("dragover", (event) => {
    event.preventDefault();
    mark(true);
  });
  addEventListener("dragleave", () => mark(false));
  addEventListener("drop", (event) => {
    event.preventDefault();
    mark(false);
    droppedFiles(event.dataTransfer)
      .then((files) => files.length && take(files))
      .catch(onError);
  });
}

const totalSize = (files) => files.reduce((sum, { file }) => sum + file.size, 0);

/** Sends each file to `url`, and gives the answers. `onProgress` gets the share sent. */
export async function send(url, files, onProgress = () => {}) {
  const [answers, total] = [[], totalSize(files) || 1];
  let done = 0;
  nSending++;
  try {
    for (const { file, name } of files) {
      const query = new URLSearchParams({ name, size: file.size });
      answers.push(await put(`${url}?${query}`, file, (bytes) => onProgress((done + bytes) / total)));
      done += file.size;
    }
  } finally {
    nSending--;
  }
  return answers;
}

export function recordingsAmong(files) {
  const recordings = files.filter(isRecording);
  if (!recordings.length)
    throw new Error(
      `${files[0].name}${files.length > 1 ? " and the others" : ""}: no recording here. usvnet reads WAV and FLAC.`,
    );
  return recordings;
}

/** Copies recordings into a project. Resolves to what the user should know of it, if anything. */
export async function copyRecordings(projectId, files, onProgress) {
  const [url, recordings] = [`/api/projects/${projectId}/dropped`, recordingsAmong(files)];
  await request(url, "POST", { size: totalSize(recordings) });
  const nRenamed = (await send(url, recordings, onProgress)).filter((answer) => answer.is_renamed).length;
  const nOthers = files.filter(({ name }) => !/(^|\/)\./.test(name)).length - recordings.length;
  return [
    nOthers > 0 && `${nOthers} file(s) that are not recordings were left out.`,
    nRenamed &&
      `${nRenamed} had the name of another recording, and got a number. To keep groups apart, drop their folders instead.`,
  ]
    .filter(Boolean)
    .join(" ");
}
