"""Where the tracker saw each animal, and how large it looked."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles
from usvnet._util.spans import Spans, exact
from usvnet.events.tracker import FPS, columns_of, reading

# As in lmt-analysis: a place left of the image is no detection, and a longer step is a swap of identities.
LEAST_X, _LONGEST_STEP_PIXELS = 10, 85.5
# The tracker's cage spans x 114 to 398 and y 63 to 353 of its image.
_CAGE_MIDDLE_PIXELS, CAGE_SIDE_PIXELS = 256 + 208j, 285
_MASKS_READ, _MOST_ROWS_TRIED, _ROWS_PER_QUERY = 4000, 100_000, 500
_IMAGE_PIXELS = 512 * 424
_MASK_FIELD = re.compile(r"<(boundsW|boundsH|boolMaskData)>([^<]*)<")


@dataclass(frozen=True)
class Trajectory:
    """One animal's centre of mass.

    Attributes:
        frames: Those in which it was seen, in rising order.
        pixels: Its place in each, as the complex number x + iy of the tracker's image.
    """

    frames: np.ndarray
    pixels: np.ndarray
    cm_per_pixel: float

    def steps(self) -> tuple[Doubles, np.ndarray]:
        """The time and the length in pixels of each step from one frame to the next."""
        lengths = np.abs(np.diff(self.pixels))
        is_step = (np.diff(self.frames) == 1) & (lengths <= _LONGEST_STEP_PIXELS)
        return exact(self.frames[:-1][is_step] / FPS), lengths[is_step]

    def mean_places_cm(self, start_s: Doubles, end_s: Doubles) -> np.ndarray:
        """Over the frames that each stretch touches, or NaN if the animal was seen in none.

        A place is x + iy from the middle of the cage, with x to the right and y to the top of the image.
        """
        first_frame = np.floor(np.round(start_s * FPS, 6))
        stop_frame = np.maximum(np.ceil(np.round(end_s * FPS, 6)), first_frame + 1)
        first, stop = (np.searchsorted(self.frames, edge.astype(np.int64)) for edge in (first_frame, stop_frame))
        sums = np.array([self.pixels[low:high].sum(dtype=complex) for low, high in zip(first, stop, strict=True)])
        means = np.where(stop > first, sums / np.maximum(stop - first, 1), complex(np.nan, np.nan))
        return np.conj(means - _CAGE_MIDDLE_PIXELS) * self.cm_per_pixel


def common_places_cm(
    trajectories: Mapping[str, Trajectory], start_s: Doubles, end_s: Doubles, farthest_cm: float
) -> np.ndarray:
    """The middle of all the animals in each stretch. NaN unless all were seen, within `farthest_cm` of each other."""
    places = np.array([own.mean_places_cm(start_s, end_s) for own in trajectories.values()])
    apart_cm = np.max([np.abs(places - own).max(axis=0) for own in places], axis=0)
    return np.where(apart_cm <= farthest_cm, places.mean(axis=0), complex(np.nan, np.nan))


def mask_pixels(data: object) -> int | None:
    """The area of the mask in a detection's XML, or None if it has none that can be read.

    The mask is a byte for each pixel of its box, compressed by zlib and written in hexadecimal with colons.
    """
    fields = dict(_MASK_FIELD.findall(data)) if isinstance(data, str) else {}
    try:
        size = int(fields["boundsW"]) * int(fields["boundsH"])
        packed = bytes(int(byte, 16) for byte in fields["boolMaskData"].split(":"))
        mask = zlib.decompressobj().decompress(packed, size) if 0 < size <= _IMAGE_PIXELS else b""
    except (KeyError, ValueError, zlib.error):
        return None
    return (size - mask.count(0) or None) if mask and len(mask) == size else None


def body_surfaces(path: Path, observed: Spans, trajectories: Mapping[str, Trajectory]) -> pd.DataFrame:
    """Each animal's mean area seen from above, in a random sample of its masks. Empty if there are no masks.

    Masks make up most of a database, so reading them all would take far longer than all the rest.
    """
    times_s = [own.frames[:: max(len(own.frames) // _MASKS_READ, 1)] / FPS for own in trajectories.values()]
    share_analysed = np.mean(observed.index(exact(np.concatenate(times_s))) >= 0)
    rows = []
    with reading(path) as database:
        if share_analysed and "DATA" in columns_of(database, "DETECTION"):
            first, last = (
                database.execute(f"SELECT {end}(rowid) FROM DETECTION").fetchone()[0] for end in ("min", "max")
            )
            n_tried = min(round(_MASKS_READ / share_analysed), _MOST_ROWS_TRIED, last - first + 1)
            # At random, since the animals take turns in the table and even steps could meet only one.
            ids = (first + np.sort(np.random.default_rng(0).choice(last - first + 1, n_tried, replace=False))).tolist()
            for low in range(0, n_tried, _ROWS_PER_QUERY):
                batch = ids[low : low + _ROWS_PER_QUERY]
                found = database.execute(
                    "SELECT CAST(CAST(ANIMALID AS INTEGER) AS TEXT), CAST(FRAMENUMBER AS REAL), CAST(DATA AS TEXT) "
                    f"FROM DETECTION WHERE rowid IN ({', '.join('?' * len(batch))}) AND FRAMENUMBER NOTNULL "
                    f"AND MASS_X >= {LEAST_X}",
                    batch,
                ).fetchall()
                is_analysed = observed.index(exact([frame / FPS for _, frame, _ in found])) >= 0
                rows += [
                    (animal, area * trajectories[animal].cm_per_pixel ** 2)
                    for (animal, _, data), counts in zip(found, is_analysed, strict=True)
                    if counts and animal in trajectories and (area := mask_pixels(data))
                ]
    areas = pd.DataFrame(rows, columns=["animal", "area"]).astype({"area": float}).groupby("animal", as_index=False)
    return areas.agg(surface_cm2=("area", "mean"), sd_cm2=("area", "std"), n_masks=("area", "size"))
