"""Putting a run's recordings on the events' clock: when a call would have been heard, and when it was night."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from usvnet._util.spans import Spans, exact
from usvnet.audio.metadata import time_in_name
from usvnet.errors import InputError, UsageError
from usvnet.events.settings import ClockSettings
from usvnet.events.sync import fit_clock, read_sync
from usvnet.events.table import Scoring, some_of
from usvnet.events.tracker import NIGHT_EVENT, SYNC_EVENT, Tracker
from usvnet.events.triggers import match_triggers
from usvnet.formats.naming import named_recordings

log = logging.getLogger("usvnet")

# Names give the time to a second, and a triggered recording starts a second early.
LONGEST_OVERLAP_S = 3
_GAP_BETWEEN_SESSIONS_S = 10
_DAY_S = 86_400
_HOURS = re.compile(r"([01]?\d|2[0-3]):([0-5]\d) ?- ?([01]?\d|2[0-3]):([0-5]\d)")


@dataclass(frozen=True)
class Placement:
    """Time `t` in a recording is `start_s + rate * t` on the clock.

    Attributes:
        method: What placed the recordings.
        recordings: `file, start_s, end_s, rate`, and `reason`, which says why a recording was left out.
        heard: Where a call would have been recorded and found.
        shifts_s: If each recording has its own events, they are laid end to end: what to add, by the events' `file`.
    """

    method: str
    recordings: pd.DataFrame
    heard: Spans
    shifts_s: dict[str, float] = field(default_factory=dict)

    def shifted(self, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """Times of the events' source on the clock, less the rows about recordings that have no place on it."""
        if not self.shifts_s:
            return table
        table = table[table.file.isin(list(self.shifts_s))]
        shift_s = table.file.map(self.shifts_s).astype(float)
        return table.assign(**{name: exact(table[name] + shift_s) for name in columns})


def start_times(files: pd.DataFrame) -> list[datetime | None]:
    """On the recorder's own clock. A recording that failed has only its name to tell."""
    times = [
        datetime.fromisoformat(text) if text else time_in_name(PurePosixPath(file).stem)
        for file, text in zip(files.file, files.start_time, strict=True)
    ]
    # One zone for all, or a change to summer time would move recordings by an hour.
    zone = next((time.tzinfo for time in times if time and time.tzinfo), None)
    return [time.astimezone(zone).replace(tzinfo=None) if time and time.tzinfo else time for time in times]


def _recordings_named(names: Collection[str], files: Sequence[str], source: str) -> dict[str, str]:
    # Looked up first, as the search for other spellings goes through all the recordings for each name.
    spelled = defaultdict(list)
    for file in files:
        for spelling in {file, PurePosixPath(file).name, PurePosixPath(file).stem}:
            spelled[spelling].append(file)
    found = {
        name: spelled[name] if len(spelled[name]) == 1 else named_recordings([name], files, Path(source))
        for name in names
    }
    if strangers := [repr(name) for name, matches in found.items() if not matches]:
        problem = f"{source}: {some_of(strangers)} name(s) no recording of the run"
        if len(strangers) == len(names):
            raise InputError(
                f"{problem}, which has {some_of(files)}. Use the run's names, or choose one with --observation. If "
                "these are not recordings or videos, add --recording-column none."
            )
        log.warning(f"{problem}, and those rows were left out.")
    return {name: matches[0] for name, matches in found.items() if matches}


def _by_sync_points(path: Path, files: Sequence[str]) -> dict[str, tuple[float, float]]:
    points = read_sync(path)
    if len(files) == 1 and (points.file == "").all():
        return {files[0]: fit_clock(points, str(path))}
    if (points.file == "").any():
        raise InputError(f"{path}: the run has several recordings. Name each point's recording in a file column.")
    recordings = points.file.map(_recordings_named(points.file.unique().tolist(), files, str(path)))
    return {str(file): fit_clock(group, f"{path}, {file}") for file, group in points.groupby(recordings)}


def _by_start_times(files: pd.DataFrame, source: str, settings: ClockSettings) -> list[float]:
    times = start_times(files)
    # A failed recording of unknown time may have been the first, from which the events count.
    needed = (files.status == "ok") | (settings.start_time is None)
    if undated := [file for file, time, need in zip(files.file, times, needed, strict=True) if need and not time]:
        raise InputError(
            f"{source}: nothing tells where the run's {len(files):,} recording(s) lie among these events, as "
            f"{some_of(undated)} carry no start time. Add a file column to the events, or give sync points with "
            "--sync, or make a run of one recording."
        )
    zero = settings.start_time.replace(tzinfo=None) if settings.start_time else min(filter(None, times))
    assumed = "" if settings.start_time else ", the start of the first; if not, give --start-time"
    log.warning(
        "The recordings were placed by their start times, which may be a second out. "
        f"The events count from {zero}{assumed}."
    )
    return [(time - zero).total_seconds() if time else np.nan for time in times]


