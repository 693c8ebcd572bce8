"""A study's folder. Its results are replaced together, and nothing of the user's is lost."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from usvnet._util.files import name_for_edited
from usvnet.audio import fingerprint
from usvnet.errors import UsageError
from usvnet.store import folder as layout
from usvnet.store.earlier_results import check_results_folder
from usvnet.store.replacing import files_within, replacing
from usvnet.studies.notices import Notices
from usvnet.version import __version__

FORMAT_VERSION = 1
RUN, FIGURES, _DETAILS, WORKBOOK, REPORT = "run", "figures", "details", "study.xlsx", "report.html"
# It is written last, and lists the files that belong to it.
RECORD = f"{_DETAILS}/study.json"
PRISM, DOTS = f"{_DETAILS}/prism.xlsx", f"{_DETAILS}/dots.json"
_TOP_TABLES = ("calls", "recordings", "animals", "tests", "time_bins")
_ROWS_PER_WRITE = 50_000


def file_of_table(name: str) -> str:
    return f"{name}.csv" if name in _TOP_TABLES else f"{_DETAILS}/{name}.csv"


def read_record(out: Path) -> dict[str, Any] | None:
    """What a study noted of itself, or None if the folder holds none. `files` has each one's SHA-256 as written."""
    try:
        record = json.loads(layout.current_file(out, RECORD).read_bytes())
        version, files = int(record["format_version"]), dict(record["files"])
    except (OSError, ValueError, TypeError, KeyError):
        return None
    if version > FORMAT_VERSION:
        raise UsageError(f"{out}: written by a newer usvnet (format {version}). Upgrade usvnet, or use another folder.")
    inside = {name: digest for name, digest in files.items() if (out / name).resolve().is_relative_to(out.resolve())}
    return dict(record, files=inside)


def _earlier_files(out: Path) -> dict[str, str]:
    return dict((read_record(out) or {}).get("files", {}))


def check_folder(out: Path, sheet: Path | None, overwrite: bool) -> None:
    """Refuse before the work, not after it."""
    check_results_folder(out, "Give the study a folder of its own, and this one with --run.")
    earlier = _earlier_files(out)
    for name in (*map(file_of_table, _TOP_TABLES), WORKBOOK, REPORT, RECORD):
        if not (path := out / name).exists():
            continue
        if sheet and sheet.exists() and path.samefile(sheet):
            raise UsageError(
                f"{path}: is your sheet, and also the name of a result. Rename it, or give another folder."
            )
        if not (overwrite or name in earlier or (earlier and name == RECORD)):
            raise UsageError(
                f"{path}: already exists, and is not a study's result. Give another folder, or add --overwrite, which "
                "keeps it under another name."
            )


def holds_results(out: Path, digest: str) -> bool:
    """Whether the folder has the results of that `results_digest`, with every file as it was written."""
    with layout.writing(out):
        record = read_record(out) or {}
        return record.get("digest") == digest and all(
            (out / name).is_file() and fingerprint(out / name) == own for name, own in record["files"].items()
        )


@contextmanager
def writing_results(out: Path, record: Mapping[str, Any], notices: Notices) -> Iterator[Path]:
    """Give a folder to write into. A file that it replaces is kept under another name, unless a study wrote it so."""
    with layout.writing(out):
        earlier = _earlier_files(out)
        with replacing(out, earlier, last=RECORD) as new:
            for name in (FIGURES, _DETAILS):
                (new / name).mkdir()
            yield new
            files = {name: fingerprint(new / name) for name in files_within(new)}
            in_the_way = [
                name for name in sorted({*files, *earlier, *([] if earlier else [RECORD])}) if (out / name).is_file()
            ]
            kept = {
                name: name_for_edited(out, name) for name in in_the_way if fingerprint(out / name) != earlier.get(name)
            }
            for name, copy in kept.items():
                (new / copy).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(out / name, new / copy)
            versions = {"format_version": FORMAT_VERSION, "usvnet_version": __version__}
            layout.write_json(versions | dict(record) | {"warnings": notices.warnings, "files": files}, new / RECORD)
    for name, copy in kept.items():
        notices.warn(f"{out / name} had been changed, or was not a study's. Your version is now {copy}.")


def in_pieces(table: pd.DataFrame) -> Iterator[pa.Table]:
    """A few rows at a time, so that a large table is never held twice. An empty table gives one piece."""
    schema = pa.Schema.from_pandas(table, preserve_index=False)
    for first in range(0, max(len(table), 1), _ROWS_PER_WRITE):
        yield pa.Table.from_pandas(table.iloc[first : first + _ROWS_PER_WRITE], schema, preserve_index=False)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Several times faster than pandas."""
    pieces = in_pieces(table)
    with csv.CSVWriter(str(path), (first := next(pieces)).schema) as writer:
        for piece in chain([first], pieces):
            writer.write_table(piece)
