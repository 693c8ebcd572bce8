"""Events from a table with a header, in seconds or in frames."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.events.recording_columns import FILE_NAMES, as_channels, find_recording_column, separates_recordings
from usvnet.events.settings import ReadSettings
from usvnet.events.table import IDENTITY, LATEST_S, Scoring, counted_once
from usvnet.formats.cells import SECONDS_PER_UNIT, is_clock, is_missing
from usvnet.formats.columns import Column, channel_column, chosen_column, columns_of, recording_column
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

ANIMAL_NAMES = ("actor", "subject", "animal", "individual", "initiator", "mouse", "rat", "animalid", "idanimala")
EVENT_NAMES = ("event", "behaviour", "behavior", "eventname", "action", "label", "name", "type")
_PARTNER_NAMES = ("partner", "recipient", "receiver", "target", "idanimalb")
_START_NAMES = ("start", "starttime", "begin", "begintime", "onset", "from", "time")
_END_NAMES = ("end", "endtime", "stop", "stoptime", "offset", "to")
_START_FRAME_NAMES = ("startframe", "startframes", "framestart", "firstframe", "onsetframe", "frame")
_END_FRAME_NAMES = ("endframe", "endframes", "frameend", "stopframe", "framestop", "lastframe", "offsetframe")
_MOMENT_NAMES = ("time", "frame")
_CONFIDENCE_NAMES = ("confidence", "probability")
# Beside a time and a name, these headings mark a plain table.
OPTIONAL_NAMES = (*_END_NAMES, "duration", *ANIMAL_NAMES, *_PARTNER_NAMES, *_CONFIDENCE_NAMES, *FILE_NAMES)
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


def file_column(table: Table, header: Row, rows: Sequence[Row], used: Collection[int | None]) -> int | None:
    """In a table of sync points or speeds: the `file` column, or another that names several recordings or videos."""
    if (file := table.column(header, FILE_NAMES)) is not None:
        return file
    spare = [column for column in columns_of(header, rows) if column.index not in used]
    column = recording_column(spare, [0.0] * len(rows), (), None, table.source)
    return column.index if column and len(column.values) > 1 else None


def seconds(table: Table, header: Row | None, row: Row, column: int, what: str) -> float:
    """A time in its heading's unit, or written as mm:ss or h:mm:ss."""
    value = float(table.seconds(row, column, what, header.headings[column].unit if header else ""))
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
        in_frames = in_frames and not any(is_clock(row[start]) for row in table.rows if row.line > header.line)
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


def _find_plain_header(table: Table, settings: ReadSettings) -> Row:
    starts = (*_START_NAMES, *_START_FRAME_NAMES)
    header = find_header(table, EVENT_NAMES, starts) or find_header(table, starts, (*_END_NAMES, *_END_FRAME_NAMES))
    if header is None and settings.event_column is not None:
        header = find_header(table, starts)
    if header is None:
        raise InputError(
            f"{table.source}: not a Live Mouse Tracker database, an export of BORIS, The Observer, EthoVision or "
            "Solomon Coder, an annotator file, a TextGrid or a table of events. A table needs a header with event, "
            "start_s and end_s (or start_frame and end_frame)."
        )
    return header


def _take_column(
    table: Table, header: Row, spare: list[Column], names: Sequence[str], chosen: str | None, flag: str
) -> Column | None:
    """Take from `spare` the column that the user chose, or else the first of `names` that is filled in."""
    if chosen is not None:
        column = chosen_column(spare, chosen, flag, table.source)
    else:
        known = [column for name in names for column in spare if column.heading == (name, "")]
        column = next((column for column in known if any(column.cells)), known[0] if known else None)
        if column:
            table.column(header, [column.name])  # refuses two of one name
    if column:
        spare.remove(column)
    return column


