"""study.xlsx: the tables, sheets for Prism, and what every column means."""

import re
from pathlib import Path

import pandas as pd

from usvnet.formats.export import EXCEL_MAX_ROWS, write_excel
from usvnet.formats.glossary import explain
from usvnet.repertoire.sequences.analysis import COLUMN_MEANINGS as SEQUENCE_MEANINGS
from usvnet.repertoire.three_step import ALARM_KHZ
from usvnet.stats.models import COLUMN_MEANINGS
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.animals import ANIMAL_ID
from usvnet.studies.notices import Notices
from usvnet.studies.prism import prism_sheets
from usvnet.studies.results_folder import PRISM, WORKBOOK
from usvnet.studies.tables import FROM_SHEET, SEQUENCES, Tables

# Writing a workbook takes about a second for each thousand calls, and Excel is slow to open a large one.
MAX_LONG_TABLE_ROWS = 20_000
_LONG_TABLES = ("time_bins", "calls")
_LONGEST_SHEET_NAME = 31
_CONTENTS = {
    "columns": "What every column of every table means.",
    "recordings": "One row for each row of your sheet.",
    "animals": "One row for each animal, with all its recordings pooled.",
    "tests": "One row for each measure and term. The primary measures come first.",
    "contrasts": "Each level against the others, overall and at each level of another factor.",
    "means": "The models' means, with 95% intervals.",
    "time_bins": "One row for each recording and time bin.",
    "calls": "One row for each call.",
}
_PRISM = (
    "For Prism, one value for each animal. With one factor, paste it into a Column table. Otherwise paste the numbers "
    "into a Grouped table with as many replicates as each group has columns here. Prism will not allow for litters."
)
_ANIMAL_ID = "The litter or cage, and the name within it, which together tell an animal from all others."
_BAND = f"A 22 kHz call has a mean frequency under {ALARM_KHZ} kHz, and any other is a 50 kHz call."
_MEANINGS = {
    "recording_id": "Names one row of your sheet, in all the tables.",
    "status": "ok; incomplete, if some of its files failed; failed; not found; not recorded; or excluded. Only the "
    "first two have results.",
    "error": "Why the recording, or one of its files, failed.",
    "n_files": "The number of files that make up the recording.",
    "audio_s": "Seconds of audio in the files that were analysed, inside the window or not.",
    "window_start_s": "Calls before this time on the recording's clock are left out.",
    "window_end_s": "Calls after this time on the recording's clock are left out.",
    "n_recordings": "The number of the animal's rows that have results.",
    "n_without_results": "The number of its rows that failed, were not found or were not recorded.",
    "warnings": "What was found wrong with the audio, such as clipping.",
    "limit_dbfs": "The level at which the check found half of its planted calls; of several files, the highest.",
    "clipped_fraction": "The share of the samples that overloaded the recorder; of several files, the highest.",
    "time_s": "When the call starts on the recording's clock, which runs on through its files. `start_s` counts from "
    "the start of `file`. Empty if the recorder was triggered.",
    "is_cut": "The call touches the start or end of its file, so it may have been longer.",
    "joined_with": "If the recorder cut the call between two files, the `call_id` of its other part. It counts once, "
    "and its traits are those of the whole.",
    "rat_call": f"22 kHz or 50 kHz. {_BAND} Empty for a call with no contour.",
    "bin": "The time bin, counted from 1 at the start of the recording or of its window.",
    "bin_start_s": "Where the bin starts on the recording's clock.",
    "bin_end_s": "Where the bin ends. The audio may end sooner.",
}
_OF_TESTS = COLUMN_MEANINGS | {"formula": f"{COLUMN_MEANINGS['formula']} Its `data` is details/model_data.csv."}
_IN_BINS = {
    "minutes": "Minutes of audio in the bin.",
    "n_calls": "Calls whose middle lies in the bin. Empty without audio.",
}


def column_meanings(analysis: StudyAnalysis, tables: Tables) -> pd.DataFrame:
    """`table, column, meaning`, for every column of every table."""
    of_measures = {
        name: f"{measure.meaning} {_BAND}" if name.endswith(("22khz", "50khz")) else measure.meaning
        for name, measure in analysis.summaries.measures.items()
    }
    of_recordings = _MEANINGS | of_measures | {"file": "The recording's files."}
    own = {
        "calls": _MEANINGS,
        "recordings": of_recordings,
        "animals": of_recordings,
        "time_bins": of_recordings | _IN_BINS,
    }
    parts = []
    for name, table in tables.items():
        if name in own:
            pooled = " Where an animal's rows differ, all their values are listed." if name == "animals" else ""
            headings = [
                heading + FROM_SHEET if heading + FROM_SHEET in table else heading
                for heading in analysis.groups.columns
                if (name, heading) != ("calls", "file") or heading + FROM_SHEET in table
            ]
            extra = own[name] | dict.fromkeys(headings, f"From your sheet.{pooled}")
            extra |= {ANIMAL_ID: _ANIMAL_ID} if ANIMAL_ID in analysis.groups.terms else {}
        else:
            extra = SEQUENCE_MEANINGS | {"cage": "The animal's cage"} if name.startswith(SEQUENCES) else _OF_TESTS
        parts.append(explain(list(table.columns), extra=extra).assign(table=name))
    return pd.concat(parts, ignore_index=True)[["table", "column", "meaning"]]


def _why_absent(name: str, n_rows: int, excel_calls: bool) -> str | None:
    if n_rows >= EXCEL_MAX_ROWS:
        return (
            f"{name} has {n_rows:,} rows, more than the {EXCEL_MAX_ROWS - 1:,} that Excel can hold. They are all in "
            f"{name}.csv. Read that with R or Python: Excel would drop the last rows."
        )
    if n_rows > MAX_LONG_TABLE_ROWS and not excel_calls:
        return f"The {n_rows:,} rows of {name} are in {name}.csv only. For the workbook too, add --excel-calls."
    return None


def _sheet_name(name: str, taken: Tables) -> str:
    stem = re.sub(r"[\\/*?:\[\]]", "_", f"Prism {name}")[:_LONGEST_SHEET_NAME]
    used = {other.casefold() for other in taken}
    options = (stem, *(f"{stem[: _LONGEST_SHEET_NAME - 4]} {number}" for number in range(2, len(used) + 2)))
    return next(option for option in options if option.casefold() not in used)


def write_workbook(
    analysis: StudyAnalysis, tables: Tables, meanings: pd.DataFrame, folder: Path, excel_calls: bool, notices: Notices
) -> None:
    """The workbook, and its sheets for Prism once more by themselves."""
    absent = {name: why for name in _LONG_TABLES if (why := _why_absent(name, len(tables[name]), excel_calls))}
    for name, why in absent.items():
        (notices.warn if len(tables[name]) >= EXCEL_MAX_ROWS else notices.tell)(why)
    sheets = {"columns": meanings} | {name: table for name, table in tables.items() if name not in absent}
    contents = {name: _CONTENTS.get(name, "On the order of calls within bursts.") for name in sheets} | absent
    prism: Tables = {}
    for name, table in prism_sheets(analysis, with_course="time_bins" not in absent).items():
        title = _sheet_name(name, sheets | prism)
        prism[title], contents[title] = table, f"`{name.replace('time course', 'calls_per_min')}`. {_PRISM}"
    listed = pd.DataFrame(contents.items(), columns=["sheet", "holds"])
    write_excel({"contents": listed} | sheets | prism, folder / WORKBOOK)
    write_excel({"contents": listed[listed.sheet.isin(list(prism))]} | prism, folder / PRISM)
