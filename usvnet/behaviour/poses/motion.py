"""Velocities, and the distance between two bodies."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL
from usvnet.behaviour.vectors import cross, length, nearest_on_segment

# Live Mouse Tracker's three frames on either side.
_HALF_SPAN_S, _HALF_SPAN_FRAMES = 0.1, 3
_BEYOND_JITTER = 3


def velocity(point: NDArray, fps: float) -> NDArray:
    """A point's change per second around each frame."""
    half = max(1, round(_HALF_SPAN_S * fps))
    smooth = _change(point, half, fps)
    if half <= _HALF_SPAN_FRAMES or np.isnan(smooth).all():
        return smooth
    # A fast camera needs the whole span against jitter, but it would smear a start or a stop over many frames.
    sharp = _change(point, _HALF_SPAN_FRAMES, fps)
    apart = length(sharp - smooth)
    return np.where((apart > _BEYOND_JITTER * np.nanmedian(apart))[:, None], sharp, smooth)


def _change(point: NDArray, half: int, fps: float) -> NDArray:
    """Over `half` frames on either side. The span shrinks beside a gap, and never crosses one."""
    frames, missing = np.arange(len(point)), np.isnan(point[:, 0])
    gap_before = np.maximum.accumulate(np.where(missing, frames, -1))
    gap_after = np.minimum.accumulate(np.where(missing, frames, len(point))[::-1])[::-1]
    first, last = np.maximum(frames - half, gap_before + 1), np.minimum(frames + half, gap_after - 1)
    known = last - first >= half
    first, last = first[known], last[known]
    result = np.full(point.shape, np.nan)
    result[known] = (point[last] - point[first]) * (fps / (last - first))[:, None]
    return result


def _straddles(segment: tuple[NDArray, NDArray], line: tuple[NDArray, NDArray]) -> NDArray:
    along = line[1] - line[0]
    return cross(along, segment[0] - line[0]) * cross(along, segment[1] - line[0]) < 0


def _halves(body: NDArray) -> list[tuple[NDArray, NDArray]]:
    """Nose to centre, and tail base to centre. A half that lacks one end shrinks to the other."""
    halves = [(body[:, end], body[:, CENTRE]) for end in (NOSE, TAIL)]
    return [(np.where(np.isnan(a), b, a), np.where(np.isnan(b), a, b)) for a, b in halves]


def body_gap(first: NDArray, second: NDArray) -> NDArray:
    """The least distance between what is seen of two animals' midlines."""
    gap = np.full(len(first), np.nan)
    for one, other in product(_halves(first), _halves(second)):
        for ends, segment in ((one, other), (other, one)):
            for end in ends:
                gap = np.fmin(gap, length(end - nearest_on_segment(end, *segment)))
        gap[_straddles(one, other) & _straddles(other, one)] = 0
    return gap
