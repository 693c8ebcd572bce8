"""One blob with what the network should say of it, and the files that hold many."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Floats
from usvnet._util.files import atomic
from usvnet._util.progress import progress_bar
from usvnet.behaviour.keypoints.cutouts import N_CELLS, SIDE_PX, Cutout
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, BODY_POINTS

REGIONS_PX = 2 * N_CELLS
# Added to the regions of the second animal.
SECOND_ANIMAL = 8
UNKNOWN = -1

BLOB_EXAMPLE = np.dtype(
    [
        ("pixels", "u1", (2, SIDE_PX, SIDE_PX)),
        # In shares of the cutout's width. NaN where there is no label.
        ("xy", "f4", (2, len(BODY_POINTS), 2)),
        ("is_pair", "?"),
        ("state", "i1", (2, len(ANIMAL_STATES))),
        ("pair", "i1"),
        ("regions", "i1", (REGIONS_PX, REGIONS_PX)),
    ]
)


def blob_example(cutout: Cutout, xy_px: Floats) -> NDArray:
    """From the `[1 or 2 animals, points, 2]` pixels of the frame. All else is UNKNOWN."""
    example = np.zeros((), BLOB_EXAMPLE)
    example["pixels"], example["xy"], example["is_pair"] = cutout.pixels, np.nan, len(xy_px) == 2
    example["xy"][: len(xy_px)] = cutout.from_frame(xy_px)
    example["state"] = example["pair"] = example["regions"] = UNKNOWN
    return example


def write_examples(path: Path, count: int, examples: Iterator[NDArray]) -> Path:
    """A file that is there already is kept, so that training can resume."""
    if not path.exists():
        with atomic(path) as temporary, temporary.open("wb") as file, progress_bar("Rendering", count, True) as advance:
            header = {"descr": BLOB_EXAMPLE.descr, "fortran_order": False, "shape": (count,)}
            np.lib.format.write_array_header_1_0(file, header)
            for _ in range(count):
                file.write(next(examples).tobytes())
                advance(1)
    return path
