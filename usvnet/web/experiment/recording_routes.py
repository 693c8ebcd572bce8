"""The Recordings page: what is known of each recording, and the edits to its groups."""

import io
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pandas as pd
from fastapi import APIRouter, Body, Request
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, Field

from usvnet.errors import InputError, UsageError
from usvnet.web.experiment.comparison import check_groups_may_change
from usvnet.web.experiment.groups import MOST_COLUMNS, CellEdit, GroupsTable, one_line
from usvnet.web.experiment.groups_file import Direction, SavedGroups
from usvnet.web.experiment.scope import OpenScope, ProjectScope
from usvnet.web.experiment.sheets import loaded_table, match_pasted
from usvnet.web.projects.frame import project_page
from usvnet.web.tables import as_columns

if TYPE_CHECKING:
    from openpyxl import Workbook

router = APIRouter()

_API = "/api/projects/{project_id}"
_SHOWN = [
    *("file", "status", "error", "warnings", "duration_s"),
    *("n_calls", "n_reviewed", "n_unreviewed", "check_verdict", "check_reason"),
]
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

Rows = Annotated[list[Annotated[list[str], Field(min_length=1, max_length=MOST_COLUMNS)]], Field(min_length=1)]


class _Edit(BaseModel):
    version: str


class _Fill(_Edit):
    action: Literal["fill"]
    new_columns: list[str] = []
    cells: list[CellEdit] = []


class _RenameColumn(_Edit):
    action: Literal["rename_column"]
    heading: str
    new_heading: str


class _DeleteColumn(_Edit):
    action: Literal["delete_column"]
    heading: str


class _RepeatRow(_Edit):
    action: Literal["repeat_row"]
    row: int
    name: str


class _RemoveRows(_Edit):
    action: Literal["remove_rows"]
    rows: list[tuple[int, str]]


class _Replace(_Edit):
    action: Literal["replace"]
    headings: list[str]
    rows: Rows
    column: int


class _Load(_Edit):
    action: Literal["load"]
    path: str
    worksheet: str | None = None
    file_column: str | None = None


class _Step(_Edit):
    action: Direction


_TableEdit = _Fill | _RenameColumn | _DeleteColumn | _RepeatRow | _RemoveRows
GroupsEdit = Annotated[_TableEdit | _Replace | _Load | _Step, Body(discriminator="action")]


def _edited(saved: SavedGroups, edit: _TableEdit) -> GroupsTable:
    match edit:
        case _Fill():
            return saved.table.with_columns(edit.new_columns).filled(edit.cells, saved.row_of_recording)
        case _RenameColumn():
            return saved.table.renamed(edit.heading, edit.new_heading)
        case _DeleteColumn():
            return saved.table.without_column(edit.heading)
        case _RepeatRow():
            return saved.table.with_row_repeated(edit.row, edit.name)
        case _RemoveRows():
            return saved.table.without_rows(edit.rows)


def _rows_to_keep_matched(saved: SavedGroups, edit: _TableEdit) -> dict[int, list[str]]:
    if isinstance(edit, _RepeatRow | _RemoveRows):
        return {}
    return {row: names for row, names in enumerate(saved.sheet.recordings) if names}


def _pasted_table(edit: _Replace) -> GroupsTable:
    headings = GroupsTable([], []).with_columns(edit.headings).headings
    if not 0 <= edit.column < len(headings) or any(len(row) != len(headings) for row in edit.rows):
        raise UsageError("Every row of the pasted table needs a cell for each heading.")
    rows = [list(map(one_line, row)) for row in edit.rows]
    return GroupsTable(headings, [row for row in rows if any(row)], headings[edit.column])


def _described(scope: ProjectScope) -> dict[str, Any]:
    files = scope.session.review.files()[_SHOWN] if scope.session else pd.DataFrame(columns=_SHOWN)
    check = None
    # The Steps page tells of a damaged check.
    with suppress(InputError):
        check = scope.run.check_result if scope.session else None
    return {
        "names": scope.groups.recordings,
        "analysed": as_columns(files),
        "check": check and {name: getattr(check, name) for name in ("headline", "is_doubtful", "outdated")},
        "groups": scope.groups.describe(),
        "absent": scope.changes.absent,
        "changed": scope.changes.changed,
        "copies": list(scope.run.copies.items()) if scope.session else [],
        "cautions": scope.cautions(),
    }


def _text_workbook(table: GroupsTable) -> "Workbook":
    import openpyxl  # slow to import

    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    for row, cells in enumerate([*([[table.title]] if table.title else []), table.headings, *table.rows], 1):
        for column, text in enumerate(cells, 1):
            cell = sheet.cell(row, column, text or None)
            # Excel then leaves 007, 1-2 and =1+1 alone, also when they are typed again.
            cell.number_format, cell.data_type = "@", "s" if text else "n"
    return workbook


@router.get("/projects/{project_id}/recordings")
def recordings_page(request: Request, scope: OpenScope) -> Response:
    return project_page(request, scope.project, "recordings.html")


@router.get(f"{_API}/recording-table")
def recording_table(scope: OpenScope) -> Response:
    return JSONResponse(_described(scope))


@router.post(f"{_API}/groups")
def edit_groups(scope: OpenScope, edit: GroupsEdit) -> Response:
    groups, saved, notes = scope.groups, None, list[str]()
    with groups.editing(edit.version):
        check_groups_may_change(scope)
        if isinstance(edit, _Step):
            groups.step(edit.action)
        elif isinstance(edit, _Load):
            table, notes = loaded_table(scope, edit.path, edit.worksheet, edit.file_column)
            saved = groups.save(table)
        elif isinstance(edit, _Replace):
            saved = groups.save(_pasted_table(edit))
        else:
            earlier = groups.read()
            saved = groups.save(_edited(earlier, edit), _rows_to_keep_matched(earlier, edit))
        return JSONResponse(groups.describe(saved) | {"notes": notes})


@router.post(f"{_API}/groups/matches")
def pasted_matches(scope: OpenScope, rows: Annotated[Rows, Body(embed=True)]) -> Response:
    if len(set(map(len, rows))) > 1:
        raise UsageError("Every row of the pasted table needs as many cells as the first.")
    return JSONResponse(match_pasted(rows, scope.groups.recordings))


@router.get(f"{_API}/groups.xlsx")
def download_groups(scope: OpenScope) -> Response:
    content = io.BytesIO()
    _text_workbook(scope.groups.read().table).save(content)
    return Response(
        content.getvalue(), headers={"Content-Disposition": 'attachment; filename="groups.xlsx"'}, media_type=_XLSX
    )
