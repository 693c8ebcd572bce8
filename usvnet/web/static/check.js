// The Summary tab's card with the verdict of `usvnet check`.

import { getJson, runUrl } from "./api.js";
import { isBlind, withoutNames } from "./blind.js";
import { byId, config, element, showText } from "./dom.js";
import { count, fixed } from "./format.js";
import { on, state } from "./state.js";

const NOT_CHECKED = "Not checked. To test these calls without labels, run usvnet check on this run.";
const plain = (text) => withoutNames(text?.replaceAll("`", ""));
let latestRequest = 0;

/** A finding lists the first recordings by name, which are likely to be of one group. */
const withoutList = (finding) =>
  isBlind ? finding.replace(/(?<=^\S+ recordings?) \(.*\)(?=: )|, such as .*?(?=: )/, "") : finding;

function recordingText({ file, verdict, reason, limit_dbfs }) {
  const limit = limit_dbfs === null ? "" : ` Its detection limit is ${fixed(limit_dbfs, 0)} dB full scale.`;
  return `${file}: ${verdict}.${limit} ${reason}`;
}

function doubtfulText({ doubtful_s, n_doubtful }) {
  const more = n_doubtful > doubtful_s.length ? `, and ${count(n_doubtful - doubtful_s.length)} more` : "";
  return n_doubtful ? `Calls to look at: ${doubtful_s.map((time) => `${fixed(time, 2)} s`).join(", ")}${more}.` : "";
}

async function showCheck() {
  if (state.tab !== "summary" || !state.file) return;
  const request = ++latestRequest;
  const check = await getJson("/check", { file: state.file.file }).catch((error) => ({ headline: error.message }));
  if (request !== latestRequest) return;
  byId("check-card").hidden = !check && config.is_upload;
  byId("check-card").classList.toggle("doubtful", Boolean(check?.is_doubtful));
  showText(byId("check-headline"), (check?.outdated ? "(Outdated.) " : "") + plain(check?.headline ?? NOT_CHECKED));
  byId("check-details").hidden = !check?.findings;
  if (!check?.findings) return;
  const own = check.recording ? [recordingText(check.recording), doubtfulText(check.recording)] : [];
  const sentences = [check.outdated, ...check.findings.map(withoutList), ...own].filter(Boolean);
  byId("check-findings").replaceChildren(...sentences.map((text) => element("li", {}, plain(text))));
  // The picture has the recordings' names in it.
  byId("check-picture").parentElement.hidden = isBlind;
  if (isBlind) return;
  byId("check-caption").textContent = byId("check-picture").alt = check.caption;
  byId("check-picture").src = runUrl("/check/picture", { version: check.version });
}

on("run file tab corrected caughtUp", showCheck);
