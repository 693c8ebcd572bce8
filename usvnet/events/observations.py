"""What the exports of scoring programs share: observations, modifiers, and rows of starts, stops or time steps."""

import logging
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from usvnet._util.spans import exact
from usvnet.events.recording_columns import check_has_observation
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring, counted_once, some_of
from usvnet.formats.cells import readings
from usvnet.formats.columns import Column, chosen_column, recording_column
from usvnet.formats.naming import names_of_recordings
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

# Gives the events of a file that has been read, for settings that differ from those it was read with only in which
# observation they name. Each row of a study may name another observation of one large export.
ObservationReader = Callable[[ReadSettings], Scoring]

START, STOP, POINT = "START", "STOP", "POINT"
# A modifier that ends in one of these words names an animal, even one that never acts.
_ANIMAL_WORDS = {
    *("male", "female", "mouse", "rat", "pup", "pups", "dam", "mother", "juvenile", "animal", "subject"),
    *("intruder", "resident", "stranger", "partner", "conspecific", "cagemate", "demonstrator"),
}


class Event(NamedTuple):
    """`file` is the observation. Several `modifiers` are joined by `|`."""

    file: str
    event: str
    actor: str
    partner: str
    modifiers: str
    start_s: float
    end_s: float


class LogRow(NamedTuple):
    """A row that is a START, a STOP or a POINT at its event's `start_s`."""

    row: Row
    kind: str
    event: Event


def join_starts_and_stops(
    table: Table, entries: Iterable[LogRow], program: str, end_s: float = math.nan
) -> Iterator[Event]:
    """Join each start to its stop. A state that never stops lasts until `end_s`, if that is known."""

    def unpaired(entry: LogRow) -> Exception:
        return table.error(
            entry.row,
            f"this {entry.kind} of {entry.event.event!r} is unpaired. "
            f"Fix the unpaired events in {program}, and export again.",
        )

    begun: dict[Event, LogRow] = {}
    for entry in sorted(entries, key=lambda entry: entry.event.start_s):
        state = entry.event._replace(start_s=0, end_s=0)
        if entry.kind == POINT:
            yield entry.event
        elif entry.kind == START and state not in begun:
            begun[state] = entry
        elif entry.kind == STOP and state in begun:
            yield begun.pop(state).event._replace(end_s=entry.event.start_s)
        else:
            raise unpaired(begun.get(state, entry))
    for entry in begun.values():
        if not end_s >= entry.event.start_s:
            raise unpaired(entry)
        table.warnings.append(f"{table.place(entry.row)}: {entry.event.event!r} never stops, so it lasts to the end.")
        yield entry.event._replace(end_s=end_s)


def behaviour_of(table: Table, row: Row, column: int | None) -> str:
    if not row[column]:
        raise table.error(row, f"the behaviour is missing in {row}. Fill it in or delete the row.")
    return row[column]


def modifiers_of(row: Row, columns: Iterable[int]) -> str:
    return "|".join(row[column] for column in columns if row[column] not in ("", "None"))


def partner_column(columns: Sequence[Column], settings: ReadSettings, source: str) -> int | None:
    """The column that the user chose, if any."""
    if settings.partner_column is None:
        return None
    column = chosen_column(columns, settings.partner_column, "--partner-column", source)
    return column.index if column else None


def by_observation(rows: list[tuple[str, Row]]) -> dict[str | None, list[tuple[str, Row]]]:
    """From rows that each come with their observation. None has them all."""
    groups: dict[str | None, list[tuple[str, Row]]] = {None: rows}
    for entry in rows:
        groups.setdefault(entry[0], []).append(entry)
    return groups


def observation_column(
    own: Column | None, others: Sequence[Column], recordings: Sequence[str], settings: ReadSettings, source: str
) -> int | None:
    """The program's `own` column of observations, unless another names the recordings in its place."""
    if settings.recording_column is not None or own is None:
        columns = [own, *others] if own else others
        starts = [0.0] * len(columns[0].rows) if columns else []
        column = recording_column(columns, starts, recordings, settings.recording_column, source)
        return column.index if column else None
    if settings.observation is None and len(own.values) > 1 and not names_of_recordings(own.values, recordings):
        for column in others:
            is_one_each = len(set(zip(own.cells, column.cells, strict=True))) == len(own.values) == len(column.values)
            if is_one_each and column.is_text and names_of_recordings(column.values, recordings):
                log.info(f"{source}: the observations are matched to the recordings by {column}.")
                return column.index
    return own.index


