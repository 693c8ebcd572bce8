// Finding and making elements. Text goes in as text, so a file name or a label is never read as HTML.

export const config = JSON.parse(document.getElementById("config").textContent);

export const byId = (id) => document.getElementById(id);
export const all = (selector) => [...document.querySelectorAll(selector)];

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Show an element with this text, or hide it if there is none. */
export function showText(target, text) {
  target.textContent = text ?? "";
  target.hidden = !text;
}
