"""ARBUR's three steps (Chen et al. 2024): 22 or 50 kHz; low or high, step or not; then k-means inside each group.

Low and high are parted by k-means on duration and mean frequency. 50 kHz calls are clustered on their boundaries less
the mean frequency, and numbered by falling slope; 22 kHz calls on duration and frequency, and numbered by duration. The
paper gives the step groups' counts as both 25, 15 and 15, 25. Low 25 and high 15 are those of its figure and its code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial.distance import cdist

from usvnet._util.arrays import Flags, Floats, Integers
from usvnet.repertoire.kmeans import elbow_count, kmeans_centres, progressive_count
from usvnet.repertoire.outlines import POINTS
from usvnet.repertoire.settings import GROUPS, ArburSettings
from usvnet.repertoire.strength import MEASURES, UNASSIGNED, cluster_strengths

_LOW_STEP, _ALARM = GROUPS.index("low step"), GROUPS.index("22 kHz")
# A rat's call with a lower mean frequency is a 22 kHz call.
ALARM_KHZ = 32
_ALARM_ORIGIN, _ALARM_KHZ_SCALE = (5, 13), 17
_MOST_TRIED, _MOST_TRIED_LOW_STEP = 100, 200
_FEWEST_CALLS_PER_CLUSTER = 5
# A new call may lie this much further out than a cluster's furthest own call, or than its group's median call.
_REACH_OF_FURTHEST, _REACH_OF_MEDIAN = 1.25, 3
_RESTARTS_WHEN_RESAMPLING = 5


@dataclass(frozen=True)
class CallShapes:
    """What ARBUR's clustering reads from each call, one row per call; see `Outlines`."""

    boundaries_khz: Floats
    duration_ms: Floats
    n_notes: Integers
    overlapping: Flags

    @property
    def mean_khz(self) -> Floats:
        return self.boundaries_khz.mean(axis=1, dtype=float)

    @property
    def duration_and_pitch(self) -> Floats:
        return np.column_stack([self.duration_ms, self.mean_khz])

    def take(self, rows: Integers) -> "CallShapes":
        return CallShapes(**{name: values[rows] for name, values in vars(self).items()})


def _coarse_features(shapes: CallShapes, scales: Floats) -> Floats:
    return (shapes.duration_and_pitch - (0, ALARM_KHZ)) / scales


def _groups(shapes: CallShapes, coarse_scales: Floats, coarse_centres: Floats) -> Integers:
    is_high = cdist(np.nan_to_num(_coarse_features(shapes, coarse_scales)), coarse_centres).argmin(axis=1)
    groups = np.where(shapes.mean_khz < ALARM_KHZ, _ALARM, 2 * is_high + (shapes.n_notes > 1))
    return np.where(shapes.n_notes > 0, groups, UNASSIGNED)


def _features(shapes: CallShapes, group: int, alarm_scales: Floats) -> Floats:
    if group == _ALARM:
        return ((shapes.duration_and_pitch - _ALARM_ORIGIN) / alarm_scales).astype(np.float32)
    return (shapes.boundaries_khz - shapes.mean_khz[:, None]).astype(np.float32)


@dataclass(frozen=True)
class ThreeStepModel:
    """The fitted cluster centres of ARBUR's three steps.

    `clusters`, `groups`, `centres` and `reaches` have a row per cluster. A 22 kHz centre fills only two columns.
    """

    coarse_scales: Floats
    coarse_centres: Floats
    alarm_scales: Floats
    clusters: Integers
    groups: Integers
    centres: Floats
    reaches: Floats

    @property
    def splits_by_duration(self) -> bool:
        """Whether the low and the high calls differ more in duration than in frequency."""
        duration, pitch = np.ptp(self.coarse_centres, axis=0)
        return bool(duration > pitch)

    def assign(self, shapes: CallShapes) -> pd.DataFrame:
        groups = _groups(shapes, self.coarse_scales, self.coarse_centres)
        cluster, distance = np.full(len(groups), UNASSIGNED), np.full(len(groups), np.nan)
        for group in np.intersect1d(groups, self.groups):
            rows, own = np.flatnonzero(groups == group), np.flatnonzero(self.groups == group)
            features = _features(shapes.take(rows), group, self.alarm_scales)
            distances = cdist(features, self.centres[own, : features.shape[1]])
            nearest, distance[rows] = own[distances.argmin(axis=1)], distances.min(axis=1)
            cluster[rows] = np.where(distance[rows] <= self.reaches[nearest], self.clusters[nearest], UNASSIGNED)
        reason = np.select([groups == UNASSIGNED, cluster == UNASSIGNED], ["no contour", "unlike any cluster"], "")
        return pd.DataFrame(
            {
                "cluster": cluster,
                "x": np.log10(shapes.duration_ms.clip(min=1)),
                "y": shapes.mean_khz,
                "distance": distance,
                "reason": reason,
                "group": np.array([*GROUPS, ""])[groups],
                "n_notes": shapes.n_notes,
                "is_overlapping": shapes.overlapping,
            }
        )


