"""A sheet as a study would read it, with nothing refused that its user could still mend cell by cell."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from usvnet.errors import UsageError
from usvnet.studies.guessing import choose_roles
from usvnet.studies.matching import RecordingNames
from usvnet.studies.notices import Notices
from usvnet.studies.rows import EventFiles, is_blank, row_readings
from usvnet.studies.sheet import Sheet, read_sheet, sheet_of_frame


class SheetReading(NamedTuple):
    """`usvnet.api.studying.StudySheet` explains the fields."""

    title: str
    cells: pd.DataFrame
    columns: dict[str, str]
    compare: list[str]
    covariates: list[str]
    recordings: list[list[str]]
    problems: list[str]
    events: list[Path | None]
    warnings: list[str]


def _problem(cell: str, readings: Sequence[Sequence[str]]) -> str:
    if len(readings) > 1:
        return "Several recordings have this name. Write its folder too."
    return "" if readings or is_blank(cell) else "No recording has this name."


def _events(sheet: Sheet, column: str | None, folder: Path) -> list[Path | None]:
    finder, found = EventFiles([folder]), dict[str, Path]()
    for cell in {cell for cell in sheet.cells(column) if not is_blank(cell)}:
        paths = finder.find(cell)
        found[cell] = paths[0] if len(paths) == 1 else folder / cell
    return [found.get(cell) for cell in sheet.cells(column)]


def read_as_study(
    source: Path | pd.DataFrame, recordings: Sequence[str], columns: Mapping[str, str], worksheet: str | None
) -> SheetReading:
    names = RecordingNames(recordings)
    if isinstance(source, Path) and not source.is_file():
        raise UsageError(f"{source}: {'is a folder' if source.is_dir() else 'not found'}. Give your spreadsheet.")
    sheet = (
        read_sheet(source, names, columns.values(), worksheet) if isinstance(source, Path) else sheet_of_frame(source)
    )
    roles = choose_roles(sheet, names, columns, (), (), Notices(is_silent=True))
    files = sheet.cells(roles.columns["file"])
    readings = [row_readings(row, cell, names) for row, cell in zip(sheet.rows, files, strict=True)]
    cells = {heading: sheet.cells(heading) for heading in sheet.headings}
    return SheetReading(
        sheet.title,
        pd.DataFrame(cells, [row.line for row in sheet.rows], dtype=object),
        roles.columns,
        roles.factors,
        roles.covariates,
        [own[0] if len(own) == 1 else [] for own in readings],
        list(map(_problem, files, readings)),
        _events(sheet, roles.get("events"), source.parent if isinstance(source, Path) else Path()),
        sheet.table.warnings,
    )
