"""The table of a project's groups, and the edits that the Recordings page makes to it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import usvnet
from usvnet.errors import UsageError

FILE_HEADING = "File"
MOST_COLUMNS, LONGEST_CELL = 200, 32_000
_CONTROLS = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]+")


class CellEdit(NamedTuple):
    """`name` is the cell that names the recordings of `row`; or, with no `row`, a recording that the sheet may lack."""

    row: int | None
    name: str
    heading: str
    text: str


def file_cell(recording: str) -> str:
    """A pattern's `?` stands for a character that a file's name may hold and a cell may not."""
    return _CONTROLS.sub(lambda found: "?" * len(found[0]), recording)


def one_line(text: str) -> str:
    if len(text) > LONGEST_CELL:
        raise UsageError(f"A cell can hold {LONGEST_CELL:,} characters. Nothing was changed.")
    return _CONTROLS.sub(" ", text).strip()


@dataclass(frozen=True)
class GroupsTable:
    """A sheet for `usvnet study`. Every cell is text, and every row has one for each heading."""

    headings: list[str]
    rows: list[list[str]]
    file_column: str = FILE_HEADING
    title: str = ""

    @classmethod
    def of_sheet(cls, sheet: "usvnet.StudySheet") -> Self:
        headings, file_column = list(sheet.cells.columns), sheet.columns["file"]
        # A list of files may be written one to a line.
        cells = sheet.cells.replace({file_column: {r"\s*\n\s*": "; "}}, regex=True)
        rows = [list(map(one_line, row)) for row in cells.to_numpy().tolist()]
        return cls(headings, rows, file_column, one_line(sheet.title))

    def cells(self, heading: str) -> list[str]:
        column = self._column(heading)
        return [row[column] for row in self.rows]

    def with_columns(self, headings: Iterable[str]) -> Self:
        table = self
        for heading in headings:
            rows = [[*row, ""] for row in table.rows]
            table = replace(table, headings=[*table.headings, table._free(heading)], rows=rows)
        return table

    def renamed(self, heading: str, new_heading: str) -> Self:
        headings = list(self.headings)
        headings[self._own_column(heading)] = self.without_column(heading)._free(new_heading)
        return replace(self, headings=headings)

    def without_column(self, heading: str) -> Self:
        column = self._own_column(heading)
        headings, *rows = ([*row[:column], *row[column + 1 :]] for row in (self.headings, *self.rows))
        return replace(self, headings=headings, rows=rows)

    def filled(self, edits: Sequence[CellEdit], row_of_recording: Mapping[str, int]) -> Self:
        """A recording that is in no row gets one."""
        rows, found, names = [list(row) for row in self.rows], dict(row_of_recording), self.cells(self.file_column)
        written: dict[tuple[int, int], str] = {}
        for edit in edits:
            if edit.row is None and edit.name not in found:
                if not edit.text:
                    continue
                found[edit.name] = len(rows)
                rows.append([file_cell(edit.name) if heading == self.file_column else "" for heading in self.headings])
            index = found[edit.name] if edit.row is None else _checked_row(edit.row, edit.name, names)
            column, text = self._column(edit.heading), one_line(edit.text)
            if (earlier := written.setdefault((index, column), text)) != text:
                raise UsageError(
                    f"The files of {names[index]!r} are one recording, with one row of the sheet, so its "
                    f"{edit.heading} cannot be both {earlier!r} and {text!r}. Nothing was changed."
                )
            rows[index][column] = text
        return replace(self, rows=rows)

    def with_row_repeated(self, row: int, name: str) -> Self:
        index = _checked_row(row, name, self.cells(self.file_column))
        return replace(self, rows=[*self.rows[: index + 1], *self.rows[index:]])

    def without_rows(self, rows: Iterable[tuple[int, str]]) -> Self:
        names = self.cells(self.file_column)
        removed = {_checked_row(row, name, names) for row, name in rows}
        if len(removed) == len(self.rows):
            raise UsageError("That would leave the sheet with no row. To start again, delete its columns.")
        return replace(self, rows=[row for index, row in enumerate(self.rows) if index not in removed])

    def _column(self, heading: str) -> int:
        if heading not in self.headings:
            raise UsageError(f"There is no column {heading!r}.")
        return self.headings.index(heading)

    def _own_column(self, heading: str) -> int:
        if heading == self.file_column:
            raise UsageError(f"{heading!r} names the recordings, and has to stay.")
        return self._column(heading)

    def _free(self, heading: str) -> str:
        heading = " ".join(one_line(heading).split())
        if heading.casefold() in ("", "none"):
            raise UsageError("Give the column a heading, such as Genotype.")
        if heading.casefold() in map(str.casefold, self.headings):
            raise UsageError(f"There is already a column {heading!r}.")
        if len(self.headings) >= MOST_COLUMNS:
            raise UsageError(f"The table can have {MOST_COLUMNS} columns.")
        return heading


def _checked_row(row: int, name: str, names: Sequence[str]) -> int:
    if not 0 <= row < len(names) or names[row] != name:
        raise UsageError("The rows had changed, so this edit was not made. Please make it again.")
    return row
