"""A sheet to fill in, made from a folder of recordings."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

import pandas as pd

from usvnet._util.files import atomic
from usvnet._util.terminal import command_text
from usvnet._util.text import natural_order
from usvnet.errors import UsageError
from usvnet.studies.checks import look_triggered
from usvnet.studies.clock import is_unbroken
from usvnet.studies.plan import read_headers

TEMPLATE = "sheet.xlsx"
_TO_FILL = ("Animal", "Litter", "Cage", "Genotype", "Treatment", "Sex", "Age")
_AGE = re.compile(r"(P|PND)\d\d?")
_TIMES = ("From (s)", "To (s)", "Listening time (min)", "Events", "Offset (s)")


def template_table(recordings: Mapping[str, Path], time_expansion: float | None, progress: bool) -> pd.DataFrame:
    """A row for each file; or for its folder, if that holds one recording in parts, or a triggered recorder's clips."""
    audio = read_headers(recordings, time_expansion, progress)
    folder_of = {name: str(PurePosixPath(name).parent) for name in sorted(audio, key=natural_order)}
    sizes = Counter(folder_of.values())
    members = {
        folder: [audio[name] for name in folder_of if folder_of[name] == folder] for folder in sizes if folder != "."
    }
    whole = {
        folder
        for folder, files in members.items()
        if not any(other.startswith(f"{folder}/") for other in sizes)
        and (
            is_unbroken(files)
            or (
                all(file.start for file in files)
                and look_triggered([pd.Series([file.duration_s for file in files])])[0]
            )
        )
    }
    cells = dict.fromkeys(f"{folder}/" if folder in whole else name for name, folder in folder_of.items())
    has_channels = any(file.channels > 1 for file in audio.values())
    empty = (*(["Channel"] if has_channels else []), *_TO_FILL, *_TIMES)
    ages = [next((part for part in cell.split("/")[:-1] if _AGE.fullmatch(part)), "") for cell in cells]
    return pd.DataFrame({"File": list(cells)} | dict.fromkeys(empty, "") | {"Age": ages if all(ages) else ""})


def template_path(out: Path) -> Path:
    """`out` is the .xlsx or .csv file, or a folder for it."""
    return out if out.suffix.lower() in (".xlsx", ".csv") else out / TEMPLATE


def write_template(table: pd.DataFrame, out: Path) -> None:
    """One that exists may have been filled in, and stays."""
    import openpyxl  # slow to import

    path = template_path(out)
    if path.exists():
        command = command_text(["study", path, "..."])
        raise UsageError(f"{path}: already exists. Once it is filled in, give it as the sheet: {command}")
    with atomic(path) as temporary:
        if path.suffix.lower() == ".csv":
            # The mark at the start makes Excel read accents properly.
            table.to_csv(temporary, index=False, encoding="utf-8-sig")
            return
        workbook = openpyxl.Workbook()
        sheet = workbook.worksheets[0]
        sheet.freeze_panes = "B2"
        for column, (name, values) in enumerate(table.items(), 1):
            for row, value in enumerate([name, *values], 1):
                cell = sheet.cell(row, column, value or None)
                # As text, Excel leaves +/+, 007 and 1:30 as they are typed.
                cell.number_format, cell.data_type = "@", "s" if value else "n"
            sheet.column_dimensions[cell.column_letter].width = min(max(len(str(name)), *map(len, values), 8) + 3, 60)
        workbook.save(temporary)
