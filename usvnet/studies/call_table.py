"""The study's calls: each counted once, on its recording's clock, with what the later steps say of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet._util.spans import exact
from usvnet.events.triggers import find_duplicates
from usvnet.measure.bursts import silence_before_ms
from usvnet.measure.settings import MeasureSettings
from usvnet.stats.membership import in_event
from usvnet.store import folder as layout
from usvnet.store.call_types import types_differ
from usvnet.store.joined import (
    CLUSTER_COLUMNS,
    TYPE_COLUMNS,
    behaviour_names,
    joined_calls,
    shared_repertoire,
)
from usvnet.store.run_store import RunStore
from usvnet.studies.clock import Clock
from usvnet.studies.cut_calls import AT_EDGE_S, cut_calls, joined_traits
from usvnet.studies.notices import Notices
from usvnet.studies.row_events import RowEvents
from usvnet.studies.timing import TimedRow

_FROM_LONGEST_PART = ("label", *TYPE_COLUMNS, *CLUSTER_COLUMNS, "caller")


@dataclass(frozen=True)
class StudyCalls:
    """The calls of row `i` of the sheet are rows `offsets[i]:offsets[i + 1]` of the table, in time order.

    Attributes:
        table: The run's and the later steps' columns, with `time_s`, `is_cut` and `joined_with`.
        start_s, end_s: On each recording's clock.
        opens_burst: Whether a call is the first of a burst.
    """

    table: pd.DataFrame
    offsets: Indices
    start_s: Doubles
    end_s: Doubles
    opens_burst: Flags

    @property
    def rows(self) -> Indices:
        """Each call's row of the sheet."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def of_row(self, row: int) -> slice:
        return slice(self.offsets[row], self.offsets[row + 1])

    def middles_s(self, row: int) -> Doubles:
        return exact((self.start_s[self.of_row(row)] + self.end_s[self.of_row(row)]) / 2)


@dataclass
class _Placed:
    """One row's calls. `index` points into the runs' calls, and `joined` has the parts of each cut call."""

    index: Indices
    start_s: Doubles
    end_s: Doubles
    is_cut: Flags
    joined: list[tuple[Indices, Doubles]] = field(default_factory=list)

    def take(self, chosen: Indices | Flags) -> "_Placed":
        return _Placed(self.index[chosen], self.start_s[chosen], self.end_s[chosen], self.is_cut[chosen], self.joined)


class _Placer:
    def __init__(self, runs: Sequence[RunStore]) -> None:
        tables = [joined_calls(run) for run in runs]
        firsts = np.cumsum([0, *map(len, tables)])
        self._indices = [
            {file: first + rows for file, rows in table.groupby("file").indices.items()}
            for first, table in zip(firsts, tables, strict=False)
        ]
        self._gaps_s = [run.settings.get("merge_gap_ms", 0) / 1000 for run in runs]
        self.calls = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
        self._start_s, self._end_s, *freqs_hz = (
            self.calls[name].to_numpy(float) for name in ("start_s", "end_s", "start_freq_hz", "end_freq_hz")
        )
        self._freqs_hz = freqs_hz

    def place(self, timed: TimedRow) -> _Placed:
        clock, nothing = timed.clock, np.zeros(0, np.intp)
        of_file = [self._indices[timed.row.run].get(file, nothing) for file in clock.files]
        index = np.concatenate([nothing, *of_file])
        file_of_call = np.repeat(np.arange(len(of_file)), list(map(len, of_file)))
        file_start_s, file_end_s, rate = np.array(list(clock.files.values())).reshape(-1, 3)[file_of_call].T
        start_s, end_s = (exact(file_start_s + rate * edge[index]) for edge in (self._start_s, self._end_s))
        is_cut = (start_s - file_start_s <= AT_EDGE_S) | (file_end_s - end_s <= AT_EDGE_S)
        order = np.argsort(start_s, kind="stable")
        placed = _Placed(index, start_s, end_s, is_cut).take(order)
        if len(clock.files) > 1 and len(index):
            placed = self._counted_once(placed, file_of_call[order], clock, self._gaps_s[timed.row.run])
        return placed.take(in_event(clock.heard, exact((placed.start_s + placed.end_s) / 2)))

    def _counted_once(self, placed: _Placed, file_of_call: Indices, clock: Clock, gap_s: float) -> _Placed:
        """Files that overlap hold some calls twice, and files that abut hold some in two parts."""
        places = pd.DataFrame(list(clock.files.values()), columns=["start_s", "end_s", "rate"]).reset_index(
            names="file"
        )
        on_clock = pd.DataFrame({"file": file_of_call, "start_s": placed.start_s, "end_s": placed.end_s})
        keep = ~find_duplicates(on_clock, places)
        cuts_s = [later[0] for earlier, later in pairwise(clock.files.values()) if abs(later[0] - earlier[1]) < 1e-6]
        freqs_hz = self._freqs_hz[0][placed.index], self._freqs_hz[1][placed.index]
        for parts in cut_calls(placed.start_s, placed.end_s, freqs_hz, cuts_s, gap_s):
            shifts_s = places.start_s.to_numpy()[file_of_call[parts]]
            placed.joined.append((placed.index[parts], shifts_s - shifts_s[0]))
            placed.end_s[parts[0]], keep[parts[1:]] = placed.end_s[parts[-1]], False
            placed.is_cut[parts[0]] = placed.start_s[parts[0]] - shifts_s[0] <= AT_EDGE_S
        return placed.take(keep)


