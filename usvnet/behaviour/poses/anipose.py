"""Anipose's tables of points in three dimensions."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles
from usvnet.behaviour.poses.frame_grid import check_once, empty_points
from usvnet.behaviour.poses.tracks import Tracks
from usvnet.errors import InputError
from usvnet.formats.table import read_table

_FRAME = "fnum"
_TURN, _CENTRE = [f"m_{row}{column}" for row in range(3) for column in range(3)], [f"center_{at}" for at in range(3)]
_USED = re.compile(r"fnum|m_\d\d|center_\d|.+_([xyz]|score|ncams)")
_SNIFFED_BYTES = 2**18


def is_anipose_table(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    with path.open("rb") as file:
        # Without its zero bytes, UTF-16 reads as ASCII.
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"").lower()
    return _FRAME.encode() in start and b"_z" in start


def _columns(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The general reader is too slow for a whole recording, so it gets only files that were saved again."""
    try:
        quick = pd.read_csv(path, dtype=float).replace([np.inf, -np.inf], np.nan)
        # Rows that are longer than the header get their first cells as an index.
        is_plain = isinstance(quick.index, pd.RangeIndex) and all(name == name.strip() for name in quick)
        if is_plain and _FRAME in quick and quick[_FRAME].notna().all():
            return quick, []
    except ValueError:
        pass
    table = read_table(path)
    header = next((row for row in table.rows if _FRAME in map(str.casefold, row.cells)), None)
    if header is None:
        raise InputError(f"{path}: has no column {_FRAME}. Give a table from Anipose's pose-3d folder.")
    used = {at: name for at, name in enumerate(header.cells) if _USED.fullmatch(name.casefold())}
    frame = next(at for at, name in used.items() if name.casefold() == _FRAME)
    rows = [row for row in table.rows_under(header, [frame]) if row.cells != header.cells]
    table.check_widths(header, rows)
    cells = [[table.optional_number(row, at, name, large=at == frame) for at, name in used.items()] for row in rows]
    return pd.DataFrame(cells, columns=list(used.values()), dtype=float), table.warnings


def _parts_by_animal(parts: Sequence[str], file_name: str) -> dict[str, dict[str, str]]:
    """Anipose knows no animals, so labs write them into the parts' names, as in rat1_nose or noseA."""
    noses = [found for part in parts if (found := re.fullmatch("(.*?)(?:nose|snout)(.*)", part, re.IGNORECASE))]
    animals = {}
    for before, after in (nose.groups() for nose in noses):
        form = re.compile(f"{re.escape(before)}(.+){re.escape(after)}")
        animals[(before + after).strip("_- .")] = {own[1]: part for part in parts if (own := form.fullmatch(part))}
    kinds = {frozenset(own) for own in animals.values()}
    is_several = len(animals) > 1 and len(kinds) == 1 and len(kinds.pop()) > 1
    return animals if is_several else {file_name: {part: part for part in parts}}


def read_anipose_table(path: Path, to_arena: Doubles) -> Tracks:
    """With x, y and z in the arena's metres. `to_arena` takes `[x, y, z, 1]` there from the calibration's frame."""
    table, warnings = _columns(path)
    parts = [name[:-2] for name in table if name.casefold().endswith("_z")]
    table.columns = table.columns.str.casefold()
    if table.columns.has_duplicates or not all(f"{part}_{axis}".casefold() in table for part in parts for axis in "xy"):
        raise InputError(f"{path}: an x, y or z is missing or repeated. Give the file as Anipose wrote it.")
    if not {*_TURN, *_CENTRE} <= set(table):
        raise InputError(
            f"{path}: lacks the columns M_00 to M_22 and center_0 to center_2, which say how Anipose turned and moved "
            "the points. Give the file as Anipose wrote it."
        )
    animals, frames = _parts_by_animal(parts, path.stem), table[_FRAME].to_numpy()
    own_parts = list(next(iter(animals.values())))
    points, rows, first = empty_points(frames, len(animals), len(own_parts), str(path))
    check_once(frames, str(path))
    confidence = points[..., 0].copy()
    # With `axes` and `reference_point` in its settings, Anipose writes M p - center for each point p.
    turn, centre = table[_TURN].to_numpy().reshape(-1, 3, 3), table[_CENTRE].to_numpy()
    for animal, part in np.ndindex(points.shape[1:3]):
        name = list(animals.values())[animal][own_parts[part]].casefold()
        calibrated = np.einsum("fi,fij->fj", table[[f"{name}_{axis}" for axis in "xyz"]].to_numpy() + centre, turn)
        points[rows, animal, part] = calibrated @ to_arena[:, :3].T + to_arena[:, 3]
        # Its optimiser also fills in the points that fewer than two cameras saw.
        confidence[rows, animal, part] = table.get(f"{name}_score", 1) * (table.get(f"{name}_ncams", 2) >= 2)
    return Tracks(str(path), list(animals), own_parts, first, points, confidence, warnings)
