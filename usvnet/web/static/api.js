// Requests to the server. A refusal becomes an Error whose message is meant for the user.

import { config } from "./dom.js";

export const NO_SERVER = "usvnet does not answer. If it was stopped, start it again.";

export async function request(url, method = "GET", body = undefined) {
  const content = body && { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(url, { method, ...content }).catch(() => {
    throw new Error(NO_SERVER);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export function put(url, file, onProgress = () => {}) {
  // fetch does not report how much it has sent.
  return new Promise((resolve, reject) => {
    const sending = new XMLHttpRequest();
    sending.open("PUT", url);
    sending.upload.onprogress = (event) => onProgress(event.loaded);
    sending.onload = () =>
      sending.status < 300 ? resolve(JSON.parse(sending.responseText)) : reject(new Error(sending.responseText));
    sending.onerror = () => reject(new Error(`${file.name} could not be read or sent. ${NO_SERVER}`));
    sending.send(file);
  });
}

export const runUrl = (path, query = {}) => `/api/runs/${config.run_id}${path}?${new URLSearchParams(query)}`;

export const getFromRun = (path, query) => request(runUrl(path, query));
export const getJson = async (path, query) => (await getFromRun(path, query)).json();
export const postJson = async (path, body) => (await request(runUrl(path), "POST", body)).json();

/** Tables travel as one array per column. */
export function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, index) => {
    const row = {};
    for (const name of names) row[name] = columns[name][index];
    return row;
  });
}
