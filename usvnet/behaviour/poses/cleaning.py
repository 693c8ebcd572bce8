"""Dropping the points that cannot be trusted, and bridging short gaps.

Besides uncertain points, these go: a nose or tail base over 1.1 body lengths from its centre, two skeletons on one
animal, and a leap faster than 20 body lengths a second. Where two animals leap to each other's place, the frame is cut
out, but their names are not changed back.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.bouts import joined
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses
from usvnet.behaviour.vectors import length

# All in body lengths.
REACH = 1.1
_SAME_PLACE = 0.1
_SHORTEST_JUMP = 0.5
_FASTEST_PER_S = 20


def body_lengths(xy: NDArray) -> NDArray:
    """Each animal's median from nose to tail base; NaN if the two are never seen together."""
    return pd.DataFrame(length(xy[:, :, NOSE] - xy[:, :, TAIL])).median().to_numpy()


def _steps(seen: NDArray, longest: int) -> tuple[NDArray, NDArray]:
    """Successive frames in which something is seen, with at most `longest` frames between."""
    frames = np.flatnonzero(seen)
    near = np.diff(frames) <= longest + 1
    return frames[:-1][near], frames[1:][near]


def _swaps(first: NDArray, second: NDArray, body_length: float, longest_gap: int) -> NDArray:
    """The frames in which each of two centres has leapt to where the other was."""
    before, after = _steps(~np.isnan(first[:, 0] + second[:, 0]), longest_gap)
    straight = length(first[after] - first[before]) + length(second[after] - second[before])
    crossed = length(first[after] - second[before]) + length(second[after] - first[before])
    return after[(straight > 2 * _SHORTEST_JUMP * body_length) & (crossed < straight / 2)]


def _jumps(centre: NDArray, body_length: float, fps: float, longest_gap: int) -> NDArray:
    before, after = _steps(~np.isnan(centre[:, 0]), longest_gap)
    furthest = np.maximum(_SHORTEST_JUMP, _FASTEST_PER_S * (after - before) / fps) * body_length
    return after[length(centre[after] - centre[before]) > furthest]


def _bridge(point: NDArray, longest_gap: int, barred: NDArray) -> None:
    seen = ~np.isnan(point[:, 0])
    filled = np.flatnonzero(joined(seen, longest_gap, barred) & ~seen)
    if filled.size:
        for axis in point.T:
            axis[filled] = np.interp(filled, np.flatnonzero(seen), axis[seen])


def clean(animals: list[str], xy: NDArray, confidence: NDArray, fps: float, start_s: float, max_gap_s: float) -> Poses:
    """Poses from the confident nose, centre and tail base. An animal never seen whole gets the others' length."""
    xy, lengths, longest_gap = xy.copy(), body_lengths(xy), round(max_gap_s * fps)
    lengths = np.where(lengths > 0, lengths, lengths[lengths > 0].mean())
    pairs = list(combinations(range(len(animals)), 2))
    # A point far from its own centre lies on another animal, or on none.
    xy[length(xy - xy[:, :, [CENTRE]]) > REACH * lengths[:, None]] = np.nan
    for a, b in pairs:
        # Two skeletons on one animal, and no telling whose it is.
        doubled = (length(xy[:, a] - xy[:, b]) < _SAME_PLACE * lengths.mean()).all(axis=1)
        xy[doubled, a] = xy[doubled, b] = np.nan

    # A leap is cut out and left open, so that it becomes neither a speed nor a path through the other animal.
    cuts, swapped = np.zeros(xy.shape[:2], bool), np.zeros(len(xy), bool)
    for a, b in pairs:
        frames = _swaps(xy[:, a, CENTRE], xy[:, b, CENTRE], lengths.mean(), longest_gap)
        cuts[frames, a] = cuts[frames, b] = swapped[frames] = True
    for animal, body_length in enumerate(lengths):
        cuts[_jumps(xy[:, animal, CENTRE], body_length, fps, longest_gap), animal] = True
    xy[cuts] = np.nan

    measured = ~np.isnan(xy[..., 0])
    for animal, point in np.ndindex(xy.shape[1:3]):
        _bridge(xy[:, animal, point], longest_gap, cuts[:, animal])
    confidence = np.where(measured, np.clip(confidence, 0, 1), 0)
    return Poses(animals, fps, start_s, xy, confidence, measured, lengths, np.flatnonzero(swapped))


def coverage(poses: Poses) -> pd.DataFrame:
    """The shares of the frames in which each point is the tracker's, bridged or missing."""
    missing = np.isnan(poses.xy[..., 0])
    shares = {"tracked": poses.measured, "bridged": ~missing & ~poses.measured, "missing": missing}
    index = pd.MultiIndex.from_product([poses.animals, ["nose", "centre", "tail_base"]], names=["animal", "point"])
    columns = {f"{name}_fraction": flags.mean(axis=0).ravel().round(4) for name, flags in shares.items()}
    return pd.DataFrame(columns, index).reset_index()
