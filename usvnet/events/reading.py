"""Events from any source. A file's content decides how it is read."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from usvnet._util.spans import exact
from usvnet.errors import InputError, UsageError
from usvnet.events.annotator import is_annotator, read_annotator
from usvnet.events.behaviour_output import with_video_span
from usvnet.events.boris import is_boris, read_boris
from usvnet.events.ethovision import is_ethovision, read_ethovision
from usvnet.events.observations import ObservationReader
from usvnet.events.observer import is_observer, read_observer
from usvnet.events.plain import read_plain
from usvnet.events.praat import textgrid_scoring
from usvnet.events.recording_columns import of_channel, of_observation, with_file_and_channel
from usvnet.events.settings import ReadSettings
from usvnet.events.solomon import is_solomon, read_solomon
from usvnet.events.table import Scoring, from_frame, some_of
from usvnet.events.tracker import FPS, Tracker, is_database, read_tracker
from usvnet.formats.table import Table, read_bytes, read_tables
from usvnet.formats.textgrid import is_textgrid, read_textgrid

log = logging.getLogger("usvnet")

# In a DataFrame's `attrs`: the database that its events came from, which alone can place the recordings; or else the
# time that was scored.
_DATABASE_KEY, _SCORED_KEY = "usvnet_tracker_database", "usvnet_scored_time"


def check_is_file(path: Path) -> None:
    if not path.is_file():
        raise UsageError(f"{path}: {'is a folder' if path.is_dir() else 'not found'}. Give the path of a file.")


def report_warnings(*tables: Table) -> None:
    for table in tables:
        if table.warnings:
            log.warning(some_of(table.warnings).replace("., ", ". "))


def _refuse_unused_settings(path: Path, kind: str, settings: ReadSettings, *usable: str) -> None:
    """Refuse a choice that this kind of file would leave without effect."""
    for name, value in settings:
        if (name.endswith("_column") or name == "observation") and value is not None and name not in usable:
            raise UsageError(f"{path}: it is {kind}, to which --{name.replace('_', '-')} does not apply. Leave it out.")


def _read_tables(
    path: Path, tables: list[Table], settings: ReadSettings, recordings: Sequence[str]
) -> ObservationReader:
    for kind, is_kind, read in (
        ("a BORIS export", is_boris, read_boris),
        ("an export of The Observer", is_observer, read_observer),
    ):
        if any(map(is_kind, tables)):
            _refuse_unused_settings(path, kind, settings, "observation", "recording_column", "partner_column")
            return read(tables, str(path), settings, recordings)
    if any(map(is_ethovision, tables)):
        _refuse_unused_settings(path, "an EthoVision export", settings, "observation")
        return partial(read_ethovision, tables, str(path))
    if len(tables) > 1:
        raise InputError(f"{path}: it has several sheets. Save the one with the events as its own file.")
    if is_annotator(tables[0]):
        _refuse_unused_settings(path, "an annotator file", settings)
        return partial(read_annotator, tables[0])
    if is_solomon(tables[0]):
        _refuse_unused_settings(path, "a Solomon Coder sheet", settings, "event_column")
        return partial(read_solomon, tables[0])
    scoring = read_plain(tables[0], settings, recordings)
    return lambda chosen: scoring if chosen.observation is None else of_observation(scoring, chosen)


def _read_file(path: Path, settings: ReadSettings, recordings: Sequence[str]) -> ObservationReader:
    if is_textgrid(content := read_bytes(path)):
        _refuse_unused_settings(path, "a TextGrid", settings, "event_column", "channel_column")
        grid = read_textgrid(path, content)
        for warning in grid.warnings:
            log.warning(warning)
        return partial(textgrid_scoring, grid, path)
    tables = read_tables(path)
    read_observation = _read_tables(path, tables, settings, recordings)

    def read(chosen: ReadSettings) -> Scoring:
        scoring = read_observation(chosen)
        report_warnings(*tables)
        return with_video_span(scoring, path)

    return read


def to_frame(scoring: Scoring, tracker: Tracker | None) -> pd.DataFrame:
    """The events for a user to change. They remember what else their source told, for `read_source`."""
    events = scoring.events.copy()
    if tracker:
        events.attrs[_DATABASE_KEY] = str(tracker.path.absolute())
    elif scoring.scored is not None:
        events.attrs[_SCORED_KEY] = scoring.scored.to_dict("list")
    return events


def _with_scored_time(scoring: Scoring, scored: pd.DataFrame) -> Scoring:
    """`scored` has one row, or one for each file. It no longer holds if the user has moved the events."""
    events = scoring.events
    if ("file" in events) == ("file" in scored):
        files, own = (table.get("file", [""] * len(table)) for table in (scored, events))
        limits = scored.set_axis(list(files)).reindex(list(own))
        earliest, latest = exact(limits.start_s), exact(limits.end_s)
        if ((earliest <= events.start_s) & (events.end_s <= latest)).all():
            return replace(scoring, scored=scored)
    log.warning(f"{scoring.source} no longer fits the time that its file scored, and is taken to cover all the audio.")
    return scoring


def _read_frame(frame: pd.DataFrame, settings: ReadSettings, recordings: Sequence[str]) -> Scoring:
    scoring = from_frame(with_file_and_channel(frame, settings, recordings))
    if _SCORED_KEY in frame.attrs:
        scoring = _with_scored_time(scoring, pd.DataFrame(frame.attrs[_SCORED_KEY]))
    return of_observation(scoring, settings) if scoring.files and settings.observation is not None else scoring


def read_source(
    source: Path | pd.DataFrame, settings: ReadSettings, recordings: Sequence[str] = (), channel: int | None = None
) -> tuple[Scoring, Tracker | None]:
    """Read events. With a run's `recordings` and `channel`, rows that belong to other audio can be told apart."""
    if isinstance(source, pd.DataFrame):
        if _DATABASE_KEY not in source.attrs:
            return of_channel(_read_frame(source, settings, recordings), channel), None
        whole, tracker = read_source(Path(source.attrs[_DATABASE_KEY]), settings)
        return replace(from_frame(source), scored=whole.scored), tracker
    return open_source(source, settings, recordings)(settings, channel)


# From settings, as an `ObservationReader` takes them, and a channel.
OpenedSource = Callable[[ReadSettings, int | None], tuple[Scoring, Tracker | None]]


def open_source(path: Path, settings: ReadSettings, recordings: Sequence[str]) -> OpenedSource:
    """Read a file once, to take the events of several observations or channels from it."""
    check_is_file(path)
    if is_database(path):
        if settings.fps not in (None, FPS):
            raise UsageError(f"{path}: Live Mouse Tracker runs at {FPS} frames/s. Leave out --fps.")
        tracked = read_tracker(path)
        return lambda _chosen, _channel: tracked
    read = _read_file(path, settings, recordings)
    return lambda chosen, channel: (of_channel(read(chosen), channel) if recordings else read(chosen), None)
