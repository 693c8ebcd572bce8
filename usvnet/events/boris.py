"""Exports of BORIS: aggregated (one row per event) and tabular (one row per start, stop or point)."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from usvnet.errors import UsageError
from usvnet.events.plain import SEARCHED_ROWS, data_rows, find_header, seconds
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring, counted_once, some_of
from usvnet.formats.cells import SECONDS_PER_UNIT, is_number
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

_BEHAVIOUR_NAMES = ("behavior", "behaviour")
_KIND_NAMES = ("status", "behaviortype", "behaviourtype")
_AGGREGATED_KINDS = ("STATE", "POINT")
_LEAST_KIND_COLUMN = 5
_NO_SUBJECT = "no focal subject"


class _Event(NamedTuple):
    file: str
    event: str
    actor: str
    modifiers: str
    start_s: float
    end_s: float


class _Layout(NamedTuple):
    """Column numbers. A tabular export has no `stop`."""

    header: Row | None
    observation: int | None
    subject: int | None
    behaviour: int | None
    modifiers: Sequence[int]
    kind: int | None
    start: int
    stop: int | None


def _headed_layout(table: Table) -> _Layout | None:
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
    return _Layout(header, observation, subject, behaviour, modifiers, kind, start, stop)


def _headless_layout(table: Table) -> _Layout | None:
    """An aggregated export without its header: subject, behaviour, category and modifiers precede STATE or POINT."""
    row = next((row for row in table.rows[:SEARCHED_ROWS] if len(row.cells) > _LEAST_KIND_COLUMN), Row(0, ()))
    for kind in range(_LEAST_KIND_COLUMN, len(row.cells)):
        if row[kind].upper() in _AGGREGATED_KINDS and is_number(row[kind + 1]):
            return _Layout(None, 0, kind - 4, kind - 3, [kind - 1], kind, kind + 1, kind + 2)
    return None


def _layout(table: Table) -> _Layout | None:
    return _headed_layout(table) or _headless_layout(table)


def is_boris(table: Table) -> bool:
    return _layout(table) is not None


def _noted(table: Table, layout: _Layout, name: str) -> Row | None:
    """The line about `name` above the header, where older tabular exports describe the observation."""
    above = (row for row in table.rows if layout.header and row.line < layout.header.line)
    return next((row for row in above if row.headings[0].name == name), None)


def _rows(table: Table, layout: _Layout) -> Iterator[tuple[str, Row]]:
    """Each row of data, with its observation."""
    named = _noted(table, layout, "observationid")
    numeric = [column for column in (layout.start, layout.stop) if column is not None]
    for row in data_rows(table, layout.header, numeric):
        yield row[layout.observation] or (named[1] if named else table.sheet), row


def _events(table: Table, layout: _Layout, rows: Sequence[tuple[str, Row]]) -> Iterator[_Event]:
    begun: dict[tuple[str, str, str, str], tuple[float, Row]] = {}
    timed = [(seconds(table, layout.header, row, layout.start, "time"), name, row) for name, row in rows]
    for time_s, observation, row in sorted(timed, key=lambda entry: entry[0]):
        if not row[layout.behaviour]:
            raise table.error(row, f"the behaviour is missing in {row}. Fill it in or delete the row.")
        actor = "" if row[layout.subject].casefold() == _NO_SUBJECT else row[layout.subject]
        modifiers = "|".join(row[column] for column in layout.modifiers if row[column] not in ("", "None"))
        key, kind = (observation, row[layout.behaviour], actor, modifiers), row[layout.kind].upper()
        if kind == "POINT":
            yield _Event(*key, time_s, time_s)
        elif kind == "STATE" and layout.stop is not None:
            end_s = seconds(table, layout.header, row, layout.stop, "stop time")
            if end_s < time_s:
                raise table.error(row, "the event stops before it starts. Mend it in BORIS, and export again.")
            yield _Event(*key, time_s, end_s)
        elif kind == "START" and key not in begun:
            begun[key] = time_s, row
        elif kind == "STOP" and key in begun:
            yield _Event(*key, begun.pop(key)[0], time_s)
        elif kind in ("START", "STOP"):
            raise _unpaired(table, layout, begun[key][1] if kind == "START" else row)
        else:
            raise table.error(row, f"{row[layout.kind]!r} is not a kind of BORIS event. Export the events again.")
    if begun:
        raise _unpaired(table, layout, next(iter(begun.values()))[1])


def _unpaired(table: Table, layout: _Layout, row: Row) -> Exception:
    return table.error(
        row,
        f"this {row[layout.kind]} of {row[layout.behaviour]!r} is unpaired. "
        "Fix the unpaired events in BORIS, and export again.",
    )


def _media_span(table: Table, layout: _Layout, row: Row) -> tuple[float, float]:
    """The video's start and end on the events' clock. The end is NaN if the export does not tell."""
    length = offset = None
    if layout.header:
        length = table.column(layout.header, ("totallength", "mediaduration"), ("", "s"))
        offset = table.column(layout.header, ("timeoffset",), ("", "s"))

    def number(row: Row, column: int | None, default: float) -> float:
        return float(table.optional_number(row, column, "time")) if is_number(row[column]) else default

    noted = _noted(table, layout, "timeoffset")
    offset_s = number(noted, 1, 0) if noted else number(row, offset, 0)
    return offset_s, offset_s + number(row, length, float("nan"))


def read_boris(tables: Sequence[Table], source: str, settings: ReadSettings) -> Scoring:
    """If several observations are read, their ids take the place of a `file` column."""
    found: list[_Event] = []
    spans: dict[str, tuple[float, float]] = {}
    for table in tables:
        if (layout := _layout(table)) is None:
            continue
        rows = list(_rows(table, layout))
        spans |= {name: _media_span(table, layout, row) for name, row in dict(rows).items()}
        found += _events(table, layout, [entry for entry in rows if settings.observation in (None, entry[0])])
    if settings.observation is not None:
        if settings.observation not in spans:
            raise UsageError(f"{source}: has no observation {settings.observation!r}. It has {some_of(spans)}.")
        spans = {settings.observation: spans[settings.observation]}
    events = pd.DataFrame(found, columns=_Event._fields)
    # The usual way to note towards whom a behaviour is directed.
    events["partner"] = events.modifiers.where(events.modifiers.isin(events.actor), "")
    scored = pd.DataFrame([(name, *span) for name, span in spans.items()], columns=["file", "start_s", "end_s"])
    if (scored.start_s != 0).any():
        log.warning(f"{source}: has a time offset. Its times are used as exported; --offset-s shifts them.")
    is_known = (scored.end_s >= scored.file.map(events.groupby("file").end_s.max())).all()
    if len(spans) <= 1:
        events, scored = events.drop(columns="file"), scored.drop(columns="file")
    files = list(spans) if len(spans) > 1 else []
    return Scoring(source, counted_once(events, source), scored if is_known else None, files)
