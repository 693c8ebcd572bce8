"""What ARBUR (Chen et al. 2024) reads from a call: its notes, and 50 points along each of their two boundaries.

The paper traces regions of a thresholded spectrogram. Here the detector's contour says where the voice is, and its mask
how wide, so that neither echo nor faintness changes a call's shape.

A contour is cut at gaps over 4.5 ms and at jumps of 6 kHz beyond its own sweep. Harmonics and islands under about 4 ms
are removed, and the four longest notes stay. The paper takes any contour with 90% overlap for a harmonic; here it also
needs a harmonic's frequency, or it is a second animal. ARBUR's code centres a step call on its longest note and takes
that note's duration. Its text uses the whole call, and so does this, as two like notes would flip a call between
clusters.
"""

from dataclasses import dataclass

import numpy as np

from usvnet._util.arrays import Flags, Floats, Integers
from usvnet._util.ragged import Columns, Ragged, expand_ranges, take_rows

POINTS = 50

# From the paper. A line three pixels wide has its 22 boundary points when it is 8 pixels long.
_PIXEL_MS, _PIXEL_KHZ, _SHORTEST_NOTE_PIXELS = 0.5, 125 / 256, 8
_MOST_NOTES, _HARMONIC_OVERLAP, _LONGEST_OVERLAP_MS = 4, 0.9, 3

_LONGEST_DROPOUT_MS, _SMALLEST_JUMP_KHZ = 4.5, 6
_SAME_FRAME_MS, _NEXT_FRAME_MS, _NEAR_KHZ, _WIDEST_KHZ, _HALF_BIN_KHZ = 0.2, 1.3, 1, 2, 0.25
# A detector's mask of a note can begin this long before its contour, and hold its echo for this long after.
_LEAD_MS, _ECHO_MS = 3, 30
# Sound this low, or in this many more places in one frame, is noise.
_LOWEST_KHZ, _MOST_FOREIGN_RUNS = 15, 2
_PARTIALS = np.array([1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4, 5])
_PARTIAL_TOLERANCE = 0.03
_MS_BETWEEN_CALLS = 1000


@dataclass(frozen=True)
class Outlines:
    """One row per call. A call without a contour has no notes, and NaN for boundaries.

    Attributes:
        boundaries_khz: The upper boundary, then the lower, with the gaps between notes closed.
        overlapping: Whether a second voice sounds at the same time.
    """

    boundaries_khz: Floats
    n_notes: Integers
    overlapping: Flags


def _on_one_clock(rows: Ragged, origins_ms: Floats, **khz: str) -> Columns:
    """The rows of all calls on one time axis, so that a single search or difference serves them all."""
    call = rows.owners
    columns = {"call": call, "ms": rows["time_s"] * 1000 + origins_ms[call]}
    return columns | {name: rows[source].astype(float) / 1000 for name, source in khz.items()}


def _origins_ms(start_s: Floats, end_s: Floats) -> Floats:
    return np.cumsum((end_s - start_s) * 1000 + _MS_BETWEEN_CALLS) - end_s * 1000


def _shifted(values: Floats, by: int) -> Floats:
    return np.pad(values, abs(by))[abs(by) + by :][: len(values)]


def _notes(points: Columns) -> Integers:
    """Each point's note. A new one begins after a silence, or a jump that the sweep on either side does not explain."""
    elapsed_ms, change = np.diff(points["ms"], prepend=-np.inf), np.diff(points["khz"], prepend=0)
    is_silence = elapsed_ms > _LONGEST_DROPOUT_MS
    change[is_silence] = 0
    way, speed = np.sign(change), change / elapsed_ms

    def glide(distance: int) -> Floats:
        return 2 * np.maximum(way * _shifted(speed, -distance), way * _shifted(speed, distance)).clip(min=0)

    sudden = np.abs(change) - glide(1) * np.minimum(elapsed_ms, _LONGEST_DROPOUT_MS)
    # The LMT method's smoothing spreads a jump evenly over three frames.
    thirds = way * [_shifted(change, -1), change, _shifted(change, 1)]
    spread = 3 * (thirds.min(axis=0) - glide(2) * _NEXT_FRAME_MS)
    return np.cumsum(is_silence | (np.maximum(sudden, spread) >= _SMALLEST_JUMP_KHZ)) - 1


def _longest_notes(points: Columns, most: int, shortest_pixels: float) -> Columns:
    """Keep each call's longest note whatever its length, so that a short call is not lost."""
    note = _notes(points)
    firsts = np.flatnonzero(np.diff(note, prepend=-1))
    pixels = np.maximum(
        np.diff(points["ms"], prepend=0) / _PIXEL_MS, np.abs(np.diff(points["khz"], prepend=0)) / _PIXEL_KHZ
    )
    pixels[firsts] = 1 / _PIXEL_MS
    length, call = np.bincount(note, pixels).round(3), points["call"][firsts]
    order = np.lexsort((-length, call))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - call.searchsorted(call)
    # However far a stray point or two leap, they are no note.
    is_note = (length >= shortest_pixels) & (np.bincount(note) > 2)
    return take_rows(points | {"note": note}, ((rank == 0) | (is_note & (rank < most)))[note])


def _point_of_runs(points: Columns, runs: Columns) -> tuple[Columns, Integers]:
    """The mask runs that lie in a frame with a contour point, and that point."""
    point = points["ms"].searchsorted(runs["ms"] - _SAME_FRAME_MS).clip(max=len(points["ms"]) - 1)
    found = np.abs(points["ms"][point] - runs["ms"]) <= _SAME_FRAME_MS
    return take_rows(runs, found), point[found]


def _touches(runs: Columns, khz: Floats, margin_khz: Floats | float = _NEAR_KHZ) -> Flags:
    return (runs["low"] - margin_khz <= khz) & (khz <= runs["high"] + margin_khz)


