// Downloads that may take a while, or be refused with a sentence.

import { request } from "../api.js";
import { element } from "../dom.js";
import { toast } from "../toast.js";

const KEPT_MS = 60_000;

export async function download(url, caution) {
  toast("Preparing the download…");
  const response = await request(url);
  const [, encoded, plain] = response.headers
    .get("Content-Disposition")
    .match(/filename\*=utf-8''(.+)|filename="(.+)"/);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: plain ?? decodeURIComponent(encoded) }).click();
  toast(`Downloaded. ${response.headers.get("X-Cautions") ?? caution}`);
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}
