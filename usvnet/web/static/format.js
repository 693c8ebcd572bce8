// Numbers as people read them.

const NONE = "–";

export const fixed = (value, digits) => (value == null ? NONE : value.toFixed(digits).replace("-", "−"));
export const khz = (hz) => fixed(hz == null ? null : hz / 1000, 1);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (part, whole) => (whole ? `${((100 * part) / whole).toFixed(0)}%` : NONE);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function length(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 120) return `${seconds.toFixed(2)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(2)} h`;
}
