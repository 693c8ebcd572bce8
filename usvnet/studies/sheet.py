"""A study's spreadsheet as people keep it: finding its headings and rows, and what its cells hold."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.events.table import some_of
from usvnet.formats.cells import CLOCK, clean, heading, is_clock, is_missing, is_number
from usvnet.formats.naming import is_media_name
from usvnet.formats.table import Row, Table, read_tables
from usvnet.studies.headings import is_known_heading, name_and_unit
from usvnet.studies.matching import RecordingNames

MAX_ROWS = 100_000
_MOST_TITLE_ROWS, _ROWS_TRIED = 40, 200
_SEPARATORS = "\t;,|"
_SUMMARY = re.compile(r"(totals?|sum|mean|average|median|sd|sem|n|count|notes?|comments?)\b|#", re.IGNORECASE)
# `none`, `null` and `-` are left as they are: they name treatments and genotypes.
_UNKNOWN = {"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "unknown", "n.d.", "tbd"}
# Names that only look like numbers: 007, 1E5, and a transponder's number, whose last digits a float would lose.
_NUMBER_LIKE_NAME = re.compile(r"[+-]?0\d.*|\d+[eE]\d+|\d{15,}|\+.*")
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d) 00:00:00$")
_SECONDS_PER_UNIT = {"min": 60, "h": 3600}


def is_unknown(cell: str) -> bool:
    return cell.casefold() in _UNKNOWN or cell.endswith("?")


@dataclass(frozen=True)
class Sheet:
    """`rows` are the table's rows of data, and `title` is the first line above the headings."""

    table: Table
    headings: list[str]
    rows: list[Row]
    title: str = ""

    def cells(self, column: str | None) -> list[str]:
        index = self.headings.index(column) if column else None
        return [row[index] for row in self.rows]

    def place(self, index: int) -> str:
        return f"{'row' if self.table.sheet else 'line'} {self.rows[index].line}"

    def error(self, index: int, problem: str) -> UsageError:
        return UsageError(f"{self.table.place(self.rows[index])}: {problem}")

    def find(self, name: str, flag: str) -> str:
        """The heading that a user means by `name`."""
        for key in (str, heading, lambda text: name_and_unit(text)[0], lambda text: heading(text.split("(")[0])):
            if len(found := [other for other in self.headings if key(other) == key(clean(name))]) == 1:
                return found[0]
        known = ", ".join(map(repr, self.headings))
        raise UsageError(f"{self.table.source}: has no column {name!r} for {flag}. Its headings are {known}.")

    def numbers(self, column: str) -> np.ndarray:
        """NaN where a cell is empty. Any other cell must be a number."""
        index = self.headings.index(column)
        return np.array(
            [
                np.nan
                if is_unknown(row[index])
                else float(self.table.optional_number(row, index, f"value of {column}", large=True))
                for row in self.rows
            ]
        )

    def seconds(self, column: str | None) -> np.ndarray:
        """Times in the heading's unit or as `mm:ss`. NaN where a cell is empty, or if there is no such column."""
        times = np.full(len(self.rows), np.nan)
        if column:
            index, unit = self.headings.index(column), name_and_unit(column)[1]
            for number, row in enumerate(self.rows):
                if not (is_missing(row[index]) or is_unknown(row[index])):
                    factor = 1 if is_clock(row[index]) else _SECONDS_PER_UNIT.get(unit, 1)
                    own_unit = unit if unit in ("ms", CLOCK) else ""
                    times[number] = factor * self.table.seconds(row, index, f"value of {column}", own_unit)
        return times

    def values(self, column: str, is_name: bool = False) -> pd.Series:
        """Numbers if the column plainly holds nothing else, and otherwise its text as typed."""
        cells = self.cells(column)
        filled = {cell for cell in cells if not is_unknown(cell)}
        if not is_name and filled and all(is_number(cell) and not _NUMBER_LIKE_NAME.fullmatch(cell) for cell in filled):
            try:
                numbers = pd.Series(self.numbers(column))
            except InputError:
                pass
            else:
                # The mothers 1.1 and 1.10 are two.
                if numbers.nunique() == len(filled):
                    return as_whole_if_possible(numbers)
        return pd.Series([_MIDNIGHT.sub("", cell) for cell in cells], dtype=str)


def as_whole_if_possible(numbers: pd.Series) -> pd.Series:
    known = numbers.dropna()
    return numbers.astype("Int64") if ((known % 1 == 0) & (known.abs() < 2**53)).all() else numbers


def _names_recording(row: Row, names: RecordingNames) -> bool:
    return any(cell and names.readings(cell) for cell in row.cells)


def _fit(table: Table, names: RecordingNames) -> tuple[int, int]:
    """Rank a way of reading the file by the rows that then name a recording, and by the headings it brings out."""
    rows = [row for row in table.rows[:_ROWS_TRIED] if len(row.cells) > 1]
    known = max((sum(map(is_known_heading, row.cells)) for row in rows[:_MOST_TITLE_ROWS]), default=0)
    return sum(_names_recording(row, names) for row in rows), known


