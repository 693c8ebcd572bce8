"""DeepLabCut's predictions, for one animal or several, as CSV or as either of pandas' HDF5 layouts."""

import io
import pickle
from typing import NoReturn

import h5py
import numpy as np
from numpy.typing import NDArray

from usvnet.behaviour.poses.frame_grid import check_once, empty_points
from usvnet.behaviour.poses.text_tables import PoseTable
from usvnet.behaviour.poses.tracks import Tracks
from usvnet.errors import InputError
from usvnet.formats.cells import heading

ONLY_ANIMAL = "animal"
# DeepLabCut files the points that belong to no animal, such as a cage's corners, under this individual.
_NO_ANIMAL = "single"
_COORDINATES = ("x", "y", "likelihood")

# Individual, body part, coordinate.
Column = tuple[str, str, str]


class _PlainValues(pickle.Unpickler):
    """Builds lists, tuples and text. A pickle runs code only through the names it looks up, and none is given."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"they ask for {module}.{name}")


def tracks_of(columns: list[Column], frames: NDArray, values: NDArray, source: str, warnings: list[str]) -> Tracks:
    columns = [(animal, part, coordinate.casefold()) for animal, part, coordinate in columns]
    if any(coordinate == "z" for _, _, coordinate in columns):
        raise InputError(f"{source}: holds 3-D points. Give the 2-D predictions of a camera above the animals.")
    wanted = [at for at, column in enumerate(columns) if column[2] in _COORDINATES]
    columns, values = [columns[at] for at in wanted], values[:, wanted]
    if not all(map(all, columns)):
        raise InputError(
            f"{source}: some columns lack their animal or body part. Give the file as DeepLabCut wrote it."
        )
    if len(set(columns)) < len(columns):
        twice = next(column for column in columns if columns.count(column) > 1)
        raise InputError(f"{source}: {' / '.join(twice)} appears twice. Give the file as DeepLabCut wrote it.")
    animals = list(dict.fromkeys(animal for animal, _, _ in columns))
    if len(animals) > 1:
        animals = [animal for animal in animals if animal.casefold() != _NO_ANIMAL]
    parts = list(dict.fromkeys(part for animal, part, _ in columns if animal in animals))
    points, rows, first = empty_points(frames, len(animals), len(parts), source)
    check_once(frames, source)
    ordered = np.full((len(rows), *points.shape[1:]), [np.nan, np.nan, 1])
    for (animal, part, coordinate), column in zip(columns, values.T, strict=True):
        if animal in animals:
            ordered[:, animals.index(animal), parts.index(part), _COORDINATES.index(coordinate)] = column
    points[rows] = ordered
    return Tracks(source, animals, parts, first, points[..., :2], points[..., 2], warnings)


def read_csv(sheet: PoseTable) -> Tracks:
    rows = {heading(row[0]).name: row for row in sheet.headings}
    if "bodyparts" not in rows:
        raise InputError(f"{sheet.source}: has no row that begins with bodyparts. Export it from DeepLabCut again.")
    columns = [
        (rows["individuals"][at] if "individuals" in rows else ONLY_ANIMAL, rows["bodyparts"][at], rows["coords"][at])
        for at in range(1, sheet.numbers.shape[1])
    ]
    return tracks_of(columns, sheet.numbers[:, 0], sheet.numbers[:, 1:], sheet.source, sheet.warnings)


def _levels(group: h5py.Group, index: str) -> list[NDArray]:
    return [
        group[f"{index}_level{level}"][()][group[f"{index}_label{level}"][()]]
        for level in range(group.attrs[f"{index}_nlevels"])
    ]


def _fixed_layout(group: h5py.Group) -> tuple[list[tuple], NDArray, list[NDArray]]:
    names: list[tuple] = []
    if group.attrs["nblocks"] > len(group):
        raise ValueError("it lacks some of its columns")
    blocks = [f"block{number}" for number in range(group.attrs["nblocks"])]
    for block in blocks:
        names += zip(*_levels(group, f"{block}_items"), strict=True)
    return (
        names,
        group["axis1"][()] if "axis1" in group else np.column_stack(_levels(group, "axis1")),
        [group[f"{block}_values"][()] for block in blocks],
    )


def _table_layout(table: h5py.Dataset) -> tuple[list[tuple], NDArray, list[NDArray]]:
    rows, names = table[()], []
    blocks = [name for name in rows.dtype.names if name.startswith("values_block_")]
    for block in blocks:
        try:
            names += _PlainValues(io.BytesIO(table.attrs[f"{block}_kind"]), encoding="utf-8").load()
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"its column names are not plain text: {error}") from error
    return names, rows["index"], [rows[block] for block in blocks]


def read_h5_table(file: h5py.File) -> tuple[list[Column], NDArray, NDArray]:
    """The columns, each row's frame number or name, and the values."""
    groups = [group for group in file.values() if group is not None and "pandas_type" in group.attrs]
    if len(groups) != 1:
        raise ValueError(f"it holds {len(groups)} tables")
    group = groups[0]
    names, frames, blocks = _table_layout(group["table"]) if "table" in group else _fixed_layout(group)
    if any(not isinstance(name, tuple) or len(name) not in (3, 4) for name in names):
        raise ValueError("its columns are not scorer, body part and coordinate")
    texts = [[level.decode() if isinstance(level, bytes) else str(level) for level in name] for name in names]
    columns = [(text[1] if len(text) == 4 else ONLY_ANIMAL, text[-2], text[-1]) for text in texts]
    return columns, frames, np.hstack(blocks).astype(float)


def read_h5(file: h5py.File, source: str) -> Tracks:
    columns, frames, values = read_h5_table(file)
    return tracks_of(columns, frames.astype(float), values, source, [])