def _on_fundamental(points: Columns, runs: Columns) -> Columns:
    """Move each note that follows a harmonic down to the lowest partial under it."""
    runs, point = _point_of_runs(points, take_rows(runs, ~runs["harmonic"]))
    note, divisor = _notes(points), np.ones(len(points["ms"]))
    for number in (2, 3):
        has_lower = np.bincount(point, _touches(runs, points["khz"][point] / number), len(note)) > 0
        divisor[(np.bincount(note, has_lower) >= _HARMONIC_OVERLAP * np.bincount(note))[note]] = number
    return points | {"khz": points["khz"] / divisor}


def _with_boundaries(points: Columns, runs: Columns) -> Columns:
    runs, point = _point_of_runs(points, runs)
    khz = points["khz"]
    own, upper, lower = _touches(runs, khz[point]), khz.copy(), khz.copy()
    np.maximum.at(upper, point[own], runs["high"][own])
    np.minimum.at(lower, point[own], runs["low"][own])
    return points | {
        "upper": np.minimum(upper + _HALF_BIN_KHZ, khz + _WIDEST_KHZ),
        "lower": np.maximum(lower - _HALF_BIN_KHZ, khz - _WIDEST_KHZ),
    }


def _foreign_runs(points: Columns, runs: Columns) -> Columns:
    """The mask runs beside the voice that are neither its harmonics nor its echo."""
    runs, point = _point_of_runs(points, runs)
    runs = take_rows(runs | {"point": point}, ~_touches(runs, points["khz"][point]))
    for ratio in _PARTIALS:
        partial = ratio * points["khz"][runs["point"]]
        runs = take_rows(runs, ~_touches(runs, partial, _PARTIAL_TOLERANCE * partial))
    runs = take_rows(runs, np.bincount(runs["point"])[runs["point"]] <= _MOST_FOREIGN_RUNS)
    for lag in range(-int(_LEAD_MS / _PIXEL_MS), int(_ECHO_MS / _PIXEL_MS)):
        other = (runs["point"] - lag).clip(0, len(points["ms"]) - 1)
        since_ms = runs["ms"] - points["ms"][other]
        is_close = (since_ms >= -_LEAD_MS - _SAME_FRAME_MS) & (since_ms <= _ECHO_MS + _SAME_FRAME_MS)
        runs = take_rows(runs, ~(is_close & _touches(runs, points["khz"][other], 2 * _NEAR_KHZ)))
    return runs


def _calls_with_a_line(runs: Columns) -> Integers:
    """The calls in which these runs join up, frame after frame, for longer than the paper allows an overlap."""
    first = runs["ms"].searchsorted(runs["ms"] + _SAME_FRAME_MS)
    counts = runs["ms"].searchsorted(runs["ms"] + _NEXT_FRAME_MS) - first
    earlier, later = np.repeat(np.arange(len(first)), counts), expand_ranges(first, counts)
    apart = np.maximum(runs["low"][later] - runs["high"][earlier], runs["low"][earlier] - runs["high"][later])
    earlier, later = earlier[apart <= _NEAR_KHZ], later[apart <= _NEAR_KHZ]
    began_ms = runs["ms"].copy()
    for _ in range(int(_LONGEST_OVERLAP_MS / _PIXEL_MS) + 1):
        np.minimum.at(began_ms, later, began_ms[earlier])
    return runs["call"][runs["ms"] - began_ms > _LONGEST_OVERLAP_MS + _SAME_FRAME_MS]


def _resampled(points: Columns, name: str, n_calls: int) -> Floats:
    counts = np.bincount(points["call"], minlength=n_calls)
    curves = np.full((n_calls, POINTS), np.nan, np.float32)
    if counts.any():
        positions = (np.cumsum(counts) - counts)[:, None] + (counts - 1)[:, None] * np.linspace(0, 1, POINTS)
        curves[counts > 0] = np.interp(positions[counts > 0], np.arange(counts.sum()), points[name])
    return curves


def contour_curves(contours: Ragged) -> Floats:
    """Each call's contour in kHz at POINTS even steps, with its gaps closed. NaN for a call without one."""
    return _resampled({"call": contours.owners, "khz": contours["freq_hz"] / 1000}, "khz", len(contours))


def outline_calls(start_s: Floats, end_s: Floats, contours: Ragged, masks: Ragged) -> Outlines:
    """`contours` and `masks` hold the columns of a run's tables, each call's rows in order of time."""
    n_calls, origins_ms = len(start_s), _origins_ms(start_s, end_s)
    n_notes, overlapping = np.zeros(n_calls, np.int64), np.zeros(n_calls, bool)
    points = _on_one_clock(contours, origins_ms, khz="freq_hz")
    if not len(points["ms"]):
        return Outlines(np.full((n_calls, 2 * POINTS), np.nan, np.float32), n_notes, overlapping)
    runs = _on_one_clock(masks, origins_ms, low="low_freq_hz", high="high_freq_hz") | {"harmonic": masks["harmonic"]}
    runs = take_rows(runs, runs["high"] >= _LOWEST_KHZ)

    points = _on_fundamental(points, runs)
    overlapping[_calls_with_a_line(_foreign_runs(points, runs))] = True
    # In two passes, as a note is whole again once a stray point has gone from its middle.
    points = _longest_notes(points, len(points["ms"]), _SHORTEST_NOTE_PIXELS)
    points = _with_boundaries(_longest_notes(points, _MOST_NOTES, 0), runs)
    np.add.at(n_notes, points["call"][np.diff(points["note"], prepend=-1) > 0], 1)
    boundaries = np.hstack([_resampled(points, name, n_calls) for name in ("upper", "lower")])
    return Outlines(boundaries, n_notes, overlapping)
