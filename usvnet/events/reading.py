"""Events from any source. A file's content decides how it is read."""

import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.events.annotator import is_annotator, read_annotator
from usvnet.events.boris import is_boris, read_boris
from usvnet.events.labelled import with_video_span
from usvnet.events.plain import read_plain
from usvnet.events.settings import ReadSettings
from usvnet.events.spans import exact
from usvnet.events.table import Scoring, from_frame, some_of
from usvnet.events.tracker import FPS, Tracker, is_database, read_tracker
from usvnet.formats.table import Table, read_tables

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


def _read_table_file(path: Path, settings: ReadSettings) -> Scoring:
    tables = read_tables(path)
    if any(map(is_boris, tables)):
        scoring = read_boris(tables, str(path), settings)
    elif settings.observation is not None:
        raise UsageError(f"{path}: not a BORIS export, so it has no observations. Leave out --observation.")
    elif len(tables) > 1:
        raise InputError(f"{path}: it has several sheets. Save the one with the events as its own file.")
    else:
        scoring = (read_annotator if is_annotator(tables[0]) else read_plain)(tables[0], settings)
    report_warnings(*tables)
    return with_video_span(scoring, path)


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


def read_source(source: Path | pd.DataFrame, settings: ReadSettings) -> tuple[Scoring, Tracker | None]:
    if isinstance(source, pd.DataFrame):
        if _SCORED_KEY in source.attrs:
            return _with_scored_time(from_frame(source), pd.DataFrame(source.attrs[_SCORED_KEY])), None
        if _DATABASE_KEY not in source.attrs:
            return from_frame(source), None
        whole, tracker = read_source(Path(source.attrs[_DATABASE_KEY]), settings)
        return replace(from_frame(source), scored=whole.scored), tracker
    check_is_file(source)
    if not is_database(source):
        return _read_table_file(source, settings), None
    if settings.fps not in (None, FPS):
        raise UsageError(f"{source}: Live Mouse Tracker runs at {FPS} frames/s. Leave out --fps.")
    return read_tracker(source)