def _behaviours(placed: _Placed, events: RowEvents) -> np.ndarray:
    """The events that were going on at each call's middle. None where behaviour was not scored."""
    middles_s = exact((placed.start_s + placed.end_s) / 2)
    names = behaviour_names(len(middles_s), events.spans, lambda event: in_event(events.spans[event], middles_s))
    return np.where(in_event(events.watched, middles_s), names, None)  # type: ignore[call-overload]


def _measure_joined(
    table: pd.DataFrame,
    all_calls: pd.DataFrame,
    offsets: Indices,
    placed: Sequence[_Placed],
    rows: Sequence[TimedRow],
    runs: Sequence[RunStore],
) -> None:
    """Give each call that was cut the traits of the whole, in place."""
    changes = {}
    for number, run in enumerate(runs):
        joined = [
            (offsets[row] + at, all_calls.iloc[parts], shifts_s)
            for row, own in enumerate(placed)
            for parts, shifts_s in (own.joined if rows[row].row.run == number else [])
            for at in np.flatnonzero(own.index == parts[0])
        ]
        if not joined:
            continue
        contours = run.points(layout.CONTOURS, [call_id for _, parts, _ in joined for call_id in parts.call_id])
        settings = MeasureSettings(**run.settings["measure"])
        points_of = contours.groupby("call_id").indices
        for at, parts, shifts_s in joined:
            longest = parts.iloc[parts.duration_ms.argmax()]
            points = sorted(point for call_id in parts.call_id for point in points_of.get(call_id, ()))
            changes[at] = joined_traits(parts, shifts_s, contours.iloc[points], settings)
            changes[at] |= {name: longest[name] for name in _FROM_LONGEST_PART if name in parts}
            changes[at]["joined_with"] = "; ".join(parts.call_id.iloc[1:])
    for name, values in pd.DataFrame.from_dict(changes, orient="index").items():
        table.loc[values.index, name] = values.astype(table[name].dtype)


def study_calls(rows: Sequence[TimedRow], runs: Sequence[RunStore], notices: Notices) -> StudyCalls:
    placer = _Placer(runs)
    placed = [placer.place(timed) for timed in rows]
    counts = [len(own.index) for own in placed]
    offsets = np.cumsum([0, *counts])
    index, start_s, end_s, is_cut = (
        np.concatenate([getattr(own, name) for own in placed]) for name in ("index", "start_s", "end_s", "is_cut")
    )
    table = placer.calls.take(index).reset_index(drop=True)
    if "cluster" in table and not shared_repertoire(runs):
        table = table.drop(columns=CLUSTER_COLUMNS)
        notices.warn("Clusters are left out, as the runs do not share one current repertoire. Add --clusters.")
    if "type" in table and len(runs) > 1 and (difference := types_differ(runs)):
        table = table.drop(columns=TYPE_COLUMNS)
        notices.warn(f"Types are left out. {difference}")

    gaps_ms = [runs[timed.row.run].settings["measure"]["burst_gap_ms"] for timed in rows]
    opens = np.concatenate(
        [silence_before_ms(own.start_s, own.end_s) >= gap_ms for own, gap_ms in zip(placed, gaps_ms, strict=True)]
    )
    table["burst_id"] = table.burst_id.take(np.flatnonzero(opens)[np.cumsum(opens) - 1]).array
    channels = np.repeat([timed.row.channel or 0 for timed in rows], counts)
    table["channel"] = np.where(channels > 0, channels, table.channel)
    table.insert(2, "time_s", np.where(np.repeat([timed.clock.is_timed for timed in rows], counts), start_s, np.nan))
    table["is_cut"], table["joined_with"] = is_cut, ""
    _measure_joined(table, placer.calls, offsets, placed, rows, runs)
    if any(timed.events for timed in rows):
        names = [
            _behaviours(own, timed.events) if timed.events else np.full(len(own.index), None)
            for own, timed in zip(placed, rows, strict=True)
        ]
        table["behaviour"] = pd.array(np.concatenate(names), "string")
    return StudyCalls(table, offsets, start_s, end_s, opens)
