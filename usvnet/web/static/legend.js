// Colouring the map's points by one column, with a key whose entries select their group.

import { shownName } from "./blind.js";
import { byId, config, element } from "./dom.js";
import { count } from "./format.js";
import { colours } from "./plot.js";
import { pixelOf } from "./scatter.js";
import { state } from "./state.js";

const MOST_ENTRIES = 200;
const UNNAMED = { cluster: "In no cluster", label: "No label", type: "No type", review: "Not reviewed" };
const UNNAMED_COLOUR = "#b9bec7";

const byName = new Intl.Collator("en", { numeric: true }).compare;
const isUnnamed = (value) => value === "" || value === -1;
const clusterName = ({ cluster, name }) => `Cluster ${cluster}${name && `: ${name}`}`;

export function colourBy(column, points, onPick) {
  const groups = new Map();
  for (const point of points) {
    const value = point[column];
    (groups.get(value) ?? groups.set(value, []).get(value)).push(point);
  }
  const shown = (value) => (column === "file" ? shownName(value) : value);
  // Types come in their scheme's order.
  const known = column === "type" ? state.types.names : [];
  const rank = (value) =>
    isUnnamed(value) ? known.length + 1 : known.includes(value) ? known.indexOf(value) : known.length;
  const order = (a, b) => rank(a) - rank(b) || byName(shown(a), shown(b));
  const entries = [...groups.keys()].sort(order).map((value, index) => {
    const members = groups.get(value);
    const named = config.palette.at((column === "cluster" ? value - 1 : index) % config.palette.length);
    const colour = isUnnamed(value)
      ? UNNAMED_COLOUR
      : column === "review" && value === "accepted"
        ? colours.green
        : named;
    const pixel = pixelOf(colour);
    for (const point of members) point.pixel = pixel;
    return {
      members,
      colour,
      name: isUnnamed(value) ? UNNAMED[column] : column === "cluster" ? clusterName(members[0]) : shown(value),
    };
  });
  byId("legend").replaceChildren(
    ...entries.slice(0, MOST_ENTRIES).map(({ members, colour, name }) => {
      const key = element("span", { className: "key dot" }, name);
      key.style.setProperty("--key", colour);
      const onclick = (event) => onPick(members, event.shiftKey);
      return element(
        "button",
        { onclick, title: name },
        key,
        element("span", { className: "muted" }, count(members.length)),
      );
    }),
  );
  if (entries.length > MOST_ENTRIES) {
    byId("legend").append(element("p", { className: "muted" }, `and ${count(entries.length - MOST_ENTRIES)} more`));
  }
}