def _name_columns(
    table: Table, header: Row, spare: list[Column], settings: ReadSettings
) -> tuple[Column, Column | None, Column | None]:
    """Take the event, the actor and the partner from `spare`. A heading does not claim a column chosen for another."""
    choices = {
        "--event-column": (EVENT_NAMES, settings.event_column),
        "--actor-column": (ANIMAL_NAMES, settings.actor_column),
        "--partner-column": (_PARTNER_NAMES, settings.partner_column),
    }
    found = {}
    for flag, (names, chosen) in sorted(choices.items(), key=lambda choice: choice[1][1] is None):
        found[flag] = _take_column(table, header, spare, names, chosen, flag)
    event, actor, partner = (found[flag] for flag in choices)
    if event is None:
        raise table.error(
            header, f"{header} has no column of behaviour. Name it 'event', or choose it with --event-column."
        )
    return event, actor, partner


def _span(table: Table, header: Row, row: Row, times: _Times, settings: ReadSettings) -> tuple[float, float]:
    if times.in_frames:
        span = _span_in_frames(table, row, times, settings)
    else:
        span = _span_in_seconds(table, header, row, times)
    if span[1] < span[0]:
        raise table.error(row, f"the event ends before it starts in {row}. Mend it or delete the row.")
    return span


def _filled(table: Table, column: Column, what: str) -> list[str]:
    if "" in column.cells:
        row = column.rows[column.cells.index("")]
        raise table.error(row, f"the {what} is missing in {row}. Fill it in or delete the row.")
    return column.cells


def read_plain(table: Table, settings: ReadSettings, recordings: Sequence[str]) -> Scoring:
    header = _find_plain_header(table, settings)
    times = _time_columns(table, header, settings)
    numeric = [column for column in (times.start, times.end) if column is not None]
    # A row with nothing but a recording's name says that it was scored, and had no event.
    lone = {row.line: row for row in table.rows if row.line > header.line and sum(map(bool, row.cells)) == 1}
    rows = data_rows(replace(table, rows=[row for row in table.rows if row.line not in lone]), header, numeric)
    confidence = table.column(header, _CONFIDENCE_NAMES)
    identity = table.column(header, ["identityconfidence"])
    used = (*numeric, times.duration, confidence, identity)
    spare = [column for column in columns_of(header, rows) if column.index not in used]
    event, actor, partner = _name_columns(table, header, spare, settings)
    if times.end is None and times.duration is None:
        _check_are_moments(table, header, event.index)

    spans = [_span(table, header, row, times, settings) for row in rows]
    events = pd.DataFrame(spans, columns=["start_s", "end_s"]).assign(
        event=_filled(table, event, "event's name"),
        actor=list(map(optional_text, actor.cells)) if actor else "",
        partner=list(map(optional_text, partner.cells)) if partner else "",
        confidence=[float(table.optional_number(row, confidence, "confidence")) for row in rows],
    )
    events = events.astype({"event": str, "actor": str, "partner": str})
    if identity is not None:
        events[IDENTITY] = [float(table.optional_number(row, identity, IDENTITY)) for row in rows]
    unchosen = [column for column in spare if not column.is_called(settings.recording_column)]
    channel, channels = channel_column(table, unchosen, settings.channel_column)
    if channel:
        events["channel"] = as_channels(channels)
        spare.remove(channel)
    starts, has_partners = events.start_s.tolist(), bool(partner and partner.values)
    file = find_recording_column(spare, actor, starts, recordings, settings, table.source, has_partners)
    eventless = [name for row in lone.values() if file and (name := row[file.index])]
    others = [row for row in lone.values() if not (file and row[file.index])]
    if bare := data_rows(replace(table, rows=others), header, numeric):
        raise table.error(bare[0], f"the event's name or time is missing in {bare[0]}. Fill it in or delete the row.")

    if times.in_frames:
        ends = "left out" if settings.exclusive_end else "included"
        log.info(f"{table.source}: frames count from {settings.first_frame}, and an event's end frame is {ends}.")
    elif settings.fps is not None:
        log.warning(f"{table.source}: its times are not frames, so --fps was not used.")
    files = sorted({*file.cells, *eventless} - {""}) if file else []
    if file is None or not separates_recordings(file, files, recordings, settings, table.source):
        return Scoring(table.source, counted_once(events, table.source))
    events["file"] = _filled(table, file, "recording's name")
    return Scoring(table.source, counted_once(events, table.source), files=files)
