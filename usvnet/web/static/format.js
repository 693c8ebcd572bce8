// Numbers as people read them.

const NONE = "–";

export const fixed = (value, digits) => (value == null ? NONE : value.toFixed(digits).replace("-", "−"));
export const khz = (hz) => fixed(hz == null ? null : hz / 1000, 1);
export const count = new Intl.NumberFormat("en").format;
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** As in the report, it never rounds a few to none, or most to all. */
export function percent(part, whole) {
  if (!whole) return NONE;
  const share = (100 * part) / whole;
  return part && share < 1 ? "<1%" : part < whole && share > 99 ? ">99%" : `${share.toFixed(0)}%`;
}

/** Where a call's type comes from. */
export function certainty({ type_source, type_probability, type_is_unsure }) {
  if (type_source !== "model") return type_source && "labelled";
  // Rounded down, so that an unsure call never shows the figure of a sure one.
  return `${Math.floor(100 * type_probability + 1e-6)}%${type_is_unsure ? ", unsure" : ""}`;
}

export function length(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 120) return `${seconds.toFixed(2)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(2)} h`;
}
