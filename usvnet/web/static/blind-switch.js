// Entering and leaving blind mode, and asking before anything that would show the names.

import { postJson } from "./api.js";
import { isBlind, reopen } from "./blind.js";
import { whenSaved } from "./corrections.js";
import { byId } from "./dom.js";
import { agrees } from "./project/project.js";
import { complain } from "./toast.js";

export const mayShowNames = async (what, answer) =>
  !isBlind || agrees("This would show the names", `${what} Blind mode stays on here.`, answer);

async function toggle() {
  const question = isBlind
    ? ["Leave blind mode?", "You will see which recording is which, and cannot unsee it.", "Show the names"]
    : [
        "Review blind?",
        "Recordings get code names and a random order, on every tab of this page. It stays so, also after a restart, until you leave blind mode.",
        "Hide the names",
      ];
  if (!(await agrees(...question))) return;
  await whenSaved();
  await postJson("/blind", { is_blind: !isBlind });
  reopen();
}

async function askForHistory(event) {
  event.stopPropagation();
  if (await mayShowNames("The commands name files and groups.", "Show the history")) event.target.onclick();
}

async function askFirst(event) {
  if (event.target.id === "job-history" && event.type === "click") return askForHistory(event);
  const link = event.target.closest("a[href]");
  if (!link || link.pathname === location.pathname || event.button > 1) return;
  event.preventDefault();
  if (await mayShowNames("Other pages show the recordings' names and groups.", "Go there")) location.assign(link.href);
}

byId("blind").onclick = () => toggle().catch(complain);
if (isBlind) for (const name of ["click", "auxclick"]) addEventListener(name, askFirst, { capture: true });
