"""Avisoft SASLab contour tables, as in Table 1 of Miranda et al.'s method, and the manual shapes that go with them.

The contour's step comes from the headings, or is 10 ms. A gap in a contour, or a duration that contradicts the times,
is an error. Manual shapes are a table of start and shape, or an Audacity or Avisoft label file.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.formats.cells import HZ_PER_UNIT, is_missing, is_number, is_whole
from usvnet.formats.columns import columns_of, recording_column
from usvnet.formats.headed import (
    DURATION_NAMES,
    END_NAMES,
    LABEL_NAMES,
    START_NAMES,
    TimeColumn,
    find_header,
    time_column,
)
from usvnet.formats.headerless import FREQUENCY_LINE, headerless_rows
from usvnet.formats.marks import HIGHEST_PLAUSIBLE_HZ, LOWEST_PLAUSIBLE_HZ
from usvnet.formats.table import Row, Table, read_table

DEFAULT_STEP_S = 0.01
# Avisoft rounds start, end and duration separately.
_ROUNDING_S = Decimal("0.002")
_FREQUENCY_HEADING = re.compile(r"pf|freq|^\W*\d+([.,]\d+)?\s*ms\W*$", re.IGNORECASE)
_OFFSET_MS = re.compile(r"(\d+(?:[.,]\d+)?)[\s_]*ms", re.IGNORECASE)
_SHAPE_NAMES = ("shape", "definitivecategory", "category", *LABEL_NAMES)


@dataclass(frozen=True)
class ContourTable:
    """Calls with their peak frequency at regular steps.

    Attributes:
        calls: `call` (the table's own number or name, as text), `duration_s, start_s, end_s`, in the table's order.
        freqs_hz: One array for each call, without gaps. It is empty if the row gives no frequency.
        step_s: The time between two frequencies.
        warnings: What was left out or guessed. Show these to the user.
    """

    calls: pd.DataFrame
    freqs_hz: list[np.ndarray]
    step_s: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Layout:
    """Where a contour table keeps what."""

    call: int | None
    duration: TimeColumn | None
    start: TimeColumn
    end: TimeColumn
    frequencies: slice
    frequency_unit: str
    step_s: float


_PAPER_LAYOUT = _Layout(
    0, TimeColumn(1, "s"), TimeColumn(2, "s"), TimeColumn(3, "s"), slice(4, None), "hz", DEFAULT_STEP_S
)


def read_contour_table(path: Path) -> ContourTable:
    """Read rows of call number, duration, start, end, and then as many peak frequencies as the call is long.

    Raises:
        InputError: The file is unreadable or ambiguous, or a row contradicts itself.
    """
    table = read_table(path)
    if header := find_header(table, START_NAMES, END_NAMES):
        layout = _layout(table, header)
        rows = table.rows_under(header, (layout.start.index, layout.end.index))
        _check_is_one_recording(table, header, rows)
    else:
        layout = _PAPER_LAYOUT
        rows = headerless_rows(table, (2, 3), "'#', 'Duration (s)', 'start time', 'end time', 'Pf (0ms)', 'Pf (10ms)'")

    records, freqs_hz, misfits = [], [], []
    for number, row in enumerate(rows, 1):
        duration_s, start_s, end_s = _times(table, row, layout)
        records.append((str(number) if layout.call is None else row[layout.call], duration_s, start_s, end_s))
        freqs_hz.append(_frequencies(table, row, layout))
        if abs(len(freqs_hz[-1]) - 1 - duration_s / layout.step_s) > 2:
            misfits.append(row)
    if misfits:
        table.warnings.append(
            f"{table.place(misfits[0])}: in {len(misfits)} of {len(rows)} calls the number of frequencies does not fit "
            f"the duration at one every {1000 * layout.step_s:g} ms. Check the headings, and for missing columns."
        )
    kinds = {"call": str, "duration_s": float, "start_s": float, "end_s": float}
    calls = pd.DataFrame(records, columns=list(kinds)).astype(kinds)
    return ContourTable(calls, freqs_hz, layout.step_s, tuple(table.warnings))


def read_manual_shapes(path: Path) -> pd.DataFrame:
    """Read shapes given by eye: rows of start and shape, or of start, end and shape, with or without a header.

    Returns:
        `start_s, shape`, sorted by start, with each shape as it was typed.

    Raises:
        InputError: The file is unreadable or ambiguous, a row has no time or shape, or one start has two shapes.
    """
    table = read_table(path)
    header = find_header(table, (*START_NAMES, "time"), _SHAPE_NAMES)
    start, shape_column = TimeColumn(0, "s"), None
    if header:
        found = time_column(table, header, START_NAMES) or time_column(table, header, ("time",))
        shape_column = table.column(header, _SHAPE_NAMES)
        if found is None or shape_column is None:
            raise table.error(header, f"{header} has no start time and shape. Name them 'start_s' and 'shape'.")
        start = found
        rows = table.rows_under(header, (start.index,))
        table.check_widths(header, rows)
        _check_is_one_recording(table, header, rows)
    else:
        rows = headerless_rows(table, (0,), "'start_s' and 'shape'")
    # There is no list of warnings to return, so a correction that lost its time must not pass for a note.
    kept = {row.line for row in rows}
    for row in table.rows:
        if row.line > (header.line if header else min(kept, default=0)) and row.line not in kept and row.cells[1:]:
            raise table.error(row, f"{row} has no start time. Fill it in or delete the row.")
    rows = [row for row in rows if row[0] != FREQUENCY_LINE]
    if start.unit != "ms":
        table.check_decimal_commas(rows, start.index, 1)

    shapes: dict[float, str] = {}
    for row in rows:
        start_s = float(start.seconds(table, row, "start time"))
        shape = row[shape_column] if header else row[2 if is_number(row[1]) else 1]
        if not shape or is_number(shape):
            raise table.error(row, f"{row} names no shape. Write one, such as 'flat', after the time.")
        if start_s < 0:
            raise table.error(
                row, f"the start time {row[start.index]!r} is negative. Count from the recording's start."
            )
        if shapes.setdefault(start_s, shape).casefold() != shape.casefold():
            raise table.error(row, f"the call at {start_s} s is both {shapes[start_s]!r} and {shape!r}. Keep one.")
    kinds = {"start_s": float, "shape": str}
    return pd.DataFrame(sorted(shapes.items()), columns=list(kinds)).astype(kinds)


def _check_is_one_recording(table: Table, header: Row, rows: list[Row]) -> None:
    column = recording_column(columns_of(header, rows), [0.0] * len(rows), (), None, table.source)
    if column and len(column.values) > 1:
        raise table.error(header, f"{column} names several recordings. Save each one's rows as their own file.")


def _layout(table: Table, header: Row) -> _Layout:
    start, end = time_column(table, header, START_NAMES), time_column(table, header, END_NAMES)
    columns = [i for i, cell in enumerate(header.cells) if _FREQUENCY_HEADING.search(cell)]
    if not start or not end or not columns or columns[-1] - columns[0] + 1 != len(columns):
        raise table.error(
            header,
            f"{header} is not a contour table's header. It needs 'start time', 'end time' and, side by side, "
            "'Pf (0ms)', 'Pf (10ms)' and so on.",
        )
    is_last = columns[-1] == len(header.cells) - 1
    return _Layout(
        call=table.column(header, ("", "call", "callnumber", "id", "no", "number")),
        duration=time_column(table, header, DURATION_NAMES),
        start=start,
        end=end,
        # A long call may run past the last heading.
        frequencies=slice(columns[0], None if is_last else columns[-1] + 1),
        frequency_unit="khz" if "khz" in header[columns[0]].casefold() else "hz",
        step_s=_step_s(table, header, columns),
    )


def _step_s(table: Table, header: Row, columns: list[int]) -> float:
    matches = [_OFFSET_MS.search(header[column]) for column in columns]
    offsets_ms = [Decimal(match[1].replace(",", ".")) for match in matches if match]
    # Several frequencies without times could as well be a call's minimum, maximum and mean.
    numbered = all(re.search(r"\d", header[column]) for column in columns)
    if not offsets_ms and (numbered or len({header[column] for column in columns}) == 1):
        return DEFAULT_STEP_S
    steps_ms = {later - earlier for earlier, later in pairwise(offsets_ms)}
    if len(offsets_ms) < len(columns) or len(steps_ms) > 1 or min(steps_ms, default=1) <= 0:
        names = ", ".join(header[column] for column in columns)
        raise table.error(header, f"the frequency columns ({names}) are not at even, rising times. Mend the headings.")
    return float(steps_ms.pop() / 1000) if steps_ms else DEFAULT_STEP_S


def _times(table: Table, row: Row, layout: _Layout) -> tuple[float, float, float]:
    start_s, end_s = layout.start.seconds(table, row, "start time"), layout.end.seconds(table, row, "end time")
    duration_s = layout.duration.seconds(table, row, "duration") if layout.duration else end_s - start_s
    if not 0 <= start_s <= end_s or abs(end_s - start_s - duration_s) > _ROUNDING_S:
        raise table.error(
            row,
            f"a call cannot start at {start_s} s, end at {end_s} s and last {duration_s} s. "
            "Check the order of the columns and their units.",
        )
    return float(duration_s), float(start_s), float(end_s)


def _frequencies(table: Table, row: Row, layout: _Layout) -> np.ndarray:
    columns = list(range(len(row.cells))[layout.frequencies])
    # Spreadsheets pad the short rows, with zeros too.
    while columns and (is_missing(row[columns[-1]]) or (is_whole(row[columns[-1]]) and not int(row[columns[-1]]))):
        columns.pop()
    freqs_hz = []
    for column in columns:
        if is_missing(row[column]):
            raise table.error(row, f"the contour has a gap in column {column + 1}. Fill it in or delete the row.")
        value = table.number(row, column, "frequency", large=layout.frequency_unit == "hz")
        freqs_hz.append(float(value * HZ_PER_UNIT[layout.frequency_unit]))
        if not LOWEST_PLAUSIBLE_HZ <= freqs_hz[-1] <= HIGHEST_PLAUSIBLE_HZ:
            raise table.error(
                row,
                f"{row[column]!r} is not a call's frequency in {'kHz' if layout.frequency_unit == 'khz' else 'Hz'}. "
                "Mend it, or put the unit in the first frequency heading, as in 'Pf (0ms) kHz'.",
            )
    return np.array(freqs_hz, dtype=float)
