"""Tracked noses: reading their table, and where each was during a call."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from usvnet.cameras.known_points import PIXEL_COLUMNS, position_columns
from usvnet.cameras.model import Points
from usvnet.cameras.triangulation import WIDEST_MISS_M, triangulate
from usvnet.errors import InputError, UsageError
from usvnet.formats.cells import SECONDS_PER_UNIT
from usvnet.formats.table import Row, Table, read_table
from usvnet.localisation.array import MicrophoneArray

log = logging.getLogger("usvnet")

_EXPECTED = "time_s, animal, x_m, y_m, z_m (or x1_px, y1_px, x2_px, y2_px from two cameras)"
# Further out, a position is a fault of tracking, or is not in the array's frame and unit.
_OUTSIDE_ARENA_M, _FROM_SOURCE_HEIGHT_M = 0.1, 0.6


@dataclass(frozen=True)
class NoseTrack:
    """One animal, in order of time. A position is NaN where the nose was not seen."""

    time_s: NDArray[np.float64]
    positions_m: Points
    identity_confidence: NDArray[np.float64] | None = None

    def name_confidence(self, start_s: float, end_s: float) -> float:
        """The lowest probability that the name is right, in a span and the rows next to it; NaN if none is given."""
        if self.identity_confidence is None:
            return np.nan
        rows = slice(max(self.time_s.searchsorted(start_s, "right") - 1, 0), self.time_s.searchsorted(end_s) + 1)
        return float(np.fmin.reduce(self.identity_confidence[rows]))

    def during(self, start_s: float, end_s: float, max_age_s: float) -> Points:
        """The position in the middle of a span, from sightings at most `max_age_s` outside it; or NaN."""
        rows = slice(
            self.time_s.searchsorted(start_s - max_age_s), self.time_s.searchsorted(end_s + max_age_s, "right")
        )
        time_s, positions_m, middle_s = self.time_s[rows], self.positions_m[rows], (start_s + end_s) / 2
        is_seen = np.isfinite(positions_m.sum(axis=1))
        if not is_seen.any():
            return np.full(3, np.nan)
        # A nose that was lost is bridged over, but not carried on.
        is_bridged = time_s[is_seen][0] <= middle_s <= time_s[is_seen][-1]
        if not (is_bridged or is_seen[np.abs(time_s - middle_s).argmin()]):
            return np.full(3, np.nan)
        return np.array([np.interp(middle_s, time_s[is_seen], axis) for axis in positions_m[is_seen].T])


NoseTracks = dict[str, NoseTrack]


def _header(table: Table) -> Row:
    for row in table.rows:
        if {"time", "animal"} <= {name for name, _ in row.headings}:
            return row
    raise InputError(f"{table.source}: has no header with time_s and animal. A table of noses has {_EXPECTED}.")


def _coordinate_columns(table: Table, header: Row) -> tuple[list[int], float | None]:
    """The columns, and the metres in their unit, which is None for pixels."""
    if found := position_columns(table, header):
        return found
    columns = [column for name in PIXEL_COLUMNS if (column := table.column(header, [name])) is not None]
    if len(columns) == len(PIXEL_COLUMNS):
        return columns, None
    raise table.error(header, f"a column of the position, or its unit, is missing in {header}. It needs {_EXPECTED}.")


def _without_impossible_positions(
    positions_m: Points, is_given: NDArray[np.bool_], array: MicrophoneArray, path: Path
) -> Points:
    fits = array.contains(positions_m, _OUTSIDE_ARENA_M)
    fits &= np.abs(positions_m[:, 2] - array.source_height_m) <= _FROM_SOURCE_HEIGHT_M
    n_misfits = int(np.count_nonzero(is_given & ~fits))
    fault = f"{path}: {n_misfits:,} of {is_given.sum():,} positions lie outside the arena"
    if np.isnan(positions_m[is_given]).any():
        fault += f" or differ by over {WIDEST_MISS_M} m between the cameras"
    if n_misfits > is_given.sum() / 4:
        raise InputError(f"{fault}. Check their unit, and that they have the origin and axes of the array file.")
    if n_misfits:
        log.warning(f"{fault}, and count as not seen.")
    return np.where(fits[:, None], positions_m, np.nan)


def _spellings(name: str) -> list[str]:
    """Ways to write a recording's name: whole, without its extension, without its folders."""
    path = PurePosixPath(name.casefold())
    return [str(path), str(path.with_name(path.stem)), path.name, path.stem]


