"""Write tables as an Excel workbook.

openpyxl makes the workbook, with its styles and empty sheets. The rows are put into it as text, because openpyxl makes
several objects for every cell, which takes over ten times as long, and rounds numbers to 16 digits.
"""

import io
import math
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from usvnet.errors import InputError

EXCEL_MAX_ROWS = 1_048_576
_EXCEL_MAX_TEXT = 32_767
_ILLEGAL_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_ROWS = re.compile(r"<sheetData\s*/>|<sheetData>\s*</sheetData>")


class _CellWriter:
    def __init__(self, sheet: Any) -> None:
        """Adds the styles that cells may need to the sheet's workbook."""
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.utils.datetime import to_excel

        quoted, dated = WriteOnlyCell(sheet), WriteOnlyCell(sheet, datetime(2000, 1, 1))
        quoted.quotePrefix = True
        self._quoted, self._dated, self._as_days = f' s="{quoted.style_id}"', f' s="{dated.style_id}"', to_excel

    def xml(self, place: str, value: Any) -> str:
        if isinstance(value, np.bool_ | np.number):
            value = value.item()
        if isinstance(value, float) and math.isfinite(value):
            return f'<c r="{place}" t="n"><v>{value!r}</v></c>'
        if isinstance(value, int):
            return f'<c r="{place}" t="{"b" if isinstance(value, bool) else "n"}"><v>{value:d}</v></c>'
        if pd.isna(value):
            return ""
        if isinstance(value, datetime) and value.tzinfo is None:
            return f'<c r="{place}"{self._dated} t="n"><v>{self._as_days(value):.16g}</v></c>'
        if not (text := _ILLEGAL_IN_XML.sub("\ufffd", str(value))):
            return f'<c r="{place}" t="inlineStr" />'
        # So that it is still text after being edited.
        style = self._quoted if text.startswith(("=", "+", "-", "@")) else ""
        space = "" if text == text.strip() else ' xml:space="preserve"'
        return f'<c r="{place}"{style} t="inlineStr"><is><t{space}>{escape(text)}</t></is></c>'

    def rows(self, frame: pd.DataFrame) -> Iterator[str]:
        from openpyxl.utils import get_column_letter

        letters = [get_column_letter(number) for number in range(1, frame.shape[1] + 1)]
        for number, row in enumerate(chain([frame.columns], frame.itertuples(index=False, name=None)), 1):
            cells = map(self.xml, [f"{letter}{number}" for letter in letters], row)
            yield f'<row r="{number}">{"".join(cells)}</row>'


def _check_fits_excel(name: str, frame: pd.DataFrame, path: Path) -> None:
    if len(frame) >= EXCEL_MAX_ROWS:
        raise InputError(
            f"{path}: {name!r} has {len(frame):,} rows and an Excel sheet holds {EXCEL_MAX_ROWS - 1:,} under its "
            "header. Export as Parquet, or use the run's CSV files."
        )
    for column, values in frame.select_dtypes(exclude=["number", "bool"]).items():
        if any(isinstance(value, str) and len(value) > _EXCEL_MAX_TEXT for value in values):
            raise InputError(
                f"{path}: a text in column {column!r} of {name!r} is longer than the {_EXCEL_MAX_TEXT:,} characters "
                "of an Excel cell. Export as Parquet, or use the run's CSV files."
            )


def write_excel(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """Write an .xlsx workbook with a sheet for each table.

    Text stays text, even if it begins like a formula. Control characters, which the format forbids, become U+FFFD.
    Missing values are empty cells.

    Raises:
        InputError: A table or a text is longer than Excel allows. Nothing is written.
    """
    import openpyxl  # slow to import, and only this writer needs it

    for name, frame in sheets.items():
        _check_fits_excel(name, frame, path)
    workbook, saved, rows = openpyxl.Workbook(write_only=True), io.BytesIO(), {}
    for name, frame in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "A2"
        rows[sheet] = _CellWriter(sheet).rows(frame)
    workbook.save(saved)
    with ZipFile(saved) as empty, ZipFile(path, "w", ZIP_DEFLATED) as filled, TemporaryDirectory() as folder:
        # From a file, since a large sheet is stored in another way, and its size must be known beforehand.
        written = Path(folder) / "sheet.xml"
        rows_of_part = {sheet.path.lstrip("/"): own for sheet, own in rows.items()}
        for name in empty.namelist():
            if name in rows_of_part:
                before, after = _NO_ROWS.split(empty.read(name).decode())
                with written.open("w", encoding="utf-8", newline="") as file:
                    file.writelines(chain([before, "<sheetData>"], rows_of_part[name], ["</sheetData>", after]))
                filled.write(written, name)
            else:
                filled.writestr(name, empty.read(name))
