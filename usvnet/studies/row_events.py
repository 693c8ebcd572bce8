"""Each row's behaviour, on its recording's clock."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from usvnet._util.spans import Spans
from usvnet.errors import InputError
from usvnet.events.placement import Placement, place
from usvnet.events.reading import OpenedSource, open_source
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring, some_of
from usvnet.events.tracker import Tracker
from usvnet.formats.naming import ColumnNames, names_of_recordings
from usvnet.linking.experiment import check_size, chosen_events, edges
from usvnet.linking.settings import LinkSettings
from usvnet.studies.clock import NOTHING, AudioFile, Clock, clock_of_placement
from usvnet.studies.rows import StudyRow

_UNMOVED = Placement("offset", pd.DataFrame(), NOTHING)
# Each holds all its cells in memory.
_MOST_OPEN_FILES = 8


@dataclass(frozen=True)
class RowEvents:
    """`watched` is the time in which calls were heard and behaviour scored. `spans` has each event's share of it."""

    watched: Spans
    spans: dict[str, Spans]

    def renamed(self, names: Mapping[str, str]) -> "RowEvents":
        spans: dict[str, Spans] = {}
        for name, own in self.spans.items():
            other = spans.get(names[name], NOTHING)
            spans[names[name]] = Spans.union(np.append(own.start, other.start), np.append(own.end, other.end))
        return RowEvents(self.watched, spans)


class _RowSource:
    """What some rows' file of events holds. One file may hold those of thousands of recordings."""

    def __init__(self, scoring: Scoring, tracker: Tracker | None) -> None:
        self.scoring, self.tracker, self.names = scoring, tracker, ColumnNames(scoring.files)

    @cached_property
    def _rows_of_name(self) -> dict[Any, Any]:
        return self.scoring.events.groupby("file").indices

    def narrowed_to(self, names: Collection[str], link: LinkSettings) -> Scoring:
        """Without the events of other recordings, unless `only` is to be checked against all that there are."""
        events = self.scoring.events
        if link.only or not names or "file" not in events:
            return self.scoring
        rows = sorted(row for name in names for row in self._rows_of_name.get(name, ()))
        return replace(self.scoring, events=events.iloc[rows])


class EventReader:
    """Reads each file of events once, however many rows name it. `spellings` is the study's setting."""

    def __init__(self, recordings: Sequence[str], spellings: str | None) -> None:
        self.recordings, self.spellings = tuple(recordings), spellings
        self._opened: dict[tuple[Path, str, bool], OpenedSource] = {}
        self._read: dict[tuple[Path, str, int | None], _RowSource] = {}

    def _open(self, path: Path, link: LinkSettings) -> OpenedSource:
        alike = link.model_dump_json(include=set(ReadSettings.model_fields) - {"observation"})
        key = path, alike, link.observation is None
        self._opened[key] = self._opened.pop(key) if key in self._opened else open_source(path, link, self.recordings)
        if len(self._opened) > _MOST_OPEN_FILES:
            del self._opened[next(iter(self._opened))]
        return self._opened[key]

    def read(self, row: StudyRow) -> _RowSource:
        assert row.events
        key = row.events, row.link.model_dump_json(include=set(ReadSettings.model_fields)), row.channel
        if key not in self._read:
            self._read[key] = _RowSource(*self._open(row.events, row.link)(row.link, row.channel))
        return self._read[key]


def _files_table(files: Sequence[AudioFile], row: StudyRow) -> pd.DataFrame:
    """As `place` takes it. The events know the files by their own names."""
    return pd.DataFrame(
        {
            "file": row.files,
            "status": ["error" if file.error else "ok" for file in files],
            "duration_s": [file.duration_s for file in files],
            "start_time": [file.start.isoformat() if file.start else "" for file in files],
        }
    )


