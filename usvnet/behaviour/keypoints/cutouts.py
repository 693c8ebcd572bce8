"""The network's input: one blob, cut out and brought to a fixed size, whatever the camera's resolution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from usvnet._util.arrays import Flags, Floats

SIDE_PX = 96
# The network's maps have a cell for every so many pixels.
CELL_PX = 4
N_CELLS = SIDE_PX // CELL_PX
# Stored grey levels are this far from their middle for each standard deviation within the blob.
GREY_STEPS, GREY_MIDDLE = 30, 128

# In sizes, the square root of the blob's area.
_TAIL_WIDTH, _SMALLEST_SIDE = 0.13, 1.5
_MARGIN = 1.2
# Keeps the noise of an even coat from being magnified.
_LEAST_CONTRAST = 0.04


class Cutout(NamedTuple):
    """A square about one blob.

    Attributes:
        pixels: `[2, SIDE_PX, SIDE_PX]` bytes: how much of each pixel the blob covers, and its grey level.
        corner_px: The frame's pixel at its top left.
        side_px: Its width in the frame.
    """

    pixels: NDArray[np.uint8]
    corner_px: tuple[int, int]
    side_px: int

    def from_frame(self, xy_px: Floats) -> Floats:
        """To shares of the square's width, from its top left corner."""
        return (xy_px + 0.5 - np.array(self.corner_px)) / self.side_px

    def to_frame(self, shares: Floats) -> Floats:
        return shares * self.side_px + np.array(self.corner_px) - 0.5


def _span(counts: NDArray, size_px: float) -> tuple[float, int]:
    """The middle and length of a blob along one axis. A tail would take the room that the body needs."""
    (filled,) = np.nonzero(counts >= min(_TAIL_WIDTH * size_px, counts.max()))
    return (filled[0] + filled[-1] + 1) / 2, filled[-1] + 1 - filled[0]


def _resized(values: Floats, corner_px: tuple[int, int], side_px: int) -> Floats:
    left, top = corner_px
    square = Image.fromarray(values).crop((left, top, left + side_px, top + side_px))
    return np.asarray(square.resize((SIDE_PX, SIDE_PX), Image.Resampling.BILINEAR))


def cut_out(grey: NDArray, blob: Flags, origin_px: tuple[int, int] = (0, 0)) -> Cutout:
    """`grey` and `blob` may be a part of the frame, which starts at `origin_px`. A plain mask has no grey to give."""
    within = grey[blob].astype(np.float32)
    size_px, mean = math.sqrt(len(within)), within.mean()
    (x, width), (y, height) = (_span(np.count_nonzero(blob, axis=axis), size_px) for axis in (0, 1))
    side_px = math.ceil(max(_MARGIN * max(width, height), _SMALLEST_SIDE * size_px))
    corner_px = round(x - side_px / 2), round(y - side_px / 2)
    levels = np.zeros(blob.shape, np.float32)
    levels[blob] = (within - mean) * (GREY_STEPS / (within.std() + _LEAST_CONTRAST * abs(mean) + 1e-6))
    cover = 255 * _resized(blob.astype(np.float32), corner_px, side_px)
    pixels = np.stack([cover, GREY_MIDDLE + _resized(levels, corner_px, side_px)]).round().clip(0, 255)
    return Cutout(pixels.astype(np.uint8), (corner_px[0] + origin_px[0], corner_px[1] + origin_px[1]), side_px)


def network_input(pixels: NDArray[np.uint8]) -> Floats:
    """From `[..., 2, SIDE_PX, SIDE_PX]` bytes."""
    middle, scale = np.array([[0, GREY_MIDDLE], [1 / 255, 1 / GREY_STEPS]], np.float32)[..., None, None]
    return (pixels - middle) * scale
