"""The table reader under every format: a text file or workbook, however it was saved, as rows of text.

Text may be UTF-8 or UTF-16; anything else is read as Windows-1252, with a warning. `1,234` is 1.234 in seconds or kHz.
In ms or Hz the other cells decide, and it is an error if they cannot, as it is when commas part both decimals and
columns. Clock times warn if they look like times of day, or like a `1:30` that a spreadsheet made `01:30:00`.
"""

import io
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from usvnet.errors import InputError
from usvnet.formats import delimited
from usvnet.formats.cells import (
    CLOCK,
    SECONDS_PER_UNIT,
    Heading,
    clean,
    clock_seconds,
    heading,
    is_clock,
    is_missing,
    is_number,
    is_time,
    is_whole,
    readings,
)

_LARGEST_TABLE_BYTES = 2**30
_ZIP_MAGIC = b"PK\x03\x04"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_SUMMARY_NAMES = {"total", "totals", "sum", "mean", "average", "median", "sd", "sem", "std", "count"}
_WHOLE_MINUTES = re.compile(r"(\d+ days?, )?\d+:\d\d:00")
_TIME_OF_DAY = re.compile(r"(0?[6-9]|1\d|2[0-3]):\d\d")
_TWO_NUMBERS = re.compile(r"\d[.,]\d+\"?[\s,;|]+\"?\d|^\d+[\t,;|]\d")


