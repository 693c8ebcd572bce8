"""Annotation files without a header: Audacity and Avisoft labels, DeepSqueak's CSV, plain start and end times."""

import math
from dataclasses import replace

from usvnet.errors import InputError
from usvnet.formats.cells import is_clock, is_number, is_whole, readings
from usvnet.formats.columns import Column, channel_column, chosen_column, columns_of
from usvnet.formats.marks import LOWEST_PLAUSIBLE_HZ, Mark, MarkedFile
from usvnet.formats.table import Row, Table
from usvnet.settings import LabelSettings

# Audacity puts a label's frequency range on a line of its own, which begins with this.
FREQUENCY_LINE = "\\"


def headerless_rows(table: Table, numeric: tuple[int, ...], expected: str) -> list[Row]:
    """Return the data rows of a table in which no known header was found.

    Args:
        table: The table.
        numeric: The columns in which every data row has a number.
        expected: The headings that would have been understood, for a message.
    """

    def is_data(row: Row) -> bool:
        # A title may hold one time of day.
        return any(is_number(row[column]) for column in numeric) or all(is_clock(row[column]) for column in numeric)

    first = next(filter(is_data, table.rows), None)
    titles = [row for row in table.rows if first is None or row.line < first.line]
    # Under headings that are not understood, the first columns could be anything.
    unknown = [row for row in titles if len(row.cells) > 1 and not row.has_numbers()]
    if titles and (first is None or unknown or len(titles[-1].cells) > 1):
        suspect = unknown[-1] if unknown else titles[0 if first is None else -1]
        raise table.error(
            suspect,
            f"{suspect} is neither a known header nor a row of times. Name the columns {expected}, "
            "or delete the line if it is a title.",
        )
    return table.rows_under(None, numeric)


def read_headerless(table: Table, settings: LabelSettings) -> MarkedFile:
    """Read rows of start, end and an optional label, or of start, end, low Hz, high Hz and label."""
    rows = headerless_rows(table, (0, 1), "'start_s' and 'end_s' (or 'start_ms' and 'end_ms')")
    calls = [row for row in rows if row[0] != FREQUENCY_LINE]
    if not rows:
        return MarkedFile("plain", [], table.warnings)
    table.check_decimal_commas(calls, 0, 2)
    _check_not_numbered(table, calls)
    has_band = bool(calls) and all(map(_has_band, calls))
    if table.separator == " ":  # a label may hold spaces
        n_numbers = 4 if has_band else 2
        calls = [replace(row, cells=(*row.cells[:n_numbers], " ".join(row.cells[n_numbers:]))) for row in calls]
    spare = columns_of(None, calls)[4 if has_band else 2 :]
    label = _label_column(table, spare, settings)
    spare = [column for column in spare if column is not label]
    channel, channels = channel_column(table, spare, settings.channel_column)

    marks: list[Mark] = []
    for previous, row in zip([None, *rows], rows, strict=False):
        if row[0] == FREQUENCY_LINE:
            if previous is None or previous[0] == FREQUENCY_LINE:
                raise table.error(row, f"the frequency line {row} follows no label. Delete it or restore the label.")
            marks[-1] = _with_band(marks[-1], table, row, 1)
            continue
        start_s, end_s = float(table.seconds(row, 0, "start time")), float(table.seconds(row, 1, "end time"))
        marked_on = frozenset({channels[len(marks)]} - {0} if channel else ())
        name = label.cells[len(marks)] if label else ""
        mark = Mark(table.place(row), start_s, end_s, label=name, channels=marked_on)
        marks.append(_with_band(mark, table, row, 2) if has_band else mark)

    if len(calls) < len(rows):
        format_name = "audacity"
    elif has_band:
        format_name = "deepsqueak"
    else:  # without frequency lines, the two programs write the same thing
        format_name = "audacity/avisoft" if table.separator == "\t" and calls else "plain"
    return MarkedFile(format_name, marks, table.warnings, [column for column in spare if column is not channel])


def _label_column(table: Table, columns: list[Column], settings: LabelSettings) -> Column | None:
    """The first after the numbers, unless it has another use."""
    if settings.label_column is not None:
        return chosen_column(columns, settings.label_column, "--label-column", table.source)
    for column in columns:
        is_chosen = column.is_called(settings.recording_column) or column.is_called(settings.channel_column)
        if not is_chosen and not column.has_media_names:
            return column
    return None


def _has_band(row: Row) -> bool:
    return is_number(row[2]) and max(readings(row[3]).values(), default=0) >= LOWEST_PLAUSIBLE_HZ


def _with_band(mark: Mark, table: Table, row: Row, first: int) -> Mark:
    edges = (float(table.optional_number(row, column, "frequency", large=True)) for column in (first, first + 1))
    low_hz, high_hz = (math.nan if hz == -1 else hz for hz in edges)  # Audacity's "undefined"
    return replace(mark, low_freq_hz=low_hz, high_freq_hz=high_hz)


def _check_not_numbered(table: Table, rows: list[Row]) -> None:
    """Refuse `1, 5.1, 5.2`, which would be read as a call from 1 s to 5.1 s."""
    numbered = all(is_whole(row[0]) and (is_number(row[2]) or is_clock(row[2])) for row in rows)
    if numbered and any(not is_whole(row[1]) and not is_whole(row[2]) for row in rows):
        raise InputError(
            f"{table.place(rows[0])}: in {rows[0]} the first column looks like call numbers, not start times. "
            "Add a header such as 'id,start_s,end_s'."
        )
