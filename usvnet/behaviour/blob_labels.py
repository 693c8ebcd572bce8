"""The connected parts of a mask."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

EIGHT_CONNECTED = np.ones((3, 3), bool)


def box_around(mask: NDArray, margin: int = 0) -> tuple[slice, slice]:
    """The rows and columns that hold the mask, or one pixel if it is empty. Work within them is much quicker."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return np.s_[:1, :1]
    return np.s_[
        max(rows[0] - margin, 0) : rows[-1] + margin + 1, max(columns[0] - margin, 0) : columns[-1] + margin + 1
    ]


def numbered_blobs(mask: NDArray) -> tuple[NDArray, NDArray, list[tuple[slice, slice]]]:
    """A picture of the blobs' numbers, from 1; and their areas and boxes."""
    labels, box = np.zeros(mask.shape, np.int32), box_around(mask)
    labels[box], count = ndimage.label(mask[box], EIGHT_CONNECTED)
    boxes = ndimage.find_objects(labels[: box[0].stop], count)
    return labels, np.bincount(labels[box][mask[box]])[1:], boxes
