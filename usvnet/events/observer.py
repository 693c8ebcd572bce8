"""Event logs of Noldus's The Observer XT: one row for each start, stop or point."""

import math
from collections.abc import Callable, Iterator, Sequence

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
from usvnet.events.plain import data_rows, find_header, optional_text, seconds
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring
from usvnet.formats.columns import columns_of
from usvnet.formats.table import Row, Table

# Seconds with a fraction, then a clock time with one. `Time_Relative_hms` is cut to whole seconds.
_TIME_NAMES = ("timerelativesf", "timerelativehmsf")
_BEHAVIOUR_NAMES = ("behavior", "behaviour")
_KINDS = {"state start": START, "state stop": STOP, "point": POINT, "state point": POINT, "point event": POINT}


def _header(table: Table) -> Row | None:
    return find_header(table, (*_TIME_NAMES, "timerelativehms"), _BEHAVIOUR_NAMES, ("eventtype",))


def is_observer(table: Table) -> bool:
    return _header(table) is not None


def noldus_kind(table: Table, row: Row, column: int | None) -> str:
    """START, STOP or POINT, from the words that The Observer and EthoVision share."""
    if (kind := _KINDS.get(row[column].casefold())) is None:
        raise table.error(row, f"{row[column]!r} is not a state start, a state stop or a point. Delete the row.")
    return kind


def _read_log(
    table: Table, header: Row, settings: ReadSettings, recordings: Sequence[str]
) -> tuple[list[str], Callable[[str | None], list[Event]]]:
    """The observations in one table, and a function that gives the events of one, or for None of all."""
    time = table.column(header, _TIME_NAMES)
    if time is None:
        raise table.error(header, "its times are cut to whole seconds. Export it again with Time_Relative_sf.")
    subject, behaviour, kind, duration, own, event_log = (
        table.column(header, names)
        for names in (["subject"], _BEHAVIOUR_NAMES, ["eventtype"], ["durationsf"], ["observation"], ["eventlog"])
    )
    rows = data_rows(table, header, [time])
    if comments := [row for row in rows if not row[behaviour] and not row[kind]]:
        table.warnings.append(f"{table.place(comments[0])}: {len(comments):,} row(s) with no behaviour were left out.")
        rows = [row for row in rows if row[behaviour] or row[kind]]
    columns = columns_of(header, rows)
    others = [column for column in columns if column.index not in (time, subject, behaviour, kind, duration, own)]
    observation = observation_column(None if own is None else columns[own], others, recordings, settings, table.source)
    partner = partner_column(others, settings, table.source)
    modifiers = [column.index for column in columns if column.name.startswith("modifier")]
    rows_of = by_observation([(row[observation] or table.sheet, row) for row in rows])

    def events_of(chosen: str | None) -> list[Event]:
        rows = [row for _, row in rows_of.get(chosen, [])]
        if len({(row[observation], row[event_log]) for row in rows}) > len({row[observation] for row in rows}):
            table.warnings.append(
                f"{table.source}: an observation has several event logs, and all were read. If they are by different "
                "scorers, export only one."
            )
        entries = []
        for row in rows:
            time_s = seconds(table, header, row, time, "time")
            who = optional_text(row[subject]), optional_text(row[partner]), modifiers_of(row, modifiers)
            event = Event(row[observation] or table.sheet, behaviour_of(table, row, behaviour), *who, time_s, time_s)
            entries.append(LogRow(row, noldus_kind(table, row, kind), event))
        if duration is None:
            return list(join_starts_and_stops(table, entries, "The Observer"))
        return list(_by_durations(table, header, entries, duration))

    return [name for name in rows_of if name is not None], events_of


def _by_durations(table: Table, header: Row, entries: Sequence[LogRow], duration: int) -> Iterator[Event]:
    """A start's row tells how long the state lasts, so people often delete the stops."""
    for row, kind, event in entries:
        if kind != STOP:
            duration_s = seconds(table, header, row, duration, "duration") if kind == START else 0
            if duration_s < 0:
                raise table.error(row, f"the duration {row[duration]!r} is negative. Export the events again.")
            yield event._replace(end_s=event.start_s + duration_s)


def read_observer(
    tables: Sequence[Table], source: str, settings: ReadSettings, recordings: Sequence[str]
) -> ObservationReader:
    logs = [_read_log(table, header, settings, recordings) for table in tables if (header := _header(table))]
    spans = {name: (0.0, math.nan) for names, _ in logs for name in names}

    def read(chosen: ReadSettings) -> Scoring:
        found = [event for _, events_of in logs for event in events_of(chosen.observation)]
        return scoring_of(found, spans, source, chosen)

    return read
