// A passing message at the foot of the page.

import { withoutNames } from "./blind.js";
import { byId, showText } from "./dom.js";

const NEWS_MS = 2500;
const READING_MS_PER_LETTER = 70;
const ERROR_MS = 9000;

let timer;
let errorAt = -Infinity;

export function toast(message, isError = false) {
  // The next quick correction must not sweep away the news that one was refused.
  if (isError) errorAt = performance.now();
  else if (performance.now() < errorAt + ERROR_MS / 2) return;
  const box = byId("toast");
  showText(box, withoutNames(message));
  box.classList.toggle("error", isError);
  clearTimeout(timer);
  const shown_ms = Math.max(isError ? ERROR_MS : NEWS_MS, READING_MS_PER_LETTER * message.length);
  timer = setTimeout(() => showText(box, ""), shown_ms);
}

export const complain = (error) => toast(error.message, true);