def _recordings_meant(cells: Collection[str], recordings: Sequence[str], path: Path) -> dict[str, str]:
    candidates: dict[str, dict[str, None]] = defaultdict(dict)
    for name in recordings:
        for spelling in _spellings(name):
            candidates[spelling][name] = None
    meant = {}
    for cell in cells:
        found = [*candidates.get(cell.replace("\\", "/").casefold(), {})]
        found = [cell] if cell in found else found
        if len(found) > 1:
            raise InputError(f"{path}: {cell!r} could be {found[0]} or {found[1]}. Write the name out in full.")
        if found:
            meant[cell] = found[0]
    if not meant:
        raise InputError(f"{path}: its file column names none of the recordings. They have names like {recordings[0]}.")
    return meant


def _track(
    table: Table, rows: Sequence[Row], time_s: NDArray[np.float64], positions_m: Points, sure: int | None
) -> NoseTrack:
    order = np.argsort(time_s, kind="stable")
    time_s, positions_m = time_s[order], positions_m[order]
    clashes = np.flatnonzero((np.diff(time_s) == 0) & (np.abs(np.diff(positions_m, axis=0)) > 0).any(axis=1))
    if len(clashes):
        earlier, later = (rows[index] for index in order[clashes[0] : clashes[0] + 2])
        raise table.error(
            later,
            f"the animal is somewhere else at the same time in line {earlier.line}. Give each animal its own name, "
            "and tell recordings apart in a file column.",
        )
    if sure is None:
        return NoseTrack(time_s, positions_m)
    confidence = np.array([table.optional_number(row, sure, "identity_confidence") for row in rows], float)
    return NoseTrack(time_s, positions_m, confidence[order])


def read_noses(path: Path, array: MicrophoneArray, recordings: Sequence[str]) -> dict[str, NoseTracks]:
    """The tracks of each of these recordings that the table has rows for."""
    table = read_table(path)
    header = _header(table)
    time, animal = table.column(header, ["time"], SECONDS_PER_UNIT), table.column(header, ["animal"])
    if time is None or animal is None:
        raise table.error(header, f"time_s or animal has a unit that does not fit. A table of noses has {_EXPECTED}.")
    file, (coordinates, metres) = table.column(header, ["file"]), _coordinate_columns(table, header)
    if file is None and len(recordings) > 1:
        raise UsageError(
            f"{path}: has no file column, but the run has {len(recordings):,} recordings. Add one that names each "
            f"row's recording, like {recordings[0]}."
        )
    rows = [row for row in table.rows_under(header, [time]) if row.cells != header.cells]
    if not rows:
        raise InputError(f"{path}: holds no positions. Leave --noses out to locate calls without naming the callers.")
    table.check_widths(header, rows)
    for warning in table.warnings:
        log.warning(warning)

    unit = header.headings[time].unit
    time_s = np.array(
        [table.number(row, time, "time", large=unit == "ms") * SECONDS_PER_UNIT[unit] for row in rows], float
    )
    values = np.array([[table.optional_number(row, at, header[at]) for at in coordinates] for row in rows], float)
    if metres is not None:
        positions_m = values * metres
    elif array.cameras:
        positions_m = triangulate(array.cameras, values.reshape(-1, 2, 2))
    else:
        raise UsageError(f"{path}: its positions are pixels, so the array file needs the two `cameras` that saw them.")
    positions_m = _without_impossible_positions(positions_m, np.isfinite(values).all(axis=1), array, path)

    meant = {"": recordings[0]} if file is None else _recordings_meant({row[file] for row in rows}, recordings, path)
    indices: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        if not row[animal] or (file is not None and not row[file]):
            raise table.error(row, f"the animal or the file is missing in {row}. Fill it in or delete the row.")
        if row[file] in meant:
            indices[meant[row[file]], row[animal]].append(index)
    tracks: dict[str, NoseTracks] = {}
    sure = table.column(header, ["identityconfidence"])
    for (recording, name), own in sorted(indices.items()):
        track = _track(table, [rows[index] for index in own], time_s[own], positions_m[own], sure)
        animals = tracks.setdefault(recording, {})
        if twin := next((other for other in animals if other.casefold() == name.casefold()), None):
            raise table.error(rows[own[0]], f"{name!r} and {twin!r} would count as two animals. Spell them alike.")
        animals[name] = track
    return tracks
