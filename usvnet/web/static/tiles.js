// Spectrogram tiles from the server. Asking for one that is not here yet fetches it, and "tiles" is emitted on arrival.

import { getFromRun, getJson } from "./api.js";
import { emit } from "./state.js";

const MOST_TILES = 800;
const MOST_REQUESTS = 4;
const RETRY_MS = 5000;
const UNFINISHED_MS = 1000;

const sources = new Map();
const tiles = new Map();
const fetching = new Set();

// No queue: what is still on screen is asked for again when the next answer has it redrawn.
async function load(source, key, fetchIt) {
  if (fetching.has(key) || fetching.size >= MOST_REQUESTS || performance.now() < source.retryAt) return;
  fetching.add(key);
  try {
    await fetchIt();
    source.error = null;
  } catch (error) {
    Object.assign(source, { error: error.message, retryAt: performance.now() + RETRY_MS });
  }
  fetching.delete(key);
  emit("tiles");
}

/** One channel of one recording. `scale` says what its bytes and rows stand for, once known. */
export function sourceOf(file, channel) {
  const key = `${channel}/${file}`;
  if (!sources.has(key)) sources.set(key, { key, query: { file, channel }, scale: null, error: null, retryAt: 0 });
  const source = sources.get(key);
  if (!source.scale) load(source, key, async () => (source.scale = await getJson("/spectrogram", source.query)));
  return source;
}

const tileKey = (source, level, index) => `${level}:${index}:${source.key}`;

export const knownTile = (source, level, index) => tiles.get(tileKey(source, level, index));

export function wantTile(source, level, index) {
  const key = tileKey(source, level, index);
  const tile = tiles.get(key);
  if (tile) {
    // A Map keeps its order, so the least recently used come first.
    tiles.delete(key);
    tiles.set(key, tile);
  }
  if (tile && !tile.isStale) return;
  load(source, key, async () => {
    const response = await getFromRun("/tile", { ...source.query, level, index });
    const fresh = { bytes: new Uint8Array(await response.arrayBuffer()), done: Number(response.headers.get("X-Done")) };
    tiles.set(key, fresh);
    if (tiles.size > MOST_TILES) tiles.delete(tiles.keys().next().value);
    if (fresh.done < 1) {
      setTimeout(() => {
        fresh.isStale = true;
        emit("tiles");
      }, UNFINISHED_MS);
    }
  });
}

export function forgetTiles() {
  sources.clear();
  tiles.clear();
  emit("tiles");
}