def _own_names(source: _RowSource, row: StudyRow, clock: Clock, recordings: Sequence[str]) -> dict[str, float]:
    """The names in the events' file column that mean this row, and where the time of each begins on the clock."""
    scoring = source.scoring
    starts_s = {
        name: clock.files[in_run][0]
        for file, in_run in zip(row.files, row.run_files, strict=True)
        if in_run in clock.files
        for name in source.names.of(file)
    }
    if starts_s or (starts_s := {name: 0.0 for name in scoring.files if name in row.aliases}):
        return starts_s
    # A file of its own may name the video, but not another row's audio.
    if len(scoring.files) == 1 and not names_of_recordings(scoring.files, recordings):
        return {scoring.files[0]: 0.0}
    raise InputError(
        f"{scoring.source}: has events for {some_of(scoring.files)}, and none of these is {row.name}. Give the sheet "
        "an Observation column that says which it is, or empty the row's events cell."
    )


def _moved(table: pd.DataFrame, starts_s: dict[str, float], offset_s: float) -> pd.DataFrame:
    shift_s = offset_s
    if starts_s and "file" in table:
        table = table[table.file.isin(list(starts_s))]
        shift_s = offset_s + table.file.map(starts_s).astype(float)
    return table.assign(start_s=table.start_s + shift_s, end_s=table.end_s + shift_s)


def _is_placed_by_events(row: StudyRow, tracker: Tracker | None) -> bool:
    link = row.link
    return bool(
        link.sync or link.start_time or link.triggered or (tracker and (len(tracker.triggers) or link.offset_s is None))
    )


def place_events(
    row: StudyRow, files: Sequence[AudioFile], clock: Clock | None, reader: EventReader
) -> tuple[Clock, RowEvents | None] | None:
    """The row's events, and its clock, which a tracker's database or sync points may set.

    Called with no `clock`, it gives None unless the events set one.
    """
    source = reader.read(row)
    scoring, tracker = source.scoring, source.tracker
    link, offset_s = row.link, row.link.offset_s or 0.0
    if files and _is_placed_by_events(row, tracker):
        placement = place(_files_table(files, row), scoring, tracker, link)
        recordings = placement.recordings.assign(file=row.run_files)
        clock = clock_of_placement(replace(placement, recordings=recordings))
        clock = clock.within(*(clock.zero_s + np.array(row.window_s)))
        events, offset_s = chosen_events(scoring, placement, link), 0.0
        scored = None if scoring.scored is None else placement.shifted(scoring.scored, "start_s", "end_s")
    elif clock is None:
        return None
    elif not clock.is_timed:
        return clock, None
    else:
        starts_s = _own_names(source, row, clock, reader.recordings) if scoring.files else {}
        events = _moved(chosen_events(source.narrowed_to(starts_s, link), _UNMOVED, link), starts_s, offset_s)
        scored = None if scoring.scored is None else _moved(scoring.scored, starts_s, offset_s)
        if starts_s and len(clock.files) > 1 and any(starts_s.values()) and scored is None:
            scored = pd.DataFrame(
                [own[:2] for own in clock.files.values() if own[0] in starts_s.values()], columns=["start_s", "end_s"]
            )
    from_s, to_s = (edge if own is None else own for own, edge in ((link.from_s, -np.inf), (link.to_s, np.inf)))
    clock = clock.within(from_s + offset_s, to_s + offset_s)
    if clock.problem:
        return clock, None
    check_size(events, scoring.source)
    _check_meets_audio(events, clock, scoring.source)
    watched = clock.heard if scored is None else clock.heard.within(Spans.union(*edges(scored)))
    spans = {str(name): Spans.union(*edges(own)).within(watched) for name, own in events.groupby("event")}
    return clock, RowEvents(watched, spans)


def _check_meets_audio(events: pd.DataFrame, clock: Clock, source: str) -> None:
    edges_s = [*clock.heard.start, *clock.heard.end, *(edge for own in clock.files.values() for edge in own[:2])]
    first_s, last_s = min(edges_s), max(edges_s)
    if len(events) and (events.start_s.min() > last_s or events.end_s.max() < first_s):
        raise InputError(
            f"{source}: no event falls in the audio. With their offset they lie from {events.start_s.min():,.1f} to "
            f"{events.end_s.max():,.1f} s, and the audio from {first_s:,.1f} to {last_s:,.1f} s. Check the unit of the "
            "times, --fps and the offset."
        )