def _end_to_end(recordings: pd.DataFrame, scoring: Scoring) -> dict[str, float]:
    """Move the recordings apart so that no event of one reaches another, and return each name's shift."""
    file_of_name = _recordings_named(scoring.files, recordings.file.tolist(), scoring.source)
    timed = pd.concat([table for table in (scoring.events, scoring.scored) if table is not None])
    is_unscored = ~recordings.file.isin(file_of_name.values()) & (recordings.reason == "")
    recordings.loc[is_unscored, "reason"] = "no event names it"
    extents = pd.concat([timed.assign(file=timed.file.map(file_of_name)), recordings[recordings.reason == ""]])
    extents = extents.groupby("file").agg(start_s=("start_s", "min"), end_s=("end_s", "max"))
    extents = extents.loc[recordings.file[recordings.reason == ""]]
    lengths_s = np.ceil(extents.end_s - extents.start_s) + _GAP_BETWEEN_SESSIONS_S
    shifts_s = np.ceil(lengths_s.cumsum() - lengths_s - extents.start_s)
    shifts_s -= shifts_s.iloc[0] if len(shifts_s) else 0
    for edge in ("start_s", "end_s"):
        recordings[edge] += recordings.file.map(shifts_s).astype(float)
    return {name: float(shifts_s[file]) for name, file in file_of_name.items() if file in shifts_s}


def _check_apart(placed: pd.DataFrame, source: str) -> None:
    placed = placed.sort_values("start_s")
    earlier, later = placed.iloc[:-1].reset_index(), placed.iloc[1:].reset_index()
    piled = (earlier.end_s - later.start_s > LONGEST_OVERLAP_S) | (earlier.start_s == later.start_s)
    if piled.any():
        pair = f"{earlier.file[piled.idxmax()]} and {later.file[piled.idxmax()]}"
        raise InputError(
            f"{source}: {pair} would cover the same time. If they are of different cages, add a file column to the "
            "events; if of different microphones, make a run of one of them."
        )


def _while_triggered(recordings: pd.DataFrame, scoring: Scoring, lost: pd.DataFrame) -> Spans:
    """A triggered recorder listens throughout, so only the time of `lost` recordings is not known to be silent."""
    timed = pd.concat(
        [table[["start_s", "end_s"]] for table in (recordings, scoring.events, scoring.scored) if table is not None]
    )
    return Spans.union([timed.start_s.min()], [timed.end_s.max()]).without(Spans.union(lost.start_s, lost.end_s))


def _until_next(recordings: pd.DataFrame) -> pd.DataFrame:
    """The recordings that failed. Their length is unknown, so each may have lasted until the next."""
    dated = recordings.dropna(subset="start_s").sort_values("start_s")
    return dated.assign(end_s=dated.start_s.shift(-1, fill_value=np.inf))[dated.reason != ""]


def _lost_wavs(wavs: pd.DataFrame, failed: pd.Series, tracker: Tracker, settings: ClockSettings) -> pd.DataFrame:
    is_missing = wavs.file == ""
    if is_missing.any():
        treatment = (
            "count as silence, which is right if they were sorted out as noise. If not, add --missing-wavs unknown"
            if settings.missing_wavs == "silent" and settings.triggered is not False
            else "are left out of the analysed time"
        )
        log.warning(f"{tracker.path}: notes {is_missing.sum():,} wav(s) that are not in the run. They {treatment}.")
    return wavs[wavs.file.isin(failed) | (is_missing & (settings.missing_wavs == "unknown"))]


def _method(files: pd.DataFrame, scoring: Scoring, tracker: Tracker | None, settings: ClockSettings) -> str:
    if settings.sync:
        return "sync points"
    if tracker and len(tracker.triggers):
        return SYNC_EVENT
    if tracker and settings.offset_s is None and settings.start_time is None:
        raise InputError(
            f"{tracker.path}: has no {SYNC_EVENT!r} rows, so no recording can be placed on its clock. Say where the "
            "audio lies with --offset-s, --sync or --start-time."
        )
    # For a lone recording with no time of its own, --start-time only tells the time of day.
    is_dated = settings.start_time and (start_times(files)[0] or (tracker and settings.offset_s is None))
    return "offset" if scoring.files or (len(files) == 1 and not is_dated) else "start times"


def _report(recordings: pd.DataFrame, source: str) -> None:
    notes = [
        f"{len(group):,} recording(s) left out ({reason}): {some_of(group.file)}."
        for reason, group in recordings[recordings.reason != ""].groupby("reason")
    ]
    if (recordings.reason != "").all():
        raise InputError(
            f"{source}: {' '.join(notes)} That leaves none. Check that both are of one experiment, or place the "
            "recordings with --sync."
        )
    for note in notes:
        log.warning(f"{note} link/recordings.csv lists them.")


