"""Following animals from frame to frame in one view, and how likely each other way to follow them is."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from usvnet._util.arrays import Doubles, Flags, Floats, Indices
from usvnet.behaviour.bouts import bouts_of
from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.behaviour.vectors import mean_of_known

# In body lengths: how far a pose is expected to lie from where it was last seen.
_JITTER, _DRIFT_PER_S, _WIDEST_SPREAD = 0.04, 1.0, 1.5
# Steps follow Student's t, whose long tails allow for a leap or a misplaced point.
_DEGREES_OF_FREEDOM = _DIMENSIONS = 3
_SAME_PLACE = 0.08
_SLOW_SWAP_S, _SLOW_SWAP_DISTANCE = (0.15, 0.3), 0.2


@dataclass(frozen=True)
class Continuity:
    """The likeliest tracks of one view, taken a frame at a time.

    Attributes:
        slots: Frame, track: its place in the input.
        steps: Frame, track, track: the log-likelihood that the animal of the first, as last seen, is now the second.
    """

    slots: Indices
    steps: Doubles


def all_orders(n_animals: int) -> Indices:
    """One row for each way to order the animals. The first leaves them as they are."""
    return np.array(list(permutations(range(n_animals))))


def _with_centres(view: ViewPoints) -> Floats:
    """The points in body lengths, with their mean as a last point."""
    return np.concatenate([view.xy_px, view.centres_px[:, :, None]], axis=2) / view.body_px


def _distance(poses: Floats, others: Floats) -> Floats:
    """The centres count for half, so that an animal whose head is taken for its rump has not moved far."""
    distances = np.sqrt(np.square(poses - others).sum(axis=-1))
    return (mean_of_known(distances, axis=-1) + distances[..., -1]) / 2


def _without_doubles(poses: Floats, confidence: Floats) -> Floats:
    """Of two skeletons on one animal, the less certain says nothing of where the other animal is."""
    poses, certainty = poses.copy(), np.nansum(confidence, axis=2)
    for a, b in combinations(range(poses.shape[1]), 2):
        frames = np.flatnonzero(_distance(poses[:, a], poses[:, b]) < _SAME_PLACE)
        poses[frames, np.where(certainty[frames, a] < certainty[frames, b], a, b)] = np.nan
    return poses


def _log_likelihood(distance: Floats, age_s: Doubles) -> Doubles:
    variance = np.minimum(_JITTER**2 + (_DRIFT_PER_S * age_s) ** 2, _WIDEST_SPREAD**2)
    surprise = np.log1p(distance**2 / (_DEGREES_OF_FREEDOM * variance))
    return -(_DIMENSIONS * np.log(variance) + (_DEGREES_OF_FREEDOM + _DIMENSIONS) * surprise) / 2


def _doubt_slow_swaps(steps: Doubles, poses: Floats, time_s: Doubles) -> None:
    """A tracker may exchange two animals a point at a time, so that no single step looks wrong.

    Where each has taken the other's pose within a moment, the weakest step between says nothing either way.
    """
    for a, b in combinations(range(poses.shape[1]), 2):
        margin = steps[:, a, a] + steps[:, b, b] - steps[:, a, b] - steps[:, b, a]
        is_open: Flags = np.zeros(len(poses), bool)
        for lag_s in _SLOW_SWAP_S:
            later = np.minimum(np.searchsorted(time_s, time_s + lag_s), len(poses) - 1)
            straight, crossed = (
                _distance(poses[:, [a, b]], poses[later][:, order]).mean(axis=1) for order in ([a, b], [b, a])
            )
            for first, stop in bouts_of((crossed < straight / 2) & (crossed < _SLOW_SWAP_DISTANCE)):
                between = slice(first + 1, later[stop - 1] + 1)
                is_open[between.start + margin[between].argmin()] = True
        steps[is_open, a, b], steps[is_open, b, a] = steps[is_open, a, a], steps[is_open, b, b]


def follow(view: ViewPoints, time_s: Doubles) -> Continuity:
    poses = _without_doubles(_with_centres(view), view.confidence)
    n_frames, n_animals = poses.shape[:2]
    orders, tracks, seen = all_orders(n_animals), np.arange(n_animals), np.isfinite(poses[:, :, -1, 0])
    slots, steps = np.empty((n_frames, n_animals), np.intp), np.empty((n_frames, n_animals, n_animals))
    last, last_s = np.full(poses.shape[1:], np.nan), np.full(n_animals, -np.inf)
    for frame, (now, now_s) in enumerate(zip(poses, time_s, strict=True)):
        distances = _distance(last[:, None], now)
        scores = _log_likelihood(np.where(distances >= 0, distances, 0), (now_s - last_s)[:, None]) * seen[frame]
        slots[frame] = order = orders[scores[tracks, orders].sum(axis=1).argmax()]
        steps[frame], found = scores[:, order], seen[frame, order]
        last[found], last_s[found] = now[order[found]], now_s
    at = np.arange(n_frames)[:, None], slots
    # Animals that are both out of sight keep their tracks. The doubt comes when one is seen again.
    steps[~seen[at][:, :, None] & ~seen[at][:, None] & ~np.eye(n_animals, dtype=bool)] = -np.inf
    _doubt_slow_swaps(steps, poses[at], time_s)
    return Continuity(slots, steps)
