"""The table of places in the arena and their pixels, from which cameras are calibrated."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from usvnet._util.arrays import Doubles, Flags
from usvnet.cameras.model import Points
from usvnet.errors import InputError
from usvnet.formats.cells import METRES_PER_UNIT
from usvnet.formats.table import Row, Table, read_table

log = logging.getLogger("usvnet")

PIXEL_COLUMNS = ("x1px", "y1px", "x2px", "y2px")
_EXPECTED = "point, x_m, y_m, z_m, x1_px, y1_px, x2_px, y2_px"
_MOST_POINTS, _WIDEST_M = 500, 4
# Points whose extent in one direction is under this share of their largest lie in a plane, or on a line.
_THIN = 0.04


@dataclass(frozen=True)
class KnownPoints:
    """`pixels` has point, view, and x or y; NaN where that view does not show the point."""

    source: str
    names: list[str]
    places_m: Points
    pixels: Doubles

    @property
    def seen(self) -> Flags:
        return np.isfinite(self.pixels.sum(axis=2))


def n_dimensions(places_m: Points) -> int:
    """3, or 2 for points in one plane, or less for points on one line."""
    extents = np.linalg.svd(places_m - places_m.mean(axis=0), compute_uv=False)
    return int((extents > _THIN * extents[0]).sum())


def is_level(places_m: Points) -> bool:
    """Whether the points lie in one plane that is more like a floor than a wall."""
    normal = np.linalg.svd(places_m - places_m.mean(axis=0), full_matrices=False)[2][2]
    return n_dimensions(places_m) == 2 and bool(abs(normal[2]) > 0.5**0.5)


def position_columns(table: Table, header: Row) -> tuple[list[int], float] | None:
    """Those of x, y and z, and the metres in their unit."""
    for unit, metres in METRES_PER_UNIT.items():
        columns = [at for axis in "xyz" if (at := table.column(header, [axis + unit])) is not None]
        if len(columns) == len("xyz"):
            return columns, metres
    return None


def read_known_points(path: Path) -> KnownPoints:
    table = read_table(path)
    header = next((row for row in table.rows if set(PIXEL_COLUMNS) <= {name for name, _ in row.headings}), None)
    if header is None or not (found := position_columns(table, header)):
        raise InputError(f"{path}: needs a header with {_EXPECTED}. The places may also be in cm or mm, as in x_cm.")
    (axes, metres), label = found, table.column(header, ["point", "name"])
    columns = [table.column(header, [name]) for name in PIXEL_COLUMNS]
    rows = [row for row in table.rows_under(header, axes) if row.cells != header.cells]
    if not 0 < len(rows) <= _MOST_POINTS:
        raise InputError(f"{path}: has {len(rows):,} points. Give some 8 to 20; the limit is {_MOST_POINTS}.")
    table.check_widths(header, rows)
    for warning in table.warnings:
        log.warning(warning)
    places_m = metres * np.array([[table.number(row, at, header[at]) for at in axes] for row in rows], float)
    pixels = np.array([[table.optional_number(row, at, "pixel", large=True) for at in columns] for row in rows], float)
    pixels = pixels.reshape(-1, 2, 2)
    for row, is_given in zip(rows, np.isfinite(pixels), strict=True):
        if (is_given[:, 0] != is_given[:, 1]).any():
            raise table.error(row, f"{row} has only one of a pixel's x and y. Give both, or neither.")
    if not np.isfinite(places_m).all():
        raise InputError(f"{path}: some place is too large a number. Give them in metres.")
    if (span_m := 2 * np.median(np.linalg.norm(places_m - np.median(places_m, axis=0), axis=1))) > _WIDEST_M:
        raise InputError(
            f"{path}: the points span some {span_m:.3g} m, and the limit is {_WIDEST_M} m. If they are in centimetres "
            "or millimetres, name the columns like x_cm or x_mm."
        )
    return KnownPoints(str(path), [row[label] or f"line {row.line}" for row in rows], places_m, pixels)
