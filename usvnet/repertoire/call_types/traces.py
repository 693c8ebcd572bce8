"""What a run holds of each call for typing it: contour, mask, and the sounds that accompany the contour."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Integers
from usvnet._util.ragged import Columns, Ragged, take_rows
from usvnet.detections import MASK_COLUMNS
from usvnet.repertoire.pool import points_by_call
from usvnet.store.folder import CONTOURS, MASKS
from usvnet.store.run_store import RunStore

_CALLS_AT_ONCE = 2000
# Their contours and masks take about 400 MB while they are worked on.
_CALLS_READ_AT_ONCE = 10_000
_CONTOUR_COLUMNS = ("time_s", "freq_hz", "power_db", "harmonic_power_db")
_STRONG_HARMONIC_DB = -20
# A second component lies this far from the contour, and this far from its multiples.
_APART_HZ, _OFF_MULTIPLE_HZ = 6000, 3000
# Notes of one call sound together for no longer than this, nor for more than half of the shorter.
_LONGEST_HANDOVER_MS = 12


@dataclass(frozen=True)
class Traces:
    """The contours and masks from which calls are typed. Each call has one row in `accompaniment`.

    Attributes:
        frame_ms: The time between two contour points.
        accompaniment: `mean_freq_khz`; `is_joined`, true if the contour includes another call's; and the shares of
            the contour that have a second harmonic (`harmonic_share`, `strong_harmonic_share`), or some other
            component above or below (`above_share`, `below_share`), or another call beside it (`company_share`).
    """

    contours: Ragged
    masks: Ragged
    frame_ms: float
    accompaniment: Columns

    def __len__(self) -> int:
        return len(self.contours)

    def take(self, rows: Integers) -> Self:
        parts = self.contours.take(rows), self.masks.take(rows), self.frame_ms, take_rows(self.accompaniment, rows)
        return type(self)(*parts)

    def batches(self) -> Iterator[Self]:
        """At least one, so that results for no calls have their columns."""
        for first in range(0, max(len(self), 1), _CALLS_AT_ONCE):
            yield self.take(np.arange(first, min(first + _CALLS_AT_ONCE, len(self))))


def _overlapping_pairs(calls: pd.DataFrame) -> Iterator[tuple[int, int]]:
    start_s, end_s = calls.start_s.to_numpy(), calls.end_s.to_numpy()
    for rows in calls.groupby(["file", "channel"]).indices.values():
        rows = rows[np.argsort(start_s[rows], kind="stable")]
        stops = start_s[rows].searchsorted(end_s[rows])
        for place in np.flatnonzero(stops > np.arange(len(rows)) + 1):
            yield from ((rows[place], later) for later in rows[place + 1 : stops[place]])


def _find_handovers(calls: pd.DataFrame, contours: Ragged, frame_ms: float) -> tuple[Integers, Doubles]:
    """A detector may take the overlapping notes of one call for two animals.

    Returns:
        For each call, the row of the call that it is a note of, which is usually its own; and the share of its contour
        during which a true second call sounds.
    """
    whole, company = np.arange(len(calls)), np.zeros(len(calls))
    frames, counts = np.rint(contours["time_s"] * 1000 / frame_ms + 0.25), contours.counts
    for pair in _overlapping_pairs(calls):
        first, second = (frames[contours.offsets[row] : contours.offsets[row + 1]] for row in pair)
        n_shared = len(np.intersect1d(first, second))
        if n_shared * frame_ms <= _LONGEST_HANDOVER_MS and 2 * n_shared <= min(len(first), len(second)):
            whole[pair[1]] = whole[pair[0]]
        else:
            company[list(pair)] += n_shared / counts[list(pair)]
    return whole, company.clip(max=1)


def _joined(points: Ragged, whole: Integers, frame_ms: float | None = None) -> Ragged:
    """Each call with the points of all its notes. Given `frame_ms`, a frame keeps only its shortest note's point."""
    owners = whole[points.owners]
    frames = np.rint(points["time_s"] * 1000 / frame_ms + 0.25) if frame_ms else points["time_s"]
    order = np.lexsort((points.counts[points.owners], frames, owners))
    if frame_ms:
        order = order[(np.diff(owners[order], prepend=-1) != 0) | (np.diff(frames[order], prepend=-1) != 0)]
    return Ragged.from_owners(owners[order], len(points), take_rows(points.columns, order)).take(whole)


