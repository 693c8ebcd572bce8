"""study.xlsx: the tables, sheets for Prism, and what every column means."""

import re
from pathlib import Path

import pandas as pd

from usvnet.formats.excel import EXCEL_MAX_ROWS, write_excel
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.notices import Notices
from usvnet.studies.prism import prism_sheets
from usvnet.studies.results_folder import PRISM, WORKBOOK
from usvnet.studies.tables import Tables

# Excel is slow to open a large workbook.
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


def left_out_of_workbook(tables: Tables, excel_calls: bool, notices: Notices) -> dict[str, str]:
    """The tables that are too long, each with the reason, which the user is told."""
    absent = {name: why for name in _LONG_TABLES if (why := _why_absent(name, len(tables[name]), excel_calls))}
    for name, why in absent.items():
        (notices.warn if len(tables[name]) >= EXCEL_MAX_ROWS else notices.tell)(why)
    return absent


def write_workbook(
    analysis: StudyAnalysis, tables: Tables, meanings: pd.DataFrame, absent: dict[str, str], folder: Path
) -> None:
    """The workbook, and its sheets for Prism once more by themselves."""
    sheets = {"columns": meanings} | {name: table for name, table in tables.items() if name not in absent}
    contents = {name: _CONTENTS.get(name, "On the order of calls within bursts.") for name in sheets} | absent
    prism: Tables = {}
    for name, table in prism_sheets(analysis, with_course="time_bins" not in absent).items():
        title = _sheet_name(name, sheets | prism)
        prism[title], contents[title] = table, f"`{name.replace('time course', 'calls_per_min')}`. {_PRISM}"
    listed = pd.DataFrame(contents.items(), columns=["sheet", "holds"])
    write_excel({"contents": listed} | sheets | prism, folder / WORKBOOK)
    write_excel({"contents": listed[listed.sheet.isin(list(prism))]} | prism, folder / PRISM)
