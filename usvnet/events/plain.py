"""Events from a table with a header, in seconds or in frames."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.events.settings import ReadSettings
from usvnet.events.table import LATEST_S, Scoring, counted_once
from usvnet.formats.cells import SECONDS_PER_UNIT, is_missing
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

FILE_NAMES = ("file", "filename", "recording", "wav", "audiofile")
ANIMAL_NAMES = ("actor", "subject", "animal", "individual", "initiator", "mouse", "rat", "animalid", "idanimala")
_EVENT_NAMES = ("event", "behaviour", "behavior", "eventname", "action", "label", "name", "type")
_PARTNER_NAMES = ("partner", "recipient", "receiver", "target", "idanimalb")
_START_NAMES = ("start", "starttime", "begin", "begintime", "onset", "from", "time")
_END_NAMES = ("end", "endtime", "stop", "stoptime", "offset", "to")
_START_FRAME_NAMES = ("startframe", "startframes", "framestart", "firstframe", "onsetframe", "frame")
_END_FRAME_NAMES = ("endframe", "endframes", "frameend", "stopframe", "framestop", "lastframe", "offsetframe")
_MOMENT_NAMES = ("time", "frame")
_CLOCK_TIME = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
SEARCHED_ROWS = 200


def find_header(table: Table, *needed: Collection[str]) -> Row | None:
    """The first row that has a heading from each of `needed`."""
    for row in table.rows[:SEARCHED_ROWS]:
        names = {heading.name for heading in row.headings}
        if all(names.intersection(choices) for choices in needed):
            return row
    return None


def data_rows(table: Table, header: Row | None, numeric: Sequence[int]) -> list[Row]:
    """The rows under a header, less notes and totals, after the checks for cells that have slipped."""
    rows = table.rows_under(header, numeric)
    if header:
        table.check_widths(header, rows)
    return rows


def seconds(table: Table, header: Row | None, row: Row, column: int, what: str) -> float:
    """A time in its heading's unit, or written as hours:minutes:seconds."""
    if clock := _CLOCK_TIME.fullmatch(row[column]):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    unit = header.headings[column].unit if header else ""
    value = float(table.number(row, column, what, large=unit == "ms") * SECONDS_PER_UNIT[unit])
    if not abs(value) < LATEST_S:
        raise table.error(row, f"the {what} {row[column]!r} is too large for seconds. Check its unit.")
    return value


def frame_number(table: Table, row: Row, column: int, what: str) -> int:
    value = table.number(row, column, what, large=True)
    if not 0 <= value < LATEST_S or value % 1:
        raise table.error(row, f"the {what} {row[column]!r} is not a frame number. Name seconds like start_s.")
    return int(value)


def frame_rate(table: Table, settings: ReadSettings) -> float:
    if settings.fps is None:
        raise UsageError(f"{table.source}: its times are frames, and it has no rate. Give the video's with --fps.")
    return settings.fps


def optional_text(cell: str) -> str:
    return "" if is_missing(cell) else cell


@dataclass(frozen=True)
class _Times:
    """Where a table has its times. With no `end` and no `duration`, its events are moments."""

    start: int
    end: int | None
    duration: int | None
    in_frames: bool


def _check_units(table: Table, header: Row, start: int, other: int | None) -> None:
    """A heading with no unit means seconds, but beside one in milliseconds it may as well mean those."""
    if other is not None and {header.headings[column].unit for column in (start, other)} == {"", "ms"}:
        raise table.error(header, f"only one of {header[start]!r} and {header[other]!r} has a unit. Give both theirs.")


def _time_columns(table: Table, header: Row, settings: ReadSettings) -> _Times:
    start = table.column(header, _START_NAMES, SECONDS_PER_UNIT)
    frame = table.column(header, _START_FRAME_NAMES)
    if start is not None and (frame is None or header.headings[start].name not in _MOMENT_NAMES):
        # Beside a column of frames, a start with no unit is not a second one.
        in_frames = settings.fps is not None and frame is None and not header.headings[start].unit
        units = [""] if in_frames else list(SECONDS_PER_UNIT)
        end, duration = (table.column(header, names, units) for names in (_END_NAMES, ("duration",)))
        times = _Times(start, end, duration, in_frames)
        _check_units(table, header, start, duration if end is None else end)
    elif frame is not None:
        duration = table.column(header, ("durationframes", "nframes"))
        times = _Times(frame, table.column(header, _END_FRAME_NAMES), duration, in_frames=True)
    else:
        raise table.error(header, "the start has a unit that is not one of time. Name it start_s or start_frame.")
    if times.end is None and times.duration is None and header.headings[times.start].name not in _MOMENT_NAMES:
        raise table.error(
            header,
            f"{header[times.start]!r} has no end or duration to go with it. Add end_s (or end_frame); "
            "if the events are moments, name the column time_s (or frame).",
        )
    return times


