// The small spectrograms of the contact sheet. All have one scale, and those of a page come in one request.

import { request, runUrl } from "../api.js";
import { shownName } from "../blind.js";
import { config, element } from "../dom.js";
import { clamp, fixed, khz } from "../format.js";
import { MAGMA } from "../picture.js";
import { state } from "../state.js";

const { columns: COLUMNS, rows: ROWS, floor_byte: FLOOR_BYTE, no_sound: NO_SOUND } = config.thumbnails;
// The colours rise steeply over each picture's own noise, where the doubtful calls are, and then level off.
const LOWEST_DB = 2;
const STEEP_DB = 19;
const NO_SOUND_RGB = [74, 80, 92];
const MOST_KEPT = 600;
// Of a call that is too long to fit, the start is shown, after this share of the picture.
const LEAD_IN = 0.05;

export const scale = { span_s: null };
const known = new Map();

export function band() {
  const { low_khz, high_khz } = state.display;
  return [Math.max(Math.min(low_khz, high_khz - 10), 0), high_khz];
}

const startOf = (call) =>
  call.start_s - Math.max((scale.span_s - (call.end_s - call.start_s)) / 2, LEAD_IN * scale.span_s);
const keyOf = (call) => [state.run.version, call.file, call.channel, startOf(call), scale.span_s, band()].join();

export const describe = (call) =>
  [
    `${shownName(call.file)} at ${fixed(call.start_s, 3)} s`,
    `score ${fixed(call.score, 3)}`,
    `${fixed(call.duration_ms, 0)} ms`,
    `${khz(call.mean_freq_hz)} kHz`,
  ].join(" · ");

/** A picture, with a bar over the time of the call. */
export const makePicture = () =>
  element(
    "div",
    { className: "picture" },
    element("canvas", { width: COLUMNS, height: ROWS }),
    element("span", { className: "extent" }),
  );

function palette() {
  const { brightness_db, contrast_db } = state.display;
  return Uint32Array.from({ length: 256 }, (_, byte) => {
    const over_db = (byte - FLOOR_BYTE) * config.step_db + brightness_db - LOWEST_DB;
    const share = Math.tanh(over_db / Math.max(STEEP_DB - contrast_db / 2, 3));
    const [red, green, blue] = byte === NO_SOUND ? NO_SOUND_RGB : MAGMA[Math.round(255 * clamp(share, 0, 1))];
    return (255 << 24) | (blue << 16) | (green << 8) | red;
  });
}

function paint(picture, call, pixelOfByte) {
  const [canvas, extent] = picture.children;
  const bytes = known.get(keyOf(call));
  const image = new ImageData(COLUMNS, ROWS);
  const pixels = new Uint32Array(image.data.buffer);
  for (let index = 0; index < bytes?.length; index++) pixels[index] = pixelOfByte[bytes[index]];
  canvas.getContext("2d").putImageData(image, 0, 0);
  const [left, right] = [call.start_s, call.end_s].map((time_s) => (time_s - startOf(call)) / scale.span_s);
  Object.assign(extent.style, { left: `${100 * left}%`, right: `${100 * Math.max(1 - right, 0)}%` });
  picture.ariaBusy = !bytes;
  picture.dataset.note = bytes?.every((byte) => byte === NO_SOUND) ? "No audio" : right > 1 ? "goes on ›" : "";
}

async function fetchPictures(calls) {
  const keys = calls.map(keyOf);
  const [low_hz, high_hz] = band().map((edge) => 1000 * edge);
  const pieces = calls.map((call) => ({ file: call.file, channel: call.channel, start_s: startOf(call) }));
  const asked = { pieces, span_s: scale.span_s, low_hz, high_hz };
  const bytes = new Uint8Array(await (await request(runUrl("/sheet/pictures"), "POST", asked)).arrayBuffer());
  keys.forEach((key, index) => known.set(key, bytes.slice(index * COLUMNS * ROWS, (index + 1) * COLUMNS * ROWS)));
}

// What each picture is meant to show, which may change while its bytes are on their way.
const wanted = new WeakMap();

/** Show each call in the picture at the same place. */
export async function showPictures(pictures, calls) {
  const paintAll = () => {
    const pixelOfByte = palette();
    calls.forEach((call, place) => wanted.get(pictures[place]) === call && paint(pictures[place], call, pixelOfByte));
  };
  calls.forEach((call, place) => wanted.set(pictures[place], call));
  if (known.size > MOST_KEPT) known.clear();
  paintAll();
  const missing = calls.filter((call) => !known.has(keyOf(call)));
  if (!missing.length) return;
  await fetchPictures(missing);
  paintAll();
}
