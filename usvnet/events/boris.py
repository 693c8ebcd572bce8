"""Exports of BORIS: aggregated (one row per event) and tabular (one row per start, stop or point)."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from usvnet.events.observations import (
    POINT,
    START,
    STOP,
    Event,
    LogRow,
    ObservationReader,
    behaviour_of,
    by_observation,
    join_starts_and_stops,
    modifiers_of,
    observation_column,
    partner_column,
    scoring_of,
)
from usvnet.events.plain import SEARCHED_ROWS, data_rows, find_header, optional_text, seconds
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring
from usvnet.formats.cells import SECONDS_PER_UNIT, is_number, readings
from usvnet.formats.columns import columns_of
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

_BEHAVIOUR_NAMES = ("behavior", "behaviour")
_KIND_NAMES = ("status", "behaviortype", "behaviourtype")
_AGGREGATED_KINDS = ("STATE", "POINT")
_LEAST_KIND_COLUMN = 5
_NO_SUBJECT = "no focal subject"


class _BorisColumns(NamedTuple):
    """Column numbers. A tabular export has no `stop`."""

    header: Row | None
    observation: int | None
    subject: int | None
    behaviour: int | None
    modifiers: Sequence[int]
    kind: int | None
    start: int
    stop: int | None
    partner: int | None = None


def _headed_layout(table: Table) -> _BorisColumns | None:
    header = find_header(table, ("subject",), _BEHAVIOUR_NAMES, _KIND_NAMES, ("time", "start"))
    start = table.column(header, ("start", "time"), SECONDS_PER_UNIT) if header else None
    if header is None or start is None:
        return None
    observation, subject, behaviour, kind = (
        table.column(header, names) for names in (("observationid",), ("subject",), _BEHAVIOUR_NAMES, _KIND_NAMES)
    )
    modifiers = [i for i, heading in enumerate(header.headings) if heading.name.startswith("modifier")]
    stop = table.column(header, ("stop",), SECONDS_PER_UNIT)
    if stop is None and header.headings[start].name == "start":
        return None
    return _BorisColumns(header, observation, subject, behaviour, modifiers, kind, start, stop)


def _headless_layout(table: Table) -> _BorisColumns | None:
    """An aggregated export without its header: subject, behaviour, category and modifiers precede STATE or POINT."""
    row = next((row for row in table.rows[:SEARCHED_ROWS] if len(row.cells) > _LEAST_KIND_COLUMN), Row(0, ()))
    for kind in range(_LEAST_KIND_COLUMN, len(row.cells)):
        if row[kind].upper() in _AGGREGATED_KINDS and is_number(row[kind + 1]):
            return _BorisColumns(None, 0, kind - 4, kind - 3, [kind - 1], kind, kind + 1, kind + 2)
    return None


def _layout(table: Table) -> _BorisColumns | None:
    return _headed_layout(table) or _headless_layout(table)


def is_boris(table: Table) -> bool:
    return _layout(table) is not None


def _noted(table: Table, layout: _BorisColumns, name: str) -> Row | None:
    """The line about `name` above the header, where older tabular exports describe the observation."""
    above = (row for row in table.rows if layout.header and row.line < layout.header.line)
    return next((row for row in above if row.headings[0].name == name), None)


def _rows(
    table: Table, layout: _BorisColumns, settings: ReadSettings, recordings: Sequence[str]
) -> tuple[_BorisColumns, list[tuple[str, Row]]]:
    """The layout with the user's choices, and each row of data with its observation."""
    numeric = [column for column in (layout.start, layout.stop) if column is not None]
    rows = data_rows(table, layout.header, numeric)
    columns = columns_of(layout.header, rows)
    own = next((column for column in columns if column.index == layout.observation), None)
    used = (*numeric, layout.observation, layout.subject, layout.behaviour, layout.kind)
    others = [column for column in columns if column.index not in used]
    layout = layout._replace(partner=partner_column(others, settings, table.source))
    if own is None and settings.recording_column is None:
        # One observation's times run on through its videos.
        others = [column for column in others if not column.name.startswith(("media", "source", "image"))]
    observation = observation_column(own, others, recordings, settings, table.source)
    named = _noted(table, layout, "observationid")
    return layout, [(row[observation] or (named[1] if named else table.sheet), row) for row in rows]


def _events(table: Table, layout: _BorisColumns, rows: Sequence[tuple[str, Row]]) -> Iterator[Event]:
    entries = []
    for observation, row in rows:
        time_s, kind = seconds(table, layout.header, row, layout.start, "time"), row[layout.kind].upper()
        actor = "" if row[layout.subject].casefold() == _NO_SUBJECT else row[layout.subject]
        who = actor, optional_text(row[layout.partner]), modifiers_of(row, layout.modifiers)
        event = Event(observation, behaviour_of(table, row, layout.behaviour), *who, time_s, time_s)
        if kind in (START, STOP, POINT):
            entries.append(LogRow(row, kind, event))
        elif kind == "STATE" and layout.stop is not None:
            end_s = seconds(table, layout.header, row, layout.stop, "stop time")
            if end_s < time_s:
                raise table.error(row, "the event stops before it starts. Mend it in BORIS, and export again.")
            yield event._replace(end_s=end_s)
        else:
            raise table.error(row, f"{row[layout.kind]!r} is not a kind of BORIS event. Export the events again.")
    yield from join_starts_and_stops(table, entries, "BORIS")


def _media_length_s(table: Table, row: Row, column: int | None) -> float:
    """BORIS joins the lengths of one player's videos with `;`, and those of players side by side with `|`."""
    if not optional_text(row[column]):
        return math.nan
    players = [[readings(video.strip()) for video in player.split(";")] for player in row[column].split("|") if player]
    if not players or not all(map(all, players)):
        table.warnings.append(
            f"{table.place(row)}: the video's length {row[column]!r} is unreadable, so all the audio counts as scored."
        )
        return math.nan
    lengths_s = [[float(min(video.values())) for video in player] for player in players]
    return max(map(math.fsum, lengths_s))


def _media_span(table: Table, layout: _BorisColumns, row: Row) -> tuple[float, float]:
    """The video's start and end on the events' clock. The end is NaN if the export does not tell."""
    length = offset = None
    if layout.header:
        length = table.column(layout.header, ("totallength", "mediaduration"), ("", "s"))
        offset = table.column(layout.header, ("timeoffset",), ("", "s"))
    noted = _noted(table, layout, "timeoffset")
    told, offset = (noted, 1) if noted else (row, offset)
    offset_s = float(table.optional_number(told, offset, "time")) if is_number(told[offset]) else 0
    return offset_s, offset_s + _media_length_s(table, row, length)


def read_boris(
    tables: Sequence[Table], source: str, settings: ReadSettings, recordings: Sequence[str]
) -> ObservationReader:
    parts: list[tuple[Table, _BorisColumns, dict[str | None, list[tuple[str, Row]]]]] = []
    spans: dict[str, tuple[float, float]] = {}
    for table in tables:
        if (layout := _layout(table)) is None:
            continue
        layout, rows = _rows(table, layout, settings, recordings)
        spans |= {name: _media_span(table, layout, row) for name, row in dict(rows).items()}
        parts.append((table, layout, by_observation(rows)))

    def read(chosen: ReadSettings) -> Scoring:
        name = chosen.observation
        found = [event for table, layout, rows in parts for event in _events(table, layout, rows.get(name, []))]
        if any(start_s for own, (start_s, _) in spans.items() if name in (None, own)):
            log.warning(f"{source}: has a time offset. Its times are used as exported; --offset-s shifts them.")
        return scoring_of(found, spans, source, chosen)

    return read
