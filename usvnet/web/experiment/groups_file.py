"""A project's groups.csv. It is read as `usvnet study` reads it, replaced in one step, and copied for undoing."""

import csv
import io
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

import pandas as pd

import usvnet
from usvnet._util.files import atomic
from usvnet._util.text import natural_order
from usvnet.errors import UsageError, UsvnetError
from usvnet.web.experiment.groups import FILE_HEADING, GroupsTable, file_cell
from usvnet.web.projects.project import Project

Direction = Literal["undo", "redo"]

_HISTORY, _MOST_UNDONE = "groups-history", 100
_SECTION = "groups"

_lock = threading.RLock()
# The sheet that was read last. Every request needs it, and 2,000 rows take a fifth of a second.
_latest: dict[object, "SavedGroups"] = {}


class StaleGroupsError(UsvnetError):
    """An edit was made to an earlier version of the groups."""


@dataclass(frozen=True)
class SavedGroups:
    """`version` is empty while nothing is saved. The table then has a row for each recording."""

    version: str
    table: GroupsTable
    sheet: "usvnet.StudySheet"

    @cached_property
    def row_of_recording(self) -> dict[str, int]:
        return {name: row for row, names in enumerate(self.sheet.recordings) for name in names}


def _csv_bytes(table: GroupsTable) -> bytes:
    text = io.StringIO()
    # With every cell in quotes, a semicolon in one cannot pass for the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerows([*([[table.title]] if table.title else []), table.headings, *table.rows])
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _version(content: bytes) -> str:
    return sha256(content).hexdigest()[:16] if content else ""


def _write(content: bytes, path: Path) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def _check_read_back(table: GroupsTable, sheet: "usvnet.StudySheet") -> None:
    """A study passes over rows that look like remarks or totals, which would then vanish."""
    if sheet.cells.shape != (len(table.rows), len(table.headings)):
        hint = f" {sheet.warnings[0].partition(': ')[2].capitalize()}" if sheet.warnings else ""
        raise UsageError(f"The study could not read the table after this change, so it was not made.{hint}")


class GroupsFile:
    """`recordings` are the names of all the project's recordings."""

    def __init__(self, project: Project, recordings: Sequence[str]) -> None:
        self._project, self.path = project, project.groups_path
        self.recordings = sorted(set(recordings), key=natural_order)

    def read(self) -> SavedGroups:
        with _lock:
            content = self._content()
            return _latest.get(self._key(content)) or self._remembered(content, self._read_sheet({}))

    def events_in(self, heading: str) -> set[Path]:
        """The files that a column names, as they are found now."""
        with _lock:
            return set(filter(None, self._read_sheet({"events": heading}).events))

    def describe(self, saved: SavedGroups | None = None) -> dict[str, Any]:
        """For the page. A file that cannot be read still lets the user undo, or load another."""
        state = {"can_undo": bool(self._copies("undo")), "can_redo": bool(self._copies("redo"))}
        try:
            saved = saved or self.read()
        except UsvnetError as error:
            empty: dict[str, Any] = vars(GroupsTable([FILE_HEADING], [])) | {"recordings": [], "problems": []}
            return state | empty | {"version": _version(self._content()), "problem": str(error)}
        matched = {"recordings": saved.sheet.recordings, "problems": saved.sheet.problems}
        return state | vars(saved.table) | matched | {"version": saved.version, "problem": ""}

    @contextmanager
    def editing(self, version: str | None) -> Iterator[None]:
        """Be the only writer. `version` is the one that the edit was made to; None takes any."""
        with _lock:
            if version not in (None, _version(self._content())):
                raise StaleGroupsError(
                    "The groups were changed elsewhere, perhaps in another tab, so this edit was not made. The table "
                    "is now up to date."
                )
            yield

    def save(self, table: GroupsTable, same_recordings: Mapping[int, list[str]] | None = None) -> SavedGroups:
        """Within `editing`. The rows in `same_recordings` must still name those."""
        earlier, content = self._content(), _csv_bytes(table)
        with atomic(self.path) as temporary:
            temporary.write_bytes(content)
            sheet = usvnet.read_study_sheet(temporary, self.recordings, columns={"file": table.file_column})
            _check_read_back(table, sheet)
            for row, names in (same_recordings or {}).items():
                if sheet.recordings[row] != names:
                    raise UsageError(
                        f"Several folders have a recording {table.cells(table.file_column)[row]!r}, and this row's "
                        "other cells say which is meant. The edit would change that, so it was not made."
                    )
            if content != earlier:
                self._keep(earlier, "undo")
                for copy in self._copies("redo"):
                    copy.unlink()
            if table.file_column != self._file_column():
                self._project.remember(_SECTION, {"file_column": table.file_column})
        return self._remembered(content, sheet)

    def step(self, direction: Direction) -> None:
        """Within `editing`."""
        if not (copies := self._copies(direction)):
            raise UsageError(f"There is nothing to {direction}.")
        self._keep(self._content(), "redo" if direction == "undo" else "undo")
        if copies[-1].stat().st_size:
            copies[-1].replace(self.path)
        else:
            self.path.unlink(missing_ok=True)
            copies[-1].unlink()

    def _file_column(self) -> str:
        return str(self._project.recall(_SECTION).get("file_column", FILE_HEADING))

    def _content(self) -> bytes:
        return self.path.read_bytes() if self.path.is_file() else b""

    def _key(self, content: bytes) -> object:
        return self.path, content, tuple(self.recordings)

    def _remembered(self, content: bytes, sheet: "usvnet.StudySheet") -> SavedGroups:
        saved = SavedGroups(_version(content), GroupsTable.of_sheet(sheet), sheet)
        _latest.clear()
        return _latest.setdefault(self._key(content), saved)

    def _read_sheet(self, columns: dict[str, str]) -> "usvnet.StudySheet":
        if not self._content():
            if not self.recordings:
                raise UsageError("The project has no recordings yet. Choose them under Detect.")
            names = pd.DataFrame({FILE_HEADING: list(map(file_cell, self.recordings))})
            return usvnet.read_study_sheet(names, self.recordings, columns={"file": FILE_HEADING})
        # The heading is another one after a loaded sheet was undone.
        with suppress(UsageError):
            return usvnet.read_study_sheet(self.path, self.recordings, columns=columns | {"file": self._file_column()})
        return usvnet.read_study_sheet(self.path, self.recordings, columns=columns)

    def _copies(self, direction: Direction) -> list[Path]:
        """Whole earlier or later sheets, the next one last. An empty file stands for no sheet."""
        return sorted((self.path.parent / _HISTORY / direction).glob("[0-9]" * 8 + ".csv"))

    def _keep(self, content: bytes, direction: Direction) -> None:
        copies = self._copies(direction)
        number = int(copies[-1].stem) + 1 if copies else 1
        _write(content, self.path.parent / _HISTORY / direction / f"{number:08}.csv")
        for copy in copies[: 1 - _MOST_UNDONE]:
            copy.unlink()