def _chosen_table(path: Path, names: RecordingNames, worksheet: str | None) -> Table:
    tables = read_tables(path)
    if tables[0].separator:
        if worksheet:
            raise UsageError(f"{path}: is not a workbook, so --worksheet does not apply. Leave it out.")
        # A sheet of names may hold too few numbers to tell its separator by.
        text = "".join(cell for row in tables[0].rows for cell in row.cells)
        others = [other for other in _SEPARATORS if other != tables[0].separator and other in text]
        tables += [read_tables(path, other)[0] for other in others]
        return max(tables, key=lambda table: _fit(table, names))
    titles = ", ".join(repr(table.sheet) for table in tables)
    if worksheet:
        if not (named := [table for table in tables if table.sheet.casefold() == worksheet.casefold()]):
            raise UsageError(f"{path}: has no worksheet {worksheet!r}. It has {titles}.")
        return named[0]
    fitting = [table for table in tables if any(_names_recording(row, names) for row in table.rows[:_ROWS_TRIED])]
    if len(fitting) > 1:
        titles = ", ".join(repr(table.sheet) for table in fitting)
        raise UsageError(f"{path}: the worksheets {titles} all name recordings. Choose one with --worksheet.")
    return (fitting or tables)[0]


def _header(table: Table, names: RecordingNames, asked: Collection[str]) -> Row:
    """Of the rows above the first recording, the one most like a row of headings."""
    wanted = {heading(name) for name in asked}

    def n_known(row: Row) -> int:
        return sum(is_known_heading(cell) or heading(cell) in wanted for cell in row.cells if cell)

    above: list[Row] = []
    for row in table.rows[:_MOST_TITLE_ROWS]:
        # A title or a heading may be the name of a folder.
        is_data = n_known(row) < 2 and (len(row.cells) > 1 or is_media_name(row[0])) and _names_recording(row, names)
        # Cells such as `Mouse` and `Drug` read like headings.
        is_data = is_data or (
            len(row.cells) > 1 and any(is_media_name(own) and names.readings(own) for own in row.cells)
        )
        if is_data and (above or not n_known(row)):
            break
        above.append(row)
    if not above:
        raise table.error(table.rows[0], "this row names a recording, but no row of headings lies above it. Add one.")
    widest = max(sum(map(bool, row.cells)) for row in above)
    return max(
        (row for row in above if 2 * sum(map(bool, row.cells)) >= widest),
        key=lambda row: (n_known(row), sum(bool(cell) and not is_number(cell) for cell in row.cells)),
    )


def _is_remark(row: Row, header: Row, names: RecordingNames) -> bool:
    if any(map(is_media_name, row.cells)):
        return False
    filled = [cell for cell in row.cells if cell]
    is_lone = len(row.cells) == 1 and len(header.cells) > 1
    is_summary = bool(_SUMMARY.match(filled[0])) and (filled[0].startswith("#") or len(filled) < len(header.cells))
    return (is_lone or is_summary) and not _names_recording(row, names)


def _headings(table: Table, header: Row, rows: Sequence[Row]) -> list[str]:
    longer = [row for row in rows if len(row.cells) > len(header.cells)]
    if longer and table.separator == ",":
        raise table.error(
            longer[0],
            f"{longer[0]} has {len(longer[0].cells)} cells but there are {len(header.cells)} headings, so its cells "
            "may have slipped. Give every column a heading, and put quotes around a cell that holds a comma.",
        )
    table.check_widths(header, rows)
    names = [" ".join(cell.split()) or f"column {number}" for number, cell in enumerate(header.cells, 1)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise table.error(header, f"two columns have the heading {repeated[0]!r}. Rename or delete one.")
    return names


def _checked(sheet: Sheet) -> Sheet:
    if not sheet.rows:
        raise UsageError(f"{sheet.table.source}: has no rows under its headings. Add one for each recording.")
    if len(sheet.rows) > MAX_ROWS:
        raise UsageError(
            f"{sheet.table.source}: has {len(sheet.rows):,} rows, and the limit is {MAX_ROWS:,}. A row can name a "
            "whole folder of files."
        )
    return sheet


def read_sheet(path: Path, names: RecordingNames, asked: Collection[str] = (), worksheet: str | None = None) -> Sheet:
    """Read a CSV file or a workbook. `asked` are headings that the user has named."""
    table = _chosen_table(path, names, worksheet)
    if not table.rows:
        raise UsageError(f"{path}: is empty. For a sheet to fill in, run the command without one.")
    header = _header(table, names, asked)
    below = [row for row in table.rows if row.line > header.line and row.cells != header.cells]
    remarks = {row.line: row for row in below if _is_remark(row, header, names)}
    if remarks:
        filled = (Row(line, tuple(filter(None, row.cells))) for line, row in remarks.items())
        shown = some_of([f"{row} ({'row' if table.sheet else 'line'} {row.line})" for row in filled])
        table.warnings.append(f"{table.source}: these look like remarks, not recordings, and are left out: {shown}.")
    rows = [row for row in below if row.line not in remarks]
    first = table.rows[0]
    title = first[0] if first is not header and len(first.cells) == 1 else ""
    return _checked(Sheet(table, _headings(table, header, rows), rows, title))


def _cell_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "; ".join(map(_cell_text, value))
    if pd.isna(value):
        return ""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="-")
    return clean(str(value))


def sheet_of_frame(frame: pd.DataFrame, source: str = "The design") -> Sheet:
    """A DataFrame as a sheet whose rows count from 1. A named index is a column."""
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    header = Row(0, tuple(clean(str(name)) for name in frame.columns))
    rows = [Row(line, tuple(map(_cell_text, cells))) for line, cells in enumerate(frame.itertuples(False, None), 1)]
    rows = [row for row in rows if any(row.cells)]
    table = Table(source, [header, *rows], sheet=source)
    return _checked(Sheet(table, _headings(table, header, rows), rows))
