// From an animal's dot in a figure to its calls. Each figure has one link, which moves to the dot that is meant.

import { rowsOf } from "../api.js";
import { config, element } from "../dom.js";
import { clamp } from "../format.js";

const REACH_PX = 14;

const label = element("div", { id: "dot-label", hidden: true });
document.body.append(label);

function callsUrl(dot, rows) {
  const title = [dot.animal, dot.group].filter(Boolean).join(", ");
  const recordings = JSON.stringify(dot.rows.flatMap((row) => rows[row]));
  return `/runs/${config.project_id}#${new URLSearchParams({ tab: "calls", title, recordings })}`;
}

/** From the lowest value up. */
function dotsOf({ group, measure, unit, dots }) {
  const each = rowsOf(dots).map((dot) => ({ ...dot, group, text: `${measure}: ${dot.value} ${unit}`.trim() }));
  return each.sort((one, other) => other.y - one.y);
}

function addDots(picture, groups, rows) {
  const dots = groups.flat();
  const link = element("a", { className: "dot" });
  const frame = element("div", { className: "dots" });
  picture.replaceWith(frame);
  frame.append(picture, link);
  let current;

  function choose(dot) {
    current = dot;
    link.href = callsUrl(dot, rows);
    link.ariaLabel = `Calls of ${dot.animal}, ${dot.group}. ${dot.text}`;
    Object.assign(link.style, { left: `${100 * dot.x}%`, top: `${100 * dot.y}%` });
  }

  function explain(hint) {
    label.textContent = [current.animal, current.group, current.text, hint].filter(Boolean).join("\n");
    label.hidden = false;
    const { right, top } = link.getBoundingClientRect();
    label.style.left = `${Math.min(right + 8, innerWidth - label.offsetWidth - 8)}px`;
    label.style.top = `${Math.max(top - label.offsetHeight, 0)}px`;
  }

  function pointAt({ clientX, clientY }) {
    const { left, top, width, height } = picture.getBoundingClientRect();
    const distance = (dot) => Math.hypot(left + dot.x * width - clientX, top + dot.y * height - clientY);
    const nearest = dots.reduce((best, dot) => (distance(dot) < distance(best) ? dot : best));
    label.hidden = true;
    if (!frame.classList.toggle("near", distance(nearest) <= REACH_PX)) return false;
    choose(nearest);
    explain("Click for its calls");
    return true;
  }

  const explainKeys = () => explain("Enter: its calls. Arrows: other animals");
  frame.onpointermove = pointAt;
  frame.onpointerleave = link.onblur = () => {
    frame.classList.remove("near");
    label.hidden = true;
  };
  picture.onclick = (event) => pointAt(event) && link.click();
  link.onfocus = () => requestAnimationFrame(() => link.matches(":focus-visible") && explainKeys());
  link.onkeydown = (event) => {
    const [across, up] =
      { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key] ?? [];
    if (across === undefined || event.altKey) return;
    event.preventDefault();
    const index = groups.findIndex((own) => own.includes(current));
    const group = groups[clamp(index + across, 0, groups.length - 1)];
    choose(group[clamp(groups[index].indexOf(current) + up, 0, group.length - 1)]);
    link.scrollIntoView({ block: "nearest" });
    explainKeys();
  };
  choose(groups[0][0]);
}

/** The second argument is the study's details/dots.json. */
export function linkDots(report, { figures, rows }) {
  for (const picture of report.querySelectorAll("img[data-figure]")) {
    const groups = figures[picture.dataset.figure];
    if (groups?.length)
      addDots(
        picture,
        groups.map(dotsOf).sort((one, other) => one[0].x - other[0].x),
        rows,
      );
  }
  const hint = element(
    "p",
    { className: "quiet" },
    "Click an animal's dot to see its calls. By keyboard: Tab to a figure, the arrows to an animal, and Enter.",
  );
  report.querySelector(".dots")?.closest(".plots").before(hint);
}
