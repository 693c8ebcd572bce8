"""A study's sheet and its written results, as a program that edits or shows them needs them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet._util.files import AnyPath
from usvnet.api.run import Run, current_stores
from usvnet.errors import UsageError
from usvnet.store.folder import current_file
from usvnet.studies.results_folder import RECORD, read_record
from usvnet.studies.sheet_reading import read_as_study
from usvnet.studies.sources import changes_since


@dataclass(frozen=True)
class StudySheet:
    """A sheet as `usvnet.study` reads it. The lists have an entry for each row of `cells`.

    Attributes:
        title: The line above the headings, if there is one.
        cells: Every cell as text, under its heading. The index is the row's number in the file.
        columns: Headings by their job, as given or guessed: `file`, `animal`, `litter`, `cage`, `from` and so on.
        compare, covariates: The columns that a study would guess.
        recordings: The recordings that each row names.
        problems: Why a row's cell names no recording; otherwise empty.
        events: Each row's file of events. None if it names none. The file may not exist.
        warnings: What was passed over in reading the file, such as remarks.

    Example:
        >>> sheet = usvnet.read_study_sheet("animals.csv", ["control-1.wav", "control-2.wav", "mutant-1.wav"])
        >>> sheet.problems
        ['', '', '', 'No recording has this name.']
    """

    title: str
    cells: pd.DataFrame = field(repr=False)
    columns: dict[str, str]
    compare: list[str]
    covariates: list[str]
    recordings: list[list[str]] = field(repr=False)
    problems: list[str] = field(repr=False)
    events: list[Path | None] = field(repr=False)
    warnings: list[str]


def read_study_sheet(
    sheet: AnyPath | pd.DataFrame,
    recordings: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    worksheet: str | None = None,
) -> StudySheet:
    """Read a study's sheet, which may be only half filled in. No recording and no file of events is opened.

    Args:
        sheet: A CSV file, a workbook or a DataFrame.
        recordings: The names of the recordings, as a run's `files` has them.
        columns, worksheet: As in `study`.

    Returns:
        Its cells, what its columns are for, and the recordings of each row.

    Raises:
        UsageError: No column names the recordings, or two do.
        InputError: The file cannot be read.

    Example:
        >>> sheet = usvnet.read_study_sheet("animals.csv", list(usvnet.open_run("results").files.file))
        >>> sheet.columns, sheet.compare, sheet.recordings[0]
        ({'file': 'File', 'animal': 'Pair'}, ['Group'], ['control-1.wav'])
    """
    source = sheet if isinstance(sheet, pd.DataFrame) else Path(sheet)
    return StudySheet(**read_as_study(source, recordings, columns or {}, worksheet)._asdict())


@dataclass(frozen=True)
class SavedStudy:
    """The results that `usvnet.study` wrote into a folder.

    Attributes:
        settings: The study's own keywords, as they were given.
        measures: The titles of the measures that can be `primary`, by name.
        files: Every file of the results, by its name in the folder, such as `figures/duration_ms.svg`.

    Example:
        >>> _ = usvnet.study("animals.csv", "saved", run="results", compare="Group", check=False)
        >>> usvnet.open_study("saved").settings["compare"]
        ['Group']
    """

    settings: dict[str, Any]
    measures: dict[str, str] = field(repr=False)
    files: dict[str, Path] = field(repr=False)
    _sources: dict[str, Any] = field(repr=False)

    def changes(self, sheet: AnyPath, run: Run | AnyPath) -> list[str]:
        """Say why these results are outdated.

        Args:
            sheet: The file that the study was given.
            run: The run that it took the calls from.

        Returns:
            A sentence for each thing that has changed since: the calls, their corrections, the sheet, a file of
            events, or a later step. The list is empty if the results are current.

        Example:
            >>> _ = usvnet.study("animals.csv", "saved", run="results", compare="Group", check=False)
            >>> usvnet.open_study("saved").changes("animals.csv", "results")
            []
        """
        return changes_since(self._sources, Path(sheet), current_stores(run)[0])


def open_study(folder: AnyPath) -> SavedStudy:
    """Open the results of `usvnet.study`, without reading their tables.

    Args:
        folder: The folder that the study wrote.

    Returns:
        Its settings and files, and a way to ask whether it is outdated.

    Raises:
        UsageError: The folder holds no finished study.

    Example:
        >>> _ = usvnet.study("animals.csv", "saved", run="results", compare="Group", check=False)
        >>> usvnet.open_study("saved").files["tests.csv"].name
        'tests.csv'
    """
    if (record := read_record(Path(folder))) is None:
        raise UsageError(f"{folder}: holds no finished study. Run `usvnet study` first.")
    files = {name: current_file(Path(folder), name) for name in (*record["files"], RECORD)}
    return SavedStudy(record.get("settings", {}), record.get("measures", {}), files, record.get("sources", {}))
