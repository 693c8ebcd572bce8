"""k-means with restarts, and ARBUR's two ways of choosing how many clusters.

`elbow` takes the joint of two lines fitted to the error within clusters. Unlike the paper, it moves on to a sharp
corner just beyond, as the joint falls short when clusters lie unevenly far apart. `progressive` takes the first count
at which 98% of values lie within 2.5 SD of their cluster's mean, which two real clusters taken as one also pass. For
speed, restarts and counts are tried on 2,000 calls, and then refined on all.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from usvnet._util.arrays import Floats, Integers

if TYPE_CHECKING:
    from sklearn.cluster import KMeans

RESTARTS = 50
# Restarts are compared on a sample, and only the best is carried through on every call.
_MOST_CALLS_PER_RESTART = 2000
_INNER_SPREAD = 2.5
# At a corner, a cluster cuts the logarithm of the error by this many times as much as the next ones, and this much.
_CORNER, _LEAST_GAIN = 2.5, 0.15


def sample_rows(rng: Generator, n_rows: int, most: int) -> Integers:
    return np.arange(n_rows) if n_rows <= most else np.sort(rng.choice(n_rows, most, replace=False))


def _best_start(features: Floats, k: int, rng: Generator, restarts: int) -> "KMeans":
    from sklearn.cluster import KMeans  # slow to import, and a study without clusters does not need it

    return KMeans(k, n_init=restarts, random_state=rng.integers(2**31)).fit(features)


def _trial(features: Floats, k: int, rng: Generator) -> "KMeans":
    """One of a long series. A poor start costs most where there are few clusters."""
    return _best_start(features, k, rng, max(1, RESTARTS // k))


def _distinct(features: Floats) -> int:
    return len(np.unique(features, axis=0))


def kmeans_centres(features: Floats, k: int, rng: Generator, restarts: int = RESTARTS) -> Floats:
    """`k` centres, or fewer if the calls are not that varied."""
    from sklearn.cluster import KMeans

    sample = features[sample_rows(rng, len(features), max(_MOST_CALLS_PER_RESTART, 10 * k))]
    centres = _best_start(sample, min(k, _distinct(sample)), rng, restarts).cluster_centers_
    if len(sample) < len(features):
        centres = KMeans(len(centres), init=centres, n_init=1).fit(features).cluster_centers_
    return np.asarray(centres)


def elbow_of(errors: Floats) -> int:
    """The k at which one straight line to the left and one to the right fit `errors[k - 1]` best."""
    ks = np.arange(1, len(errors) + 1)

    def misfit(part: slice) -> float:
        return float(np.abs(np.polyval(np.polyfit(ks[part], errors[part], 1), ks[part]) - errors[part]).sum())

    return min(range(2, len(errors)), key=lambda k: misfit(slice(k)) + misfit(slice(k - 1, None)), default=1)


def _corner_beyond(errors: Floats, elbow: int) -> int:
    """Two lines stop short of real clusters that lie unevenly far apart. Those end in a corner, which is looked for."""
    gains = -np.diff(np.log(errors + 1e-9 * errors[0] + 1e-30), prepend=np.nan)
    ks = [k for k in range(elbow, min(2 * elbow + 2, len(errors))) if gains[k - 1] >= _LEAST_GAIN]
    sharpness = {k: gains[k - 1] / max(gains[k : k + 3].max(), 1e-3) for k in ks}
    return max((k for k in ks if sharpness[k] >= _CORNER), key=sharpness.__getitem__, default=elbow)


def elbow_count(features: Floats, most: int, rng: Generator) -> tuple[int, Floats]:
    """The elbow, and the total within-cluster error for 1 to `most` clusters."""
    sample = features[sample_rows(rng, len(features), _MOST_CALLS_PER_RESTART)]
    ks = range(1, min(most, _distinct(sample)) + 1)
    errors = np.minimum.accumulate([_trial(sample, k, rng).inertia_ for k in ks])
    return _corner_beyond(errors, elbow_of(errors)), errors


def inner_share(features: Floats, labels: Integers) -> float:
    """The share of values within 2.5 standard deviations of their cluster's mean, averaged over the clusters."""
    members = (features[labels == label] for label in np.unique(labels))
    return float(np.mean([(np.abs(own - own.mean(0)) <= _INNER_SPREAD * own.std(0) + 1e-6).mean() for own in members]))


def progressive_count(features: Floats, most: int, threshold: float, rng: Generator) -> tuple[int, Floats]:
    """The first count from 2 up whose inner share reaches `threshold`, and the shares from 1 cluster up to there."""
    sample = features[sample_rows(rng, len(features), _MOST_CALLS_PER_RESTART)]
    shares = []
    for k in range(1, min(most, _distinct(sample)) + 1):
        shares.append(inner_share(sample, _trial(sample, k, rng).labels_))
        if k > 1 and shares[-1] >= threshold:
            break
    return len(shares), np.array(shares)
