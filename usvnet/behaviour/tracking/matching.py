"""Which animal of one view is which of the other: the same point lies on the same epipolar line in both."""

import logging

import numpy as np

from usvnet._util.arrays import Doubles, Floats, Indices
from usvnet.behaviour.tracking.continuity import all_orders
from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.behaviour.vectors import mean_of_known
from usvnet.cameras.model import CameraPair
from usvnet.cameras.triangulation import WIDEST_MISS_M, closest_approach
from usvnet.errors import InputError

log = logging.getLogger("usvnet")

_CHUNK_FRAMES, _SAMPLED_FRAMES = 4096, 300
# One point that is far off must not outweigh the rest of its animal.
_MISS_CAP_M, _MISS_CAP_BODIES = 3 * WIDEST_MISS_M, 0.5
_LEAST_SPREAD_M, _LEAST_SPREAD_BODIES = 0.003, 0.015
_SHARPNESS = 3
_CLEARLY_BETTER = 0.5
# Learning the geometry needs animals in this many places, half a body length apart, and must fit them this well.
_FEWEST_PLACES, _LEARNED_MISS_BODIES = 12, 0.08
_TRIALS, _REFINED, _REFINEMENTS = 200, 8, 4
_GUESS_WEIGHT = 1e-3


def _sampled(frames: Indices) -> Indices:
    return frames[:: max(1, len(frames) // _SAMPLED_FRAMES)]


def _by_order(misses: Floats) -> Floats:
    """From frame, animal of view 1, animal of view 2, to each frame's mean for each way to pair them."""
    return mean_of_known(misses[:, np.arange(misses.shape[1]), all_orders(misses.shape[1])], axis=2)


def _typical_miss(misses: Floats) -> float:
    """The median over the frames, with the animals paired in the best way."""
    best = np.fmin.reduce(_by_order(misses), axis=1)
    return float(np.median(best[best >= 0])) if (best >= 0).any() else np.nan


def _ray_misses_m(one_px: Floats, other_px: Floats, cameras: CameraPair) -> Floats:
    misses_m = []
    for first in range(0, len(one_px), _CHUNK_FRAMES):
        one, other = (pixels[first : first + _CHUNK_FRAMES].astype(float) for pixels in (one_px, other_px))
        with np.errstate(all="ignore"):
            _, miss_m = closest_approach(cameras[0].rays(one[:, :, None]), cameras[1].rays(other[:, None]))
        misses_m.append(mean_of_known(np.minimum(miss_m, _MISS_CAP_M), axis=3))
    return np.concatenate(misses_m)


def _check_cameras(one: ViewPoints, other: ViewPoints, cameras: CameraPair) -> None:
    frames = _sampled(np.arange(len(one.frames)))
    given_m, exchanged_m = (
        _typical_miss(_ray_misses_m(one.xy_px[frames], other.xy_px[frames], pair))
        for pair in (cameras, (cameras[1], cameras[0]))
    )
    fault = f"{one.name} and {other.name}: the cameras' rays to a point miss each other by {1000 * given_m:.0f} mm"
    if exchanged_m < _CLEARLY_BETTER * given_m and given_m > _LEAST_SPREAD_M and exchanged_m < WIDEST_MISS_M:
        raise InputError(
            f"{fault}, but by {1000 * exchanged_m:.0f} mm with the views exchanged. Give them in the cameras' order."
        )
    if given_m > WIDEST_MISS_M * 2 / 3:
        log.warning(
            f"{fault}, so many points have no position, and the rest may be wrong. Check that the views started "
            "together, that they have the size and cropping that were calibrated, and that no camera has moved."
        )


def _evidence(misses: Floats, least_spread: float) -> Doubles:
    """An animal that one view lacks counts as a middling match."""
    spread = np.fmax(_typical_miss(misses), least_spread)
    return -_SHARPNESS * np.log1p(np.nan_to_num(misses / spread, nan=2) ** 2 / _SHARPNESS)


def _homogeneous(view: ViewPoints) -> Doubles:
    xy = (view.xy_px - np.nanmean(view.centres_px, axis=(0, 1))) / view.body_px
    return np.concatenate([xy, np.ones_like(xy[..., :1])], axis=-1, dtype=float)


def _fundamental_matrix(one: Doubles, other: Doubles) -> Doubles:
    """The eight-point algorithm, on all the points that both views have."""
    rows = (one[..., :, None] * other[..., None, :]).reshape(-1, 9)
    rows = rows[np.isfinite(rows).all(axis=1)]
    left, sizes, right = np.linalg.svd(np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 3))
    return left * [*sizes[:2], 0] @ right


def _line_misses(one: Doubles, other: Doubles, matrix: Doubles) -> Floats:
    """The mean distance of the points from each other's epipolar lines, in body lengths."""
    lines, other_lines = (one @ matrix)[:, :, None], (other @ matrix.T)[:, None]
    with np.errstate(all="ignore"):
        scale = sum(1 / np.hypot(line[..., 0], line[..., 1]) for line in (lines, other_lines)) / 2
        distances = np.abs(np.einsum("...i,...i", lines, other[:, None])) * scale
    return mean_of_known(np.minimum(distances, _MISS_CAP_BODIES), axis=3)


def _learned_misses(one: ViewPoints, other: ViewPoints) -> Floats | None:
    """The misses under a geometry learned from the animals themselves, by RANSAC; None if they do not settle one."""
    frames = _sampled(np.flatnonzero(one.seen.all(axis=1) & other.seen.all(axis=1)))
    places = np.floor(2 * one.centres_px[frames] / one.body_px).reshape(-1, 2)
    if len(np.unique(places, axis=0)) < _FEWEST_PLACES:
        return None
    all_of_one, all_of_other = _homogeneous(one), _homogeneous(other)
    here, there, orders = all_of_one[frames], all_of_other[frames], all_orders(one.seen.shape[1])
    random = np.random.default_rng(0)

    def fitted(rows: Indices, pairings: Indices) -> Doubles:
        return _fundamental_matrix(here[rows], there[rows[:, None], orders[pairings]])

    def misfit(matrix: Doubles) -> float:
        return float(np.nan_to_num(_typical_miss(_line_misses(here, there, matrix)), nan=np.inf))

    def refined(matrix: Doubles) -> Doubles:
        for _ in range(_REFINEMENTS):
            misses = np.nan_to_num(_by_order(_line_misses(here, there, matrix)), nan=np.inf)
            rows = np.argsort(misses.min(axis=1))[: 3 * len(frames) // 4]
            matrix = fitted(rows, misses[rows].argmin(axis=1))
        return matrix

    trials = [fitted(random.choice(len(frames), 3), random.choice(len(orders), 3)) for _ in range(_TRIALS)]
    matrix = min(map(refined, sorted(trials, key=misfit)[:_REFINED]), key=misfit)
    best, second = np.nanmedian(np.sort(_by_order(_line_misses(here, there, matrix)), axis=1)[:, :2], axis=0)
    is_settled = best < _LEARNED_MISS_BODIES and best < _CLEARLY_BETTER * second
    return _line_misses(all_of_one, all_of_other, matrix) if is_settled else None


def _guess(one: ViewPoints, other: ViewPoints) -> Doubles:
    """Upright cameras mostly agree on which animal is higher in the picture. That breaks a tie, and proves nothing."""
    heights = [(view.centres_px - view.centres_px.mean(axis=1, keepdims=True))[..., 1] for view in (one, other)]
    agreement = np.sign(np.nan_to_num(heights[0][:, :, None] * heights[1][:, None]))
    return _GUESS_WEIGHT * agreement / len(agreement)


def match_evidence(one: ViewPoints, other: ViewPoints, cameras: CameraPair | None) -> Doubles:
    """Frame, animal of `one`, animal of `other`: the log-likelihood that they are the same."""
    if cameras:
        _check_cameras(one, other, cameras)
        return _evidence(_ray_misses_m(one.xy_px, other.xy_px, cameras), _LEAST_SPREAD_M)
    misses = _learned_misses(one, other) if one.seen.shape[1] > 1 else None
    return _guess(one, other) if misses is None else _evidence(misses, _LEAST_SPREAD_BODIES)
