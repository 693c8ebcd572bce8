// What `link` and `locate` know of the open recording: its events, and who made each call. "events" is emitted on a change.

import { getJson, rowsOf } from "./api.js";
import { isBlind, withoutNames } from "./blind.js";
import { byId, config, element } from "./dom.js";
import { emit, on, state } from "./state.js";
import { complain } from "./toast.js";

// More rows would leave no room for the spectrogram. The Events menu chooses others.
const USUAL_EVENTS = 5;
const MOST_CALLERS = 4;

/** An event has `name`, `colour`, and `bouts` by start; a caller has `animal` and `name`. `ofCall` goes by call id. */
export const scene = { events: [], callers: [], ofCall: new Map(), isLinked: false, isLocated: false };
// What the user has ticked or unticked, which holds for every recording.
const choices = new Map();
let animals = [];
let latest = 0;

const colourAt = (index) => config.palette[index % config.palette.length];
export const shownEvents = () => scene.events.filter(({ name, isUsual }) => choices.get(name) ?? isUsual);
/** Animals are often named after their group, so in blind mode they are numbered as they first appear. */
export const animalName = (animal) => (isBlind && animal ? `Animal ${animals.indexOf(animal) + 1}` : animal);
export const callerOf = (call) => scene.callers.find(({ animal }) => animal === scene.ofCall.get(call.call_id)?.caller);

function showMenu(notes) {
  const choiceOf = ({ name, colour }) => {
    const onchange = ({ target }) => choices.set(name, target.checked) && emit("events");
    const checked = shownEvents().some((event) => event.name === name);
    const key = element("span", { className: "key" }, name);
    key.style.setProperty("--key", colour);
    return element("label", {}, element("input", { type: "checkbox", checked, onchange }), key);
  };
  byId("event-menu").hidden = !scene.events.length;
  byId("event-choices").replaceChildren(...scene.events.map(choiceOf));
  byId("event-note").textContent = byId("event-note").title = withoutNames(notes.join(" ").replaceAll("`", ""));
}

function setScene({ event_names, bouts, calls, is_linked, is_located, notes }) {
  const [boutRows, callRows] = [bouts, calls].map(rowsOf);
  const appearing = [...callRows.map((call) => call.caller), ...boutRows.flatMap((bout) => [bout.actor, bout.partner])];
  animals = [...new Set(appearing)].filter(Boolean);
  const callers = [...new Set(callRows.map((call) => call.caller))].filter(Boolean);
  if (!isBlind) callers.sort();
  const events = new Map(event_names.map((name, index) => [name, { name, colour: colourAt(index), bouts: [] }]));
  for (const bout of boutRows) events.get(bout.event).bouts.push(bout);
  const happening = [...events.values()].filter((event) => event.bouts.length);
  Object.assign(scene, {
    events: happening.map((event, index) => ({ ...event, isUsual: index < USUAL_EVENTS })),
    callers: callers.map((animal, index) => ({ animal, name: animalName(animal), hasRow: index < MOST_CALLERS })),
    ofCall: new Map(callRows.map((call) => [call.call_id, call])),
    isLinked: is_linked,
    isLocated: is_located,
  });
  showMenu(notes);
  emit("events");
}

async function load() {
  const ticket = ++latest;
  if (state.tab !== "review" || state.file?.status !== "ok") return;
  const answer = await getJson("/timeline", { file: state.file.file });
  if (ticket === latest) setScene(answer);
}

// The rows keep their places until the next recording's arrive, but none of this one's bouts may show on it.
on("file", () => scene.events.forEach((event) => (event.bouts = [])));
on("file tab caughtUp", () => load().catch(complain));
