"""The tables that a study gives: its numbers beside the sheet's columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from usvnet.stats.models import ModelDesign, fit_models
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.recording_measures import rat_bands
from usvnet.studies.timing import TimedRow

Tables = dict[str, pd.DataFrame]

# Added to a heading of the sheet that one of the table's own columns has too.
FROM_SHEET = " (sheet)"
# Begins the names of the tables about the order of calls.
SEQUENCES = "sequence_"
_MOST_FILES_NAMED = 3
_DECIMALS = 6


def _with_sheet(own: pd.DataFrame, sheet: pd.DataFrame, after: int) -> pd.DataFrame:
    """The sheet's columns follow the first `after` of the table's own."""
    sheet = sheet.rename(columns=lambda name: name + FROM_SHEET if name in own else name).set_axis(own.index)
    return pd.concat([own.iloc[:, :after], sheet, own.iloc[:, after:]], axis="columns")


def _repeated(sheet: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """As categories, so that a million rows hold each text once."""
    texts = sheet.select_dtypes(exclude="number").columns
    return sheet.astype(dict.fromkeys(texts, "category")).take(rows)


def _ids(analysis: StudyAnalysis, rows: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(rows, pd.Index([own.row.name for own in analysis.rows]))


def _file_names(timed: TimedRow) -> str:
    names = [file.name for file in timed.files]
    return "; ".join(names if len(names) <= _MOST_FILES_NAMED else [names[0], "...", names[-1]])


def describe_rows(rows: Sequence[TimedRow], sheet: pd.DataFrame) -> pd.DataFrame:
    """What is known of each recording before its calls are."""
    own = pd.DataFrame(
        {
            "recording_id": [timed.row.name for timed in rows],
            "status": [timed.status for timed in rows],
            "error": [timed.error for timed in rows],
            "file": list(map(_file_names, rows)),
            "n_files": [len(timed.files) for timed in rows],
            "audio_s": [sum(file.duration_s for file in timed.files if not file.error) for timed in rows],
        }
    )
    own["audio_s"] = own.audio_s.astype(float).where([timed.has_results for timed in rows])
    if np.isfinite(windows_s := np.array([timed.row.window_s for timed in rows])).any():
        own[["window_start_s", "window_end_s"]] = np.where(np.isfinite(windows_s), windows_s, np.nan)
    return _with_sheet(own.drop(columns="file") if "file" in sheet else own, sheet, 1)


def _recordings(analysis: StudyAnalysis, checks: pd.DataFrame) -> pd.DataFrame:
    described, measures = describe_rows(analysis.rows, analysis.groups.columns), analysis.summaries.values()
    own = pd.concat([measures.round(_DECIMALS), checks], axis="columns")
    warned = analysis.files.query("warnings != ''").drop_duplicates(["row", "warnings"])
    own["warnings"] = warned.groupby("row").warnings.agg(lambda notes: " | ".join(notes[:_MOST_FILES_NAMED]))
    return _with_sheet(own.astype({"warnings": object}).fillna({"warnings": ""}), described, 0)


def _animals(analysis: StudyAnalysis) -> pd.DataFrame:
    """A column of the sheet that differs between an animal's rows lists their values."""
    sheet, animals = analysis.groups.columns, analysis.groups.animals

    def listed(values: pd.Series) -> str:
        return "; ".join(dict.fromkeys(str(value) for value in values.dropna() if value != ""))

    grouped = sheet.groupby(animals)
    varies = (grouped.nunique() > 1).any()
    merged = pd.DataFrame(
        {name: grouped[name].agg(listed) if varies[name] else grouped[name].first() for name in sheet}
    )
    has_results = pd.Series([timed.has_results for timed in analysis.rows]).groupby(animals)
    counts = pd.DataFrame(
        {"n_recordings": has_results.sum(), "n_without_results": has_results.size() - has_results.sum()}
    )
    own = pd.concat([counts, analysis.summaries.values(animals).round(_DECIMALS)], axis="columns")
    return _with_sheet(own, merged, 0).reset_index(drop=True)


def _calls(analysis: StudyAnalysis) -> pd.DataFrame:
    rows, table = analysis.calls.rows, analysis.calls.table.copy(deep=False)
    table.insert(1, "recording_id", _ids(analysis, rows))
    if analysis.is_rat:
        bands = rat_bands(table)
        table["rat_call"] = np.select(list(bands.values()), [band.replace("khz", " kHz") for band in bands], "")
    sheet = analysis.groups.columns
    # A column that holds just the files' names would stand twice.
    if "file" in sheet and sheet.file.tolist() == list(map(_file_names, analysis.rows)):
        sheet = sheet.drop(columns="file")
    return _with_sheet(table, _repeated(sheet, rows), 2)


def _bins(analysis: StudyAnalysis) -> pd.DataFrame:
    rows, table = analysis.bins.row.to_numpy(), analysis.bins.drop(columns="row").round(_DECIMALS)
    table.insert(0, "recording_id", _ids(analysis, rows))
    return _with_sheet(table, _repeated(analysis.groups.columns, rows), 1)


def make_tables(analysis: StudyAnalysis, checks: pd.DataFrame) -> Tables:
    """`checks` has further columns for the recordings."""
    # With nothing to compare, the tables of tests still have their columns.
    models = analysis.models or fit_models(pd.DataFrame({"group": ["a", "b"]}), ModelDesign(("group",)), [])
    return {
        "recordings": _recordings(analysis, checks),
        "animals": _animals(analysis),
        "tests": models.tests,
        "contrasts": models.contrasts,
        "means": models.means,
        "time_bins": _bins(analysis),
        "calls": _calls(analysis),
    } | {SEQUENCES + name: table for name, table in (analysis.sequences.tables if analysis.sequences else {}).items()}
