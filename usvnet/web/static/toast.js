// A passing message at the foot of the page.

import { byId, showText } from "./dom.js";

let timer;

export function toast(message, isError = false) {
  const box = byId("toast");
  showText(box, message);
  box.classList.toggle("error", isError);
  clearTimeout(timer);
  timer = setTimeout(() => showText(box, ""), isError ? 9000 : 2500);
}

export const complain = (error) => toast(error.message, true);