def place(files: pd.DataFrame, scoring: Scoring, tracker: Tracker | None, settings: ClockSettings) -> Placement:
    """Place the recordings of a run's `files` table."""
    method, names = _method(files, scoring, tracker, settings), files.file.tolist()
    if scoring.files and settings.triggered:
        raise UsageError(f"{scoring.source}: has events for each recording apart, so --triggered cannot be used.")
    recordings = pd.DataFrame({"file": names, "start_s": 0.0, "end_s": np.nan, "rate": 1.0, "reason": ""})
    offset_s, wavs = settings.offset_s or 0, None
    if settings.sync:
        lines = _by_sync_points(settings.sync, names)
        recordings[["start_s", "rate"]] = [lines.get(name, (np.nan, 1)) for name in names]
    elif tracker and method == SYNC_EVENT:
        wavs = match_triggers(names, tracker)
        wavs["start_s"] -= settings.pre_trigger_s
        recordings["start_s"] = recordings.file.map(dict(zip(wavs.file, wavs.start_s, strict=True))).astype(float)
    elif method == "start times":
        recordings["start_s"] = _by_start_times(files, scoring.source, settings)
    recordings["start_s"] -= offset_s
    recordings["end_s"] = recordings.start_s + recordings.rate * files.duration_s.to_numpy(float)
    recordings.loc[recordings.start_s.isna(), "reason"] = "no sync point" if settings.sync else "no sync row"
    recordings.loc[(files.status != "ok").to_numpy(), "reason"] = "it failed"
    shifts_s = _end_to_end(recordings, scoring) if scoring.files else {}
    _report(recordings, scoring.source)
    placed = recordings[recordings.reason == ""]
    if wavs is None:
        _check_apart(placed, scoring.source)
    if tracker and wavs is not None:
        lost = _lost_wavs(wavs, recordings.file[recordings.reason != ""], tracker, settings)
        lost = lost.assign(start_s=lost.start_s - offset_s, end_s=lost.end_s - offset_s)
    else:
        lost = _until_next(recordings)
    heard = Spans.union(placed.start_s, placed.end_s)
    is_triggered = method == SYNC_EVENT if settings.triggered is None else settings.triggered
    if is_triggered:
        if recordings.start_s.isna().any():
            log.warning("The time of the recordings that have no place counts as silence, which lowers the rates.")
        silent = _while_triggered(placed, scoring, lost)
        heard = Spans.union(np.append(heard.start, silent.start), np.append(heard.end, silent.end))
    return Placement("own events" if len(shifts_s) > 1 and method == "offset" else method, recordings, heard, shifts_s)


def _clock_zero(files: pd.DataFrame, placement: Placement, tracker: Tracker | None) -> datetime:
    for time, start_s in zip(start_times(files), placement.recordings.start_s, strict=True):
        if time and not np.isnan(start_s):
            return time - timedelta(seconds=start_s)
    if tracker and tracker.zero_unix_s is not None:
        return datetime.fromtimestamp(tracker.zero_unix_s)
    raise UsageError("--night needs the time of day, which the recordings do not carry. Give --start-time.")


def first_moment_s(scoring: Scoring, placement: Placement) -> float:
    """When the experiment began: with the audio or with the events, whichever is earlier."""
    return float(
        np.min(placement.shifted(scoring.events, "start_s").start_s.to_numpy(), initial=placement.heard.start[0])
    )


def find_night(
    files: pd.DataFrame, scoring: Scoring, placement: Placement, tracker: Tracker | None, settings: ClockSettings
) -> Spans | None:
    """From the hours that the user gave, or else from events named `night`. None if neither tells."""
    if settings.night is None:
        nights = scoring.events[scoring.events.event.str.casefold() == NIGHT_EVENT]
        nights = placement.shifted(nights, "start_s", "end_s")
        return Spans.union(nights.start_s, nights.end_s) or (tracker.night if tracker else None) or None
    if not (hours := _HOURS.fullmatch(settings.night.strip())):
        raise UsageError(f"--night {settings.night!r}: give the hours of lights off and on, as in 20:00-08:00.")
    if len(placement.shifts_s) > 1:
        raise UsageError("--night needs one clock, but each recording has its own events. Add events named night.")
    off_s, on_s = (int(hours[i]) * 3600 + int(hours[i + 1]) * 60 for i in (1, 3))
    zero = settings.start_time or _clock_zero(files, placement, tracker)
    first_s = off_s - (zero - zero.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    # From the events' start too, as nights are numbered from there.
    days = np.arange(first_moment_s(scoring, placement) // _DAY_S - 2, placement.heard.end[-1] // _DAY_S + 2)
    return Spans.union(first_s + days * _DAY_S, first_s + days * _DAY_S + (on_s - off_s) % _DAY_S)