def _partners(modifiers: Iterable[str], subjects: Collection[str]) -> dict[str, str]:
    """A modifier is the usual way to note towards whom a behaviour is directed."""
    # With the subject m1, m2 is an animal too.
    series = {re.sub(r"\d+$", "#", subject.casefold()) for subject in subjects if subject}

    def is_animal(name: str) -> bool:
        words = re.findall(r"[^\W\d_]+", name.casefold())
        is_in_series = bool(words) and re.sub(r"\d+$", "#", name.casefold()) in series
        return name in subjects or is_in_series or not _ANIMAL_WORDS.isdisjoint(words[-1:])

    return {joined: next(filter(is_animal, filter(None, joined.split("|"))), "") for joined in modifiers}


def scoring_of(
    found: Iterable[Event], spans: Mapping[str, tuple[float, float]], source: str, settings: ReadSettings
) -> Scoring:
    """If several observations are read, their names take the place of a `file` column.

    Args:
        found: The events of the chosen observation, or of all.
        spans: Every observation's start and end. The end is NaN if the export does not tell.
        source: As messages name it.
        settings: The user's choices.
    """
    if settings.observation is not None:
        check_has_observation(spans, settings, source)
        spans = {settings.observation: spans[settings.observation]}
    events = pd.DataFrame(found, columns=Event._fields)
    if settings.partner_column is None:
        partners = _partners(events.modifiers.unique(), set(events.actor))
        events["partner"] = events.modifiers.map(partners).astype(str)
        if unread := [joined for joined, partner in partners.items() if joined and not partner]:
            log.warning(
                f"{source}: the modifiers {some_of(unread)} do not split their behaviours, and were not taken for "
                "animals. If they are, choose their column with --partner-column."
            )
    scored = pd.DataFrame([(name, *span) for name, span in spans.items()], columns=["file", "start_s", "end_s"])
    last_s = scored.file.map(events.groupby("file").end_s.max())
    is_known = scored.end_s.notna() & ~(exact(scored.end_s) < exact(last_s))
    if scored.end_s.notna().any() and not is_known.all():
        log.warning(
            f"{source}: the length of {some_of(scored.file[~is_known].replace('', 'the video'))} is missing, or "
            "shorter than its events, so all the audio counts as scored. If it was not, add --to-s."
        )
    if len(spans) <= 1:
        events, scored = events.drop(columns="file"), scored.drop(columns="file")
    files = list(spans) if len(spans) > 1 else []
    return Scoring(source, counted_once(events, source), scored if is_known.all() else None, files)


def is_binary(column: Column) -> bool:
    """Whether a column only says with 1 and 0 if its state holds."""
    return all(min(readings(value).values(), default=None) in (0, 1) for value in column.values)


def bouts(column: Column, times_s: Sequence[float], step_s: float) -> Iterator[tuple[str, float, float]]:
    """Name, start and end of each run of equal cells. A sample lasts until the next, unless samples were skipped.

    A column of 1 and 0 gives events named like itself; any other gives events named by its cells.
    """
    names = {value: value for value in column.values}
    if is_binary(column):
        names = {value: column.title for value in column.values if any(readings(value).values())}
    n_skips, keys = 0, []
    for index, cell in enumerate(column.cells):
        n_skips += index > 0 and is_skip(times_s[index] - times_s[index - 1], step_s)
        keys.append((n_skips, names.get(cell, "")))
    for (part, name), run in groupby(range(len(keys)), keys.__getitem__):
        first, *_, last = 2 * list(run)
        is_followed = last + 1 < len(keys) and keys[last + 1][0] == part
        if name:
            yield name, times_s[first], times_s[last + 1] if is_followed else times_s[last] + step_s


def is_skip(interval_s: float, step_s: float) -> bool:
    return interval_s > 1.5 * step_s
