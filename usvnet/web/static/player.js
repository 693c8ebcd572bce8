// Playing the recording slowed down, with a cursor that follows.

import { getFromRun } from "./api.js";
import { config, element } from "./dom.js";
import { on, state, update } from "./state.js";
import { isInView, show, span } from "./view.js";

const MARGIN_S = 0.01;

const audio = element("audio");
document.body.append(audio);
// Whatever began playing last. Anything else that is still loading or following gives up.
let playing = null;

export function stop() {
  if (!playing) return;
  playing = null;
  audio.pause();
  update({ playhead_s: null });
}

/** False if something else was played or stopped meanwhile. */
async function start(mine, query, onEnd) {
  try {
    const response = await getFromRun("/sound", query);
    const sound = await response.blob();
    if (playing !== mine) return false;
    URL.revokeObjectURL(audio.src);
    audio.src = URL.createObjectURL(sound);
    audio.onended = onEnd;
    await audio.play();
    return true;
  } catch (error) {
    if (playing !== mine) return false;
    stop();
    throw error;
  }
}

/** A call of any recording, with no cursor. */
export async function playCall({ file, channel, start_s, end_s }) {
  stop();
  const from_s = Math.max(start_s - MARGIN_S, 0);
  const to_s = Math.min(end_s + MARGIN_S, from_s + config.longest_sound_s);
  await start((playing = {}), { file, channel, start_s: from_s, end_s: to_s, slowdown: state.display.slowdown }, stop);
}

async function play(start_s, end_s) {
  const { file, channel, display } = state;
  const { slowdown } = display;
  const stop_s = Math.min(end_s, start_s + config.longest_sound_s);
  const mine = (playing = {});
  update({ playhead_s: start_s });
  const goOn = () => (end_s - stop_s > MARGIN_S ? play(stop_s, end_s) : stop());
  if (!(await start(mine, { file: file.file, channel, start_s, end_s: stop_s, slowdown }, goOn))) return;
  const follow = () => {
    if (playing !== mine) return;
    const time_s = start_s + audio.currentTime / slowdown;
    if (isInView(state.playhead_s) && time_s > state.view.end_s) show(time_s, span());
    update({ playhead_s: time_s });
    requestAnimationFrame(follow);
  };
  follow();
}

/** In Review, the selected calls if they are on screen. Otherwise onwards from the cursor, the call or the left edge. */
export function togglePlay() {
  if (playing) return stop();
  const { duration_s } = state.file;
  const calls = state.selection.filter((call) => isInView(call.start_s) || isInView(call.end_s));
  const first_s = calls.length ? Math.min(...calls.map((call) => call.start_s)) - MARGIN_S : state.view.start_s;
  const last_s = Math.max(...calls.map((call) => call.end_s)) + MARGIN_S;
  const end_s = calls.length && state.tab === "review" ? Math.min(last_s, duration_s) : duration_s;
  return play(Math.max(isInView(state.cursor_s) && state.cursor_s < end_s ? state.cursor_s : first_s, 0), end_s);
}

on("file tab", stop);