def _share(contours: Ragged, values: Flags | Doubles) -> Doubles:
    return np.bincount(contours.owners, values, len(contours)) / np.maximum(contours.counts, 1)


def _components(contours: Ragged, masks: Ragged, frame_ms: float) -> tuple[Flags, Flags]:
    """Which contour points have a component above them, and below, that is neither a harmonic nor their echo."""
    above, below = np.zeros((2, len(contours["time_s"])), bool)
    if not len(above):
        return above, below
    so_far = pd.Series(contours["freq_hz"]).groupby(contours.owners)
    points = pd.DataFrame({"call": contours.owners, "time_s": contours["time_s"], "freq_hz": contours["freq_hz"]})
    points = points.assign(point=points.index, lowest_hz=so_far.cummin(), highest_hz=so_far.cummax())
    runs = pd.merge_asof(
        pd.DataFrame(masks.columns).assign(call=masks.owners).sort_values("time_s"),
        points.sort_values("time_s"),
        on="time_s",
        by="call",
        direction="nearest",
        tolerance=frame_ms / 2000,
    ).dropna()
    centre_hz = (runs.low_freq_hz + runs.high_freq_hz) / 2
    runs = runs[(centre_hz - (centre_hz / runs.freq_hz).round() * runs.freq_hz).abs() > _OFF_MULTIPLE_HZ]
    above[runs.point[runs.low_freq_hz > runs.highest_hz + _APART_HZ].astype(int)] = True
    below[runs.point[runs.high_freq_hz < runs.lowest_hz - _APART_HZ].astype(int)] = True
    return above, below


def overlap_groups(calls: pd.DataFrame) -> Integers:
    """A number for each call, shared by calls that overlap. They are traced together, as they may be notes of one."""
    ordered = calls[["file", "channel", "start_s", "end_s"]].sort_values(["file", "channel", "start_s"])
    tracks = [ordered.file, ordered.channel]
    reached_s = ordered.end_s.groupby(tracks).cummax().groupby(tracks).shift()
    return (~(ordered.start_s < reached_s)).cumsum().sort_index().to_numpy()


def traces_in_parts(run: RunStore, is_wanted: Flags | None = None) -> Iterator[tuple[Integers, Traces]]:
    """Rows of `run.calls`, and their traces, in memory that does not grow with the run. There is at least one part."""
    groups = overlap_groups(run.calls)
    is_wanted = np.ones(len(groups), bool) if is_wanted is None else is_wanted
    needed = np.flatnonzero(np.isin(groups, groups[is_wanted]))
    parts = pd.factorize(groups[needed])[0] // _CALLS_READ_AT_ONCE
    for part in range(parts.max(initial=0) + 1):
        rows = needed[parts == part]
        calls = run.calls.iloc[rows].reset_index(drop=True)
        traces = trace_calls(calls, *(run.points_of(name, calls.call_id.tolist()) for name in (CONTOURS, MASKS)))
        yield rows[is_wanted[rows]], traces.take(np.flatnonzero(is_wanted[rows]))


def trace_calls(calls: pd.DataFrame, contour_table: pd.DataFrame, mask_table: pd.DataFrame) -> Traces:
    """From a run's `calls`, `contours` and `masks`."""
    contours = points_by_call(contour_table, calls, _CONTOUR_COLUMNS)
    masks = points_by_call(mask_table, calls, MASK_COLUMNS)
    steps_s = np.diff(contours["time_s"])[np.diff(contours.owners) == 0]
    frame_ms = round(1000 * float(np.quantile(steps_s, 0.25)), 4) if len(steps_s) else 1.0
    whole, company = _find_handovers(calls, contours, frame_ms)
    is_joined = np.bincount(whole, minlength=len(calls))[whole] > 1
    if is_joined.any():
        contours, masks = _joined(contours, whole, frame_ms), _joined(masks, whole)
    above, below = _components(contours, masks, frame_ms)
    harmonic_db = contours["harmonic_power_db"] - contours["power_db"]
    accompaniment = {
        "mean_freq_khz": _share(contours, contours["freq_hz"] / 1000),
        "harmonic_share": _share(contours, ~np.isnan(harmonic_db)),
        "strong_harmonic_share": _share(contours, harmonic_db >= _STRONG_HARMONIC_DB),
        "above_share": _share(contours, above),
        "below_share": _share(contours, below),
        "company_share": company,
        "is_joined": is_joined,
    }
    return Traces(contours, masks, frame_ms, accompaniment)