@dataclass(frozen=True)
class Row:
    """One non-blank row, with its line (or spreadsheet row) number counted from 1."""

    line: int
    cells: tuple[str, ...]

    def __getitem__(self, column: int | None) -> str:
        """The cell's text: empty beyond the end of a short row, or if the table has no such column (None)."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def __str__(self) -> str:
        text = " | ".join(self.cells)
        return repr(text if len(text) <= 100 else f"{text[:97]}...")

    @cached_property
    def headings(self) -> list[Heading]:
        """The cells read as column names."""
        return [heading(cell) for cell in self.cells]

    def has_numbers(self) -> bool:
        """Whether the row may be data, even if written with another separator than the rest of the file."""
        return any(map(is_number, self.cells)) or bool(_TWO_NUMBERS.search(self.cells[0]))


@dataclass(eq=False)
class Table:
    """A text file or one sheet of a workbook.

    Attributes:
        source: The file, and the sheet if there are several, as messages name it.
        rows: Every non-blank row, titles and header included.
        separator: Empty for a sheet.
        sheet: Empty for a text file.
        warnings: What was guessed or passed over. Readers add to it.
    """

    source: str
    rows: list[Row]
    separator: str = ""
    sheet: str = ""
    warnings: list[str] = field(default_factory=list)

    def place(self, row: Row) -> str:
        """Where a row is, for a message."""
        return f"{self.source}, {'row' if self.sheet else 'line'} {row.line}"

    def error(self, row: Row, problem: str) -> InputError:
        """An error that names the file and line."""
        return InputError(f"{self.place(row)}: {problem}")

    def column(self, header: Row, names: Iterable[str], units: Collection[str] = ("",)) -> int | None:
        """Find the column with the first of `names` that the header has, in one of `units`."""
        for name in names:
            found = [i for i, other in enumerate(header.headings) if other.name == name and other.unit in units]
            if len(found) > 1:
                both = " and ".join(repr(header[i]) for i in found)
                raise self.error(header, f"the columns {both} mean the same. Delete or rename one.")
            if found:
                return found[0]
        return None

    def number(self, row: Row, column: int, what: str, *, large: bool = False) -> Decimal:
        """Read a cell that must hold a number.

        Args:
            row: One of this table's rows.
            column: Counted from 0.
            what: The value's name in a message, such as "start time".
            large: Whether values in the thousands are usual (Hz, ms), so that `1,234` may mean 1234. The table's
                other cells then decide. Otherwise (s, kHz) a lone point or comma is a decimal mark.
        """
        cell = row[column]
        values = readings(cell)
        if is_missing(cell):
            raise self.error(row, f"the {what} is missing in {row}. Fill it in or delete the row.")
        # A spreadsheet set to decimal commas turns 1.234567 into 1.234.567.
        if not values or (not large and max(cell.count("."), cell.count(",")) > 1):
            raise self.error(row, f"the {what} {cell!r} is not a plain number. Write it like 12.345, with no unit.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if not large:
            return min(values.values(), key=abs)
        if self._decimal_mark:
            return values[self._decimal_mark]
        raise self.error(
            row,
            f"the {what} {cell!r} could be {values['.']} or {values[',']}. "
            "Save the table with decimal points and no thousands separators.",
        )

    def optional_number(self, row: Row, column: int | None, what: str, *, large: bool = False) -> Decimal:
        """Like `number`, but NaN for a missing value or column."""
        if column is None or is_missing(row[column]):
            return Decimal("NaN")
        return self.number(row, column, what, large=large)

    def seconds(self, row: Row, column: int, what: str, unit: str = "") -> Decimal:
        """Read a cell that must hold a time: a number in its heading's `unit`, or `mm:ss` or `h:mm:ss`."""
        cell = row[column]
        if (seconds := clock_seconds(cell)) is not None:
            return seconds
        # Under `mm:ss`, 1.30 may be a minute and a half, or a spreadsheet's fraction of a day.
        if ":" in cell or (unit == CLOCK and any(readings(cell).values())):
            raise self.error(row, f"the {what} {cell!r} is not a time like 01:02.5 or 0:01:02.5. Write it so.")
        return self.number(row, column, what, large=unit == "ms") * SECONDS_PER_UNIT[unit]

    def rows_under(self, header: Row | None, numeric: Sequence[int]) -> list[Row]:
        """Return the data rows: those below the header, less notes and totals, each of which gets a warning.

        Args:
            header: One of this table's rows, or None if it has no header.
            numeric: The columns in which every data row has a number.
        """
        data = []
        for row in self.rows:
            if header and row.line <= header.line:
                if all(is_time(row[column]) for column in numeric):
                    raise self.error(row, f"{row} looks like data but lies above the header. Move or delete it.")
            elif any(heading(row[column]) == Heading("", "ms") for column in numeric):
                raise self.error(row, "units need to be in the header row, as in 'start (ms)'. Move them there.")
            elif _is_note(row, numeric):
                self.warnings.append(f"{self.place(row)}: {row} is not data and was left out.")
            else:
                data.append(row)
        self._doubt_clock_times(header, data, numeric)
        return data

    def _doubt_clock_times(self, header: Row | None, rows: Sequence[Row], numeric: Sequence[int]) -> None:
        def are_all(form: re.Pattern[str]) -> bool:
            return bool(rows) and all(form.fullmatch(row[column]) for row in rows for column in numeric)

        if are_all(_TIME_OF_DAY) and not (header and header.headings[numeric[0]].unit == CLOCK):
            self.warnings.append(
                f"{self.place(rows[0])}: times such as {rows[0][numeric[0]]} were read as minutes and seconds. "
                "If they are times of day, write the time since the start instead."
            )
        if are_all(_WHOLE_MINUTES):
            self.warnings.append(
                f"{self.place(rows[0])}: every time is a whole number of minutes. A spreadsheet turns 1:30 into "
                "01:30:00, an hour and a half; if that happened, type the times as 0:01:30."
            )

    def check_decimal_commas(self, rows: Sequence[Row], first: int, n_numbers: int) -> None:
        """Refuse `0,058,0,066`, where `n_numbers` times from column `first` on may have been cut at their commas."""
        if self.separator != ",":
            return
        last = first + n_numbers - 1
        # A row that is cut has more cells than the rows written with decimal points, if there are any.
        uncut_width = max((len(row.cells) for row in rows if not is_whole(row[last])), default=0)
        for row in rows:
            times = row.cells[first : last + 1]
            all_whole = all(map(is_whole, times))
            padded = all_whole and any(len(cell) > 1 and cell.startswith("0") for cell in times)
            wider = len(row.cells) > uncut_width and (all_whole or uncut_width > 0)
            cut_clock = is_clock(row[first]) and is_whole(row[first + 1]) and is_clock(row[first + 2])
            if (cut_clock and n_numbers > 1) or (is_whole(row[last]) and is_whole(row[last + 1]) and (padded or wider)):
                raise self.error(
                    row,
                    f"in {','.join(row.cells)!r} commas seem to mark both decimals and columns. "
                    "Save the table with decimal points, or with semicolons between the columns.",
                )

    def check_widths(self, header: Row, rows: Sequence[Row]) -> None:
        """Refuse rows longer than the header if their cells may have slipped; warn of mere remarks at the end."""
        width = len(header.cells)
        longer = [row for row in rows if len(row.cells) > width]
        # R writes row numbers without a heading, which moves every column one to the right.
        numbered = len(longer) == len(rows) and all(is_whole(row[0]) for row in rows)
        for row in longer:
            if self.separator and (numbered or any(map(is_time, row.cells[width:]))):
                raise self.error(
                    row,
                    f"{row} has {len(row.cells)} cells but the header has {width}. Give every column a heading; "
                    "if the numbers have decimal commas, put semicolons between the columns.",
                )
        if longer:
            self.warnings.append(f"{self.place(longer[0])}: cells beyond the last heading were ignored.")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark that the unambiguous cells agree on."""
        all_readings = (readings(cell) for row in self.rows for cell in row.cells)
        marks = {mark for values in all_readings if len(values) == 1 for mark in values}
        if len(marks) == 1:
            return marks.pop()
        has_commas = any("," in cell and is_number(cell) for row in self.rows for cell in row.cells)
        return None if has_commas or self.separator == ";" else "."


def read_bytes(path: Path) -> bytes:
    """Read a file, with a message for one that cannot be opened or is too large to be a table."""
    try:
        if path.stat().st_size > _LARGEST_TABLE_BYTES:
            raise InputError(f"{path}: it is too large for a table of calls. Is it the recording, not its labels?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def read_tables(path: Path, separator: str | None = None) -> list[Table]:
    """Read a text file as one table, or an .xlsx workbook as one for each sheet in use. The content decides which.

    Args:
        path: The file.
        separator: Between the cells of a text file. By default it is told from the numbers in the file.

    Returns:
        At least one table, which has no rows if the file is empty.
    """
    raw = read_bytes(path)
    if raw.startswith(_OLD_OFFICE_MAGIC):
        raise InputError(f"{path}: this is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    if raw.startswith(_ZIP_MAGIC):
        sheets = {name: rows for name, cells in _read_sheets(raw, path).items() if (rows := _rows(enumerate(cells, 1)))}
        return [
            Table(f"{path}, sheet {name!r}" if len(sheets) > 1 else str(path), rows, sheet=name)
            for name, rows in sheets.items()
        ] or [Table(str(path), [])]
    text, guesses = delimited.decode(raw, path)
    separator, records = delimited.split(text, separator)
    return [Table(str(path), _rows(records), separator, warnings=guesses)]


def read_table(path: Path) -> Table:
    """Read a text file, or a workbook that has one sheet in use."""
    tables = read_tables(path)
    if len(tables) > 1:
        names = ", ".join(repr(table.sheet) for table in tables)
        raise InputError(f"{path}: it has several sheets ({names}). Save the one you mean as its own file.")
    return tables[0]


def _read_sheets(raw: bytes, path: Path) -> dict[str, list[list[str]]]:
    import openpyxl  # slow to import, and most tables are text

    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs declare too few rows
                sheets[sheet.title] = [["" if value is None else str(value) for value in row] for row in sheet.values]
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl itself
        raise InputError(f"{path}: not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None
    return sheets


def _rows(records: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """Clean the cells, and drop blank rows and the blank columns on either side."""
    kept = []
    for line, raw_cells in records:
        cells = [clean(cell) for cell in raw_cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((line, cells))
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in kept), default=0)
    return [Row(line, tuple(cells[margin:])) for line, cells in kept]


def _is_note(row: Row, numeric: Sequence[int]) -> bool:
    if heading(row[0]).name in _SUMMARY_NAMES or (row[0].startswith("#") and row[0][1:2] in " #"):
        return True
    if row.has_numbers():
        return False
    # Digits where the times belong are a badly written call, unless the row is a single phrase.
    return len(row.cells) == 1 or not any(re.match(r"\W*\d", row[column]) for column in numeric)
