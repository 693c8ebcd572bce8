"""Traits of a contour's course: frequencies, slope, linearity, modulations and jumps.

The Live Mouse Tracker (LMT) toolbox defines these in pixels of its own spectrogram. That pixel is kept as the unit, so
that any detector's contour gives comparable numbers and an LMT contour gives the toolbox's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Doubles, Indices
from usvnet._util.ragged import Columns, Ragged, is_first
from usvnet.measure.settings import MeasureSettings

LMT_FRAME_S = 256 / 300_000
LMT_BIN_HZ = 300_000 / 1024
_LMT_CENTRE_FRAMES = 2  # From the start of a window, by which the toolbox counts, to its centre.

_REALS = (
    "start_freq_hz",
    "end_freq_hz",
    "min_freq_hz",
    "max_freq_hz",
    "mean_freq_hz",
    "freq_tv_hz",
    "mean_freq_tv_hz",
    "linearity_index",
    "slope_hz",
    "slope_hz_per_ms",
)


class _Points(NamedTuple):
    """Contours, none of them empty, in LMT frames and bins. `firsts` and `lasts` are each call's end points."""

    frames: Doubles
    bins: Doubles
    owners: Indices
    firsts: Indices
    lasts: Indices

    def sum(self, values: NDArray[np.number]) -> Doubles:
        return np.bincount(self.owners, values, len(self.firsts)).astype(np.float64)


class _Axes(NamedTuple):
    """For each call, the segment along its contour's main direction."""

    middle_frame: Doubles
    middle_bin: Doubles
    angle: Doubles
    half_length: Doubles


def measure_geometry(contours: Ragged, frame_step_s: float, settings: MeasureSettings) -> Columns:
    """One row per call, NaN where a contour has too few points. `n_modulations` is given for short calls too."""
    frames = np.asarray(contours["time_s"], dtype=np.float64) / LMT_FRAME_S - _LMT_CENTRE_FRAMES
    bins = np.asarray(contours["freq_hz"], dtype=np.float64) / LMT_BIN_HZ
    if not (np.isfinite(frames).all() and np.isfinite(bins).all()):
        raise ValueError("contours must leave out the points that have no time or frequency")
    traced = np.flatnonzero(contours.counts)
    firsts, stops = contours.offsets[traced], contours.offsets[traced + 1]
    points = _Points(frames, bins, np.repeat(np.arange(len(traced)), stops - firsts), firsts, stops - 1)
    step = frame_step_s / LMT_FRAME_S
    measured = _measure(points, 1.0 if abs(step - 1) < 1e-4 else step, settings)
    traits: Columns = {name: np.full(len(contours), np.nan) for name in _REALS}
    traits |= {name: np.zeros(len(contours), np.int64) for name in ("n_modulations", "n_jumps")}
    for name, values in traits.items():
        values[traced] = measured[name]
    return traits


def _measure(points: _Points, step: float, settings: MeasureSettings) -> Columns:
    """`step` is the contour's own frame step, in LMT frames."""
    frames, bins, owners, firsts, lasts = points
    # The toolbox rounds its axis to whole frames. On any other grid that would only add noise.
    lmt_grid = step == 1
    if lmt_grid:
        frames = np.rint(frames[firsts][owners]) + np.rint(frames - frames[firsts][owners])
        points = points._replace(frames=frames)
    n, x, y = lasts - firsts + 1, frames - frames[firsts][owners], bins - bins[firsts][owners]
    low, high = np.minimum.reduceat(bins, firsts), np.maximum.reduceat(bins, firsts)
    changes = np.abs(np.diff(bins, prepend=0))
    changes[firsts] = 0
    variation, sum_x, sum_y = points.sum(changes), points.sum(x), points.sum(y)
    mean, n_lmt_points = bins[firsts] + sum_y / n, (n - 1) * step + 1

    xx, yy = n * points.sum(x * x) - sum_x * sum_x, n * points.sum(y * y) - sum_y * sum_y
    xy, has_axis = n * points.sum(x * y) - sum_x * sum_y, xx > 0
    angle = np.where(lmt_grid & (xx == yy), np.pi / 4, np.arctan2(2 * xy, xx - yy) / 2)
    middle = (frames[firsts] + frames[lasts]) / 2
    axes = _Axes(np.floor(middle) if lmt_grid else middle, mean, angle, n_lmt_points * np.sqrt(2) / 2)
    slope_hz = xy / np.where(has_axis, xx, np.nan) * LMT_BIN_HZ
    may_jump = has_axis & (high - low >= settings.jump_min_range_hz / LMT_BIN_HZ - 1e-9)
    min_jumps = np.where(may_jump, (high - low) * settings.jump_range_fraction + 1e-9, np.inf)
    in_bins = (bins[firsts], bins[lasts], low, high, mean, variation, variation / n_lmt_points)
    return {name: values * LMT_BIN_HZ for name, values in zip(_REALS, in_bins, strict=False)} | {
        "linearity_index": np.where(has_axis, points.sum(_distances(points, axes)) / n, np.nan),
        "slope_hz": slope_hz * x[lasts],
        "slope_hz_per_ms": slope_hz / (1000 * LMT_FRAME_S),
        "n_modulations": has_axis * _count_modulations(points, axes, settings.modulation_margin_hz / LMT_BIN_HZ, step),
        "n_jumps": _count_jumps(points, min_jumps, max(1, int(1 / step + 0.5))),
    }


def _distances(points: _Points, axes: _Axes) -> Doubles:
    """From each point to its call's axis."""
    owners = points.owners
    cos, sin = np.cos(axes.angle)[owners], np.sin(axes.angle)[owners]
    x, y = points.frames - axes.middle_frame[owners], points.bins - axes.middle_bin[owners]
    beyond, across = np.maximum(0, np.abs(x * cos + y * sin) - axes.half_length[owners]), y * cos - x * sin
    return np.sqrt(beyond * beyond + across * across)


def _count_modulations(points: _Points, axes: _Axes, margin: float, step: float) -> Indices:
    """Count the excursions from the axis that last about two LMT frames or more and are followed by an opposite one."""
    frames, owners, reach = points.frames, points.owners, axes.half_length * np.cos(axes.angle)
    left, right = axes.middle_frame - reach, axes.middle_frame + reach
    if step == 1:
        left, right = np.trunc(left), np.trunc(right)
    left_bin = axes.middle_bin - axes.half_length * np.sin(axes.angle)
    residual = points.bins - (left_bin[owners] + (frames - left[owners]) * np.tan(axes.angle)[owners])
    is_away = (left[owners] <= frames) & (frames <= right[owners]) & (np.abs(residual) > margin)
    sides = (2 * owners + (residual > 0))[is_away]
    begins = np.flatnonzero(is_first(sides))
    calls = sides[begins] // 2
    is_counted = (np.diff(begins) * step >= 1.5) & (calls[1:] == calls[:-1])
    return np.bincount(calls[:-1][is_counted], minlength=len(left))


def _count_jumps(points: _Points, min_changes: Doubles, lag: int) -> Indices:
    """Count the large changes over `lag` points, the number that comes nearest to one LMT frame."""
    owners = points.owners
    later = np.minimum(np.arange(len(owners)) + lag, points.lasts[owners])
    counted, free = [], 0
    for point in np.flatnonzero(np.abs(points.bins[later] - points.bins) > min_changes[owners]).tolist():
        if point >= free:
            counted.append(point)
            free = later[point]
    return np.bincount(owners[counted], minlength=len(min_changes))
