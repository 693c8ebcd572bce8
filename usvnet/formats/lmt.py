"""Reading result files of the Live Mouse Tracker USV toolbox: a headed table below the recording's path.

All `_crop_` parts of a long recording are read together.
"""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from usvnet.errors import InputError
from usvnet.formats.headed import find_times_header, read_headed
from usvnet.formats.marks import MarkedFile
from usvnet.formats.naming import PART_SUFFIX
from usvnet.formats.table import Table, read_table
from usvnet.settings import LabelSettings

RECORDING_TAG = "Exp:"


def is_lmt(table: Table) -> bool:
    """Whether the table begins as a result file does. One without calls has nothing else."""
    return bool(table.rows) and table.rows[0][0].casefold() == RECORDING_TAG.casefold()


def read_lmt(path: Path, table: Table) -> MarkedFile:
    """Read a result file, already opened as `table`, together with the other parts of the same recording."""
    paths = parts_of(path)
    parts = [_read_part(table if part == path else read_table(part)) for part in paths]
    warnings = [warning for part in parts for warning in part.warnings]
    if len(paths) > 1:
        warnings.append(f"{path}: this is one of {len(paths)} parts of a recording; all of them were read.")
    spans = [_span_s(part) for part in paths if PART_SUFFIX.search(part.name)]
    for (_, reached_s), (start_s, _) in pairwise([(0.0, 0.0), *spans]):
        if start_s != reached_s:
            raise InputError(
                f"{path}: the recording's parts do not join up between {reached_s:g} s and {start_s:g} s. "
                "Put all of its '_crop_' files, once each, in one folder."
            )
    return MarkedFile("lmt", [mark for part in parts for mark in part.marks], warnings)


def parts_of(path: Path) -> list[Path]:
    """All part files of the recording that `path` is a part of, in time order; just `path` if it is whole."""
    if not PART_SUFFIX.search(path.name):
        return [path]
    whole = PART_SUFFIX.sub("", path.name)
    siblings = (other for other in path.parent.iterdir() if PART_SUFFIX.subn("", other.name) == (whole, 1))
    return sorted(siblings, key=_span_s)


def _span_s(part: Path) -> tuple[float, float]:
    span = next(PART_SUFFIX.finditer(part.name))
    return float(span["start"]), float(span["end"])


def _read_part(table: Table) -> MarkedFile:
    if not is_lmt(table):
        raise InputError(f"{table.source}: an LMT result file begins with '{RECORDING_TAG}'. Analyse this part again.")
    first, *rest = table.rows
    if second := next((row for row in rest if row[0] == first[0]), None):
        raise table.error(second, "a second recording's results begin here. Keep one file for each recording.")
    if not rest:
        return MarkedFile("lmt", [], table.warnings)
    header = find_times_header(table)
    if header is None:
        raise table.error(rest[0], "the header that begins with 'Voc number' is missing. Restore it.")
    part = read_headed(table, header, LabelSettings())
    return replace(part, marks=[replace(mark, recording=first[1]) for mark in part.marks])
