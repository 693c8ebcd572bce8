// The map's calls, which come packed as `call_map.py` describes. Half a million are too many to make whole objects of.

import { getFromRun } from "./api.js";

const ARRAYS = { float64: Float64Array, float32: Float32Array, uint8: Uint8Array, uint32: Uint32Array };
const parsed = (bytes) => JSON.parse(new TextDecoder().decode(bytes));

/** A point has `x`, `y` and `pixel`, and looks up the call's other columns when asked. */
function pointsOf({ n_calls, columns }, buffer, start) {
  class Point {
    constructor(row, x, y) {
      this.row = row;
      this.x = x;
      this.y = y;
      this.pixel = 0;
    }
  }
  const arrays = {};
  for (const [name, { type, offset, values }] of Object.entries(columns)) {
    if (type === "json") continue;
    const array = (arrays[name] = new ARRAYS[type](buffer, start + offset, n_calls));
    if (name === "x" || name === "y") continue;
    Object.defineProperty(Point.prototype, name, {
      get() {
        return values ? values[array[this.row]] : array[this.row];
      },
    });
  }
  let ids;
  Object.defineProperty(Point.prototype, "call_id", {
    get() {
      ids ??= parsed(new Uint8Array(buffer, start + columns.call_id.offset)).call_id;
      return ids[this.row];
    },
  });
  return Array.from(arrays.x, (x, row) => new Point(row, x, arrays.y[row]));
}

/** With `points`, if the run has a map. */
export async function fetchMap() {
  const response = await getFromRun("/map", { packed: true });
  if (response.headers.get("Content-Type") === "application/json") return response.json();
  const buffer = await response.arrayBuffer();
  const start = new Uint8Array(buffer).indexOf("\n".charCodeAt(0)) + 1;
  const map = parsed(new Uint8Array(buffer, 0, start));
  return { ...map, points: pointsOf(map, buffer, start) };
}
