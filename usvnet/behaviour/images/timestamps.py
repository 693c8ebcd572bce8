"""A time for every frame of a video, from time stamps that may be missing, repeated, out of order or restarted.

Every frame is kept, in the order shown, and those with bad stamps are spaced evenly between their neighbours. Parts
whose stamps start anew, as in joined files, follow without a pause. So do those after a step of over an hour in an MPEG
stream. Any other gap is time not filmed.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

# One for each stored frame, in the file's order: when it is shown and when it is decoded, in seconds, or NaN.
PACKET = np.dtype([("shown_s", float), ("decoded_s", float), ("is_key", bool)])
# H.264 and H.265 store a frame at most 16 places from where it is shown.
_REORDERED_FRAMES = 17
_JITTER_FRAMES = 2.5
# FFmpeg takes a step back in an MPEG stream for the overflow of its 26.5-hour clock, which makes it a huge step ahead.
_OVERFLOW_S = 3600

Picture = TypeVar("Picture")


class FrameTimes(NamedTuple):
    """When each frame of a video was taken.

    Attributes:
        times_s: For each packet, no two alike, counted from the earliest.
        restarts_s: Where the stamps started anew. The frames there follow on without a gap.
    """

    times_s: NDArray
    restarts_s: NDArray


def _filled(stamps: NDArray, period_s: float) -> NDArray:
    """Unknown stamps lie evenly between the known, and a period apart beyond them."""
    even, known = np.arange(len(stamps)) * period_s, ~np.isnan(stamps)
    if not known.any():
        return even
    return np.where(known, stamps, even + np.interp(even, even[known], (stamps - even)[known]))


def _without_repeats(stamps: NDArray, period_s: float) -> NDArray:
    order = np.argsort(stamps, kind="stable")
    is_repeat = np.diff(stamps[order], prepend=-np.inf) < period_s / 1000
    spread = np.empty_like(stamps)
    spread[order] = _filled(np.where(is_repeat, np.nan, stamps[order]), period_s)
    return spread


def frame_times(packets: NDArray, period_s: float, can_overflow: bool) -> FrameTimes:
    shown, decoded = packets["shown_s"], packets["decoded_s"]
    decoded = _filled(shown if np.isnan(decoded).all() else decoded, period_s)
    # Decoding times are the same times in another order, which `in_order` mends.
    stamps = (decoded if np.isnan(shown).any() else shown).copy()
    steps = np.diff(decoded)
    slack_s = period_s * np.where(packets["is_key"][1:], _JITTER_FRAMES, 2 * _REORDERED_FRAMES)
    restarts = 1 + np.flatnonzero((steps < -slack_s) | (can_overflow & (steps > _OVERFLOW_S)))
    starts_s, end_s = [], 0.0
    for part in np.split(stamps, restarts):
        starts_s.append(end_s)
        part[:] = _without_repeats(part - part.min(), period_s) + end_s
        end_s = part.max() + period_s
    return FrameTimes(stamps, np.array(starts_s[1:]))


def in_order(frames: Iterable[tuple[float, Picture]]) -> Iterator[tuple[float, Picture]]:
    """Sort the times and leave the pictures as they come.

    A decoder gives the pictures in the order in which they are shown, but an AVI file stamps them as they are stored.
    """
    times: list[float] = []
    pictures: deque[Picture] = deque()
    for time_s, picture in frames:
        heapq.heappush(times, time_s)
        pictures.append(picture)
        if len(pictures) > _REORDERED_FRAMES:
            yield heapq.heappop(times), pictures.popleft()
    yield from zip(sorted(times), pictures, strict=True)
