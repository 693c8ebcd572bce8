"""Groups from elsewhere: a user's own sheet, a table pasted from one, and files of events named after recordings."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.web.experiment.groups import GroupsTable
from usvnet.web.experiment.scope import ProjectScope

EVENTS_HEADING = "Events"
_EVENTS_ENDING = re.compile(r"([\s._/-]+(events?|behaviou?rs?|boris|scoring))+$", re.IGNORECASE)
_EVENTS_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".sqlite", ".db", ".textgrid")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)")


def events_cell(path: Path, scope: ProjectScope) -> str:
    """How the project's sheet names a file. One within the project moves with it."""
    folder = scope.project.folder.resolve()
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)


def _with_events_found(sheet: "usvnet.StudySheet", scope: ProjectScope) -> tuple[GroupsTable, list[str]]:
    """Events are named from their sheet's folder, and the project's sheet lies in another."""
    table, cells = GroupsTable.of_sheet(sheet), {}
    if "events" not in sheet.columns:
        return table, []
    paths = set(filter(None, sheet.events))
    for path in paths:
        with suppress(UsageError, HTTPException):
            cells[path] = events_cell(scope.workspace.chosen_path(scope.project, str(path)), scope)
    column = table.headings.index(sheet.columns["events"])
    rows = [
        [*row[:column], cells[path], *row[column + 1 :]] if path and path in cells else row
        for row, path in zip(table.rows, sheet.events, strict=True)
    ]
    note = (
        f"{counted(len(paths) - len(cells), 'file')} of events could not be found in the folders that usvnet may "
        "read. Add them under Steps, or empty those cells."
    )
    return replace(table, rows=rows), [note] if len(cells) < len(paths) else []


def _with_plain_dates(table: GroupsTable, sheet: "usvnet.StudySheet") -> GroupsTable:
    """Excel stores a date as its midnight. A column with any other time keeps its times, as do sessions' starts."""
    columns = []
    for heading in table.headings:
        cells = table.cells(heading)
        found = list(map(_DATE_AND_TIME.fullmatch, cells))
        is_dates = {own[2] for own in found if own} == {"00:00:00"}
        if is_dates and heading not in (table.file_column, sheet.columns.get("began")):
            cells = [own[1] if own else cell for own, cell in zip(found, cells, strict=True)]
        columns.append(cells)
    return replace(table, rows=list(map(list, zip(*columns, strict=True))))


def loaded_table(
    scope: ProjectScope, path: str, worksheet: str | None, file_column: str | None
) -> tuple[GroupsTable, list[str]]:
    """The user's sheet, which is only read, and what they should know of how it was."""
    columns, source = {"file": file_column} if file_column else {}, scope.workspace.chosen_path(scope.project, path)
    sheet = usvnet.read_study_sheet(source, scope.groups.recordings, columns=columns, worksheet=worksheet or None)
    table, notes = _with_events_found(sheet, scope)
    if any("\n" in cell for cell in sheet.cells.drop(columns=table.file_column).to_numpy().flat):
        notes.append("Line breaks within cells became spaces.")
    warnings = [warning.replace(str(source), source.name) for warning in sheet.warnings]
    return _with_plain_dates(table, sheet), [*warnings, *notes]


def _read_pasted(rows: Sequence[Sequence[str]], recordings: Sequence[str], column: int | None) -> "usvnet.StudySheet":
    """With every row taken for data."""
    frame = pd.DataFrame(rows).add_prefix("column ")
    return usvnet.read_study_sheet(frame, recordings, columns={} if column is None else {"file": f"column {column}"})


def match_pasted(rows: Sequence[Sequence[str]], recordings: Sequence[str]) -> dict[str, Any] | None:
    """The column of a pasted table that names recordings, and each row's. None if it is only a block of values."""
    column = None
    # Headings, if that is what the first row holds, tell best which column is meant.
    with suppress(UsageError, usvnet.InputError):
        headed = usvnet.read_study_sheet(pd.DataFrame(rows[1:], columns=rows[0]), recordings)
        column = list(headed.cells.columns).index(headed.columns["file"])
    try:
        sheet = _read_pasted(rows, recordings, column)
    except UsageError:
        return None
    names = sheet.cells[sheet.columns["file"]]
    # A column of genotypes may well be the folders' names.
    if not any(len(own) == 1 for own in sheet.recordings) and names.duplicated().any():
        return None
    by_line = dict(zip(sheet.cells.index, sheet.recordings, strict=True))
    return {
        "column": list(sheet.cells.columns).index(names.name),
        "recordings": [by_line.get(line, []) for line in range(1, len(rows) + 1)],
    }


def _events_under(paths: Sequence[Path]) -> list[Path]:
    found = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    return [file for file in found if file.suffix.lower() in _EVENTS_SUFFIXES and not file.name.startswith((".", "~$"))]


def events_by_row(paths: Sequence[Path], table: GroupsTable, rows: Mapping[str, int]) -> dict[int, Path]:
    """Files that are named after the recordings of a row. `rows` has the row of each recording."""
    if not (files := _events_under(paths)):
        return {}
    top = Path(os.path.commonpath([file.parent for file in files]))
    stems = [_EVENTS_ENDING.sub("", (top.name / file.relative_to(top).with_suffix("")).as_posix()) for file in files]
    # The folder that holds them all may name a folder of recordings, or may be called anything.
    cells = [[stem.removeprefix(f"{top.name}/") or "?", top.name] for stem in stems]
    found: dict[int, Path] = {}
    for file, recordings in zip(files, _read_pasted(cells, list(rows), 0).recordings, strict=True):
        if len(own := {rows[name] for name in recordings}) == 1 and found.setdefault(row := own.pop(), file) != file:
            name = table.cells(table.file_column)[row]
            raise UsageError(f"Both {found[row]} and {file} are named after {name}. Choose only one of them.")
    return found