def _check_are_moments(table: Table, header: Row, event: int | None) -> None:
    rows = [row for row in table.rows if row.line > header.line]
    for column, name in enumerate(header.cells):
        words = {row[column].casefold() for row in rows}
        if column != event and words & {"start", "begin", "on", "onset"} and words & {"stop", "end", "off", "offset"}:
            raise table.error(
                header, f"{name!r} marks starts and stops. Give each event one row with start_s and end_s."
            )
    log.warning(f"{table.source}: has no ends, so each row is read as a moment.")


def _span_in_frames(table: Table, row: Row, times: _Times, settings: ReadSettings) -> tuple[float, float]:
    first = frame_number(table, row, times.start, "start frame")
    if times.end is not None:
        last = frame_number(table, row, times.end, "end frame")
        stop = last if settings.exclusive_end or last < first else last + 1
    else:
        stop = first + (1 if times.duration is None else frame_number(table, row, times.duration, "duration"))
    fps = frame_rate(table, settings)
    return (first - settings.first_frame) / fps, (stop - settings.first_frame) / fps


def _span_in_seconds(table: Table, header: Row, row: Row, times: _Times) -> tuple[float, float]:
    start_s = seconds(table, header, row, times.start, "start time")
    if times.end is not None:
        return start_s, seconds(table, header, row, times.end, "end time")
    return start_s, start_s + (0 if times.duration is None else seconds(table, header, row, times.duration, "duration"))


def read_plain(table: Table, settings: ReadSettings) -> Scoring:
    header = find_header(table, _EVENT_NAMES, (*_START_NAMES, *_START_FRAME_NAMES))
    if header is None:
        raise InputError(
            f"{table.source}: not a Live Mouse Tracker database, a BORIS export, an annotator file or a table of "
            "events. A table needs a header with event, start_s and end_s (or start_frame and end_frame)."
        )
    times = _time_columns(table, header, settings)
    event, actor, partner, confidence, file = (
        table.column(header, names)
        for names in (_EVENT_NAMES, ANIMAL_NAMES, _PARTNER_NAMES, ("confidence", "probability"), FILE_NAMES)
    )
    if times.end is None and times.duration is None:
        _check_are_moments(table, header, event)
    # A row with nothing but a recording's name says that it was scored, and had no event.
    eventless = {
        row.line: row[file] for row in table.rows if row.line > header.line and "".join(row.cells) == row[file]
    }
    table.rows = [row for row in table.rows if row.line not in eventless]
    numeric = [column for column in (times.start, times.end) if column is not None]
    records = []
    for row in data_rows(table, header, numeric):
        span = (
            _span_in_frames(table, row, times, settings)
            if times.in_frames
            else _span_in_seconds(table, header, row, times)
        )
        if span[1] < span[0]:
            raise table.error(row, f"the event ends before it starts in {row}. Mend it or delete the row.")
        for column, what in ((event, "event's name"), (file, "recording's name")):
            if column is not None and not row[column]:
                raise table.error(row, f"the {what} is missing in {row}. Fill it in or delete the row.")
        certainty = float(table.optional_number(row, confidence, "confidence"))
        records.append(
            (row[event], *span, optional_text(row[actor]), optional_text(row[partner]), certainty, row[file])
        )
    events = pd.DataFrame(records, columns=["event", "start_s", "end_s", "actor", "partner", "confidence", "file"])
    if times.in_frames:
        ends = "left out" if settings.exclusive_end else "included"
        log.info(f"{table.source}: frames count from {settings.first_frame}, and an event's end frame is {ends}.")
    elif settings.fps is not None:
        log.warning(f"{table.source}: its times are not frames, so --fps was not used.")
    if file is None:
        return Scoring(table.source, counted_once(events.drop(columns="file"), table.source))
    files = np.unique([*events.file, *eventless.values()]).tolist()
    return Scoring(table.source, counted_once(events, table.source), files=files)