def _chosen_count(features: Floats, group: int, settings: ArburSettings, rng: Generator) -> tuple[int, Floats]:
    """The number of clusters, and the curve that it was read from, if any."""
    room = max(1, len(features) // _FEWEST_CALLS_PER_CLUSTER)
    most = min(room, _MOST_TRIED_LOW_STEP if group == _LOW_STEP else _MOST_TRIED)
    if settings.counts == "elbow":
        return elbow_count(features, most, rng)
    if settings.counts == "progressive":
        return progressive_count(features, most, settings.inner_share, rng)
    return min(settings.counts[group], room), np.zeros(0)


def _cluster_again(k: int, rng: Generator, features: Floats) -> Integers:
    return cdist(features, kmeans_centres(features, k, rng, _RESTARTS_WHEN_RESAMPLING)).argmin(axis=1)


def _fit_group(features: Floats, group: int, k: int, rng: Generator) -> tuple[Floats, Floats, pd.DataFrame]:
    """The ordered centres, their reaches, and their measures."""
    centres = kmeans_centres(features, k, rng)
    centres = centres[np.unique(cdist(features, centres).argmin(axis=1))]
    rank = centres[:, 0] if group == _ALARM else centres[:, POINTS - 1] - centres[:, 0]
    centres = centres[np.argsort(-rank, kind="stable")]
    distances = cdist(features, centres)
    labels, distance = distances.argmin(axis=1), distances.min(axis=1)
    spread = pd.Series(distance).groupby(labels)
    reaches = np.maximum(_REACH_OF_FURTHEST * spread.max().to_numpy(), _REACH_OF_MEDIAN * np.median(distance))
    measures = cluster_strengths(features, labels, partial(_cluster_again, len(centres), rng), rng).assign(
        group=GROUPS[group],
        inter_cluster_distance=cdist(centres, centres).sum(axis=1) / (len(centres) - 1 or np.nan),
        intra_cluster_variance=spread.mean(),
    )
    return centres, reaches + 1e-4, measures


def _fit_low_and_high(shapes: CallShapes, rng: Generator) -> tuple[Floats, Floats]:
    calls = shapes.take(np.flatnonzero(shapes.mean_khz >= ALARM_KHZ))
    scales = _coarse_features(calls, np.ones(2)).max(axis=0, initial=1)
    if not len(calls.n_notes):
        return scales, np.zeros((1, 2))
    centres = kmeans_centres(_coarse_features(calls, scales), 2, rng)
    return scales, centres[np.argsort(centres[:, 1])]


def fit_three_steps(
    shapes: CallShapes, settings: ArburSettings, advance: Callable[[float], None]
) -> tuple[ThreeStepModel, pd.DataFrame, dict[str, Floats]]:
    """The model, the measures of each cluster, and by group the curves that counts were read from.

    Given counts keep their ranges of numbers if a group shrinks, so that 61 to 65 are 22 kHz calls as in the paper.
    """
    rng = np.random.default_rng(settings.seed)
    # In an order of their own, so that the order of the runs changes nothing.
    shapes = shapes.take(np.lexsort(shapes.duration_and_pitch.T))
    coarse_scales, coarse_centres = _fit_low_and_high(shapes, rng)
    alarm_scales = np.array([(shapes.duration_ms - _ALARM_ORIGIN[0]).max(initial=1), _ALARM_KHZ_SCALE])
    groups = _groups(shapes, coarse_scales, coarse_centres)

    all_centres: list[Floats] = [np.zeros((0, 2 * POINTS))]
    all_reaches: list[Floats] = [np.zeros(0)]
    tables, curves, first = [], {}, 1
    for group, name in enumerate(GROUPS):
        features, k = _features(shapes.take(np.flatnonzero(groups == group)), group, alarm_scales), 0
        if len(features):
            k, curves[name] = _chosen_count(features, group, settings, rng)
            centres, reaches, measures = _fit_group(features, group, k, rng)
            all_centres.append(np.pad(centres, ((0, 0), (0, 2 * POINTS - centres.shape[1]))))
            all_reaches.append(reaches)
            tables.append(measures.set_axis(measures.index + first))
        first += k if isinstance(settings.counts, str) else settings.counts[group]
        advance(1 / len(GROUPS))

    empty = pd.DataFrame(np.nan, pd.Index([], int, name="cluster"), MEASURES).assign(group="")
    clusters = pd.concat(tables or [empty])
    model = ThreeStepModel(
        coarse_scales,
        coarse_centres,
        alarm_scales,
        clusters.index.to_numpy(np.int64),
        np.array([GROUPS.index(name) for name in clusters.group], np.int64),
        np.concatenate(all_centres),
        np.concatenate(all_reaches),
    )
    return model, clusters, {name: curve for name, curve in curves.items() if len(curve) > 1}
