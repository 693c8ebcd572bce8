"""How real the clusters are. All is measured on the calls' own features, since UMAP draws gaps where there are none.

Stability is a cluster's Jaccard index with its best match when 80% of the calls (3,000 at most) are clustered anew,
UMAP included; the mean of five. Separation is 1 - (density in the valley / density at the thinner centre) on the
straight way to each other cluster, the least of those, with unassigned calls counted. It is needed because a line cut
in two has a silhouette of 0.6 and a stability of 0.9. A cluster that is alone in its group of ARBUR's is not judged.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from usvnet._util.arrays import Floats, Integers
from usvnet.repertoire.kmeans import sample_rows

UNASSIGNED = -1
FEWEST_CALLS = 30
RESAMPLES = 5
MEASURES = ("silhouette", "stability", "separation")
# What a distinct cluster reaches in each.
_THRESHOLDS = np.array([0.25, 0.75, 0.7])
_STRONG_SHARE, _WEAK_SHARE, _FOLLOWS_RECORDING = 0.8, 0.4, 0.5
_RESAMPLED_SHARE, _MOST_RESAMPLED, _MOST_FOR_SILHOUETTE = 0.8, 3000, 5000
_WINDOW = 0.25


def _silhouettes(features: Floats, labels: Integers, rng: Generator) -> pd.Series:
    from sklearn.metrics import silhouette_samples

    assigned = np.flatnonzero(labels != UNASSIGNED)
    rows = assigned[sample_rows(rng, len(assigned), _MOST_FOR_SILHOUETTE)]
    if not 1 < len(set(labels[rows])) < len(rows):
        return pd.Series(dtype=float)
    return pd.Series(silhouette_samples(features[rows], labels[rows])).groupby(labels[rows]).mean()


def _stabilities(features: Floats, labels: Integers, again: Callable[[Floats], Integers], rng: Generator) -> pd.Series:
    """Each cluster's Jaccard index with its best match when a part of the calls is clustered anew."""
    matches = []
    for _ in range(RESAMPLES):
        rows = sample_rows(rng, len(labels), min(int(np.ceil(_RESAMPLED_SHARE * len(labels))), _MOST_RESAMPLED))
        shared = pd.crosstab(labels[rows], again(features[rows]))
        jaccard = shared / (np.add.outer(shared.sum(axis=1).to_numpy(), shared.sum().to_numpy()) - shared)
        matches.append(jaccard.mul(jaccard.columns != UNASSIGNED).max(axis=1))
    return pd.concat(matches, axis=1).mean(axis=1)


def _valley_depth(positions: Floats) -> float:
    """How empty the emptiest stretch between 0 and 1 is beside the ends: 1 for a gap, 0 for an even spread."""
    positions, middles = np.sort(positions), np.linspace(0, 1, 21)
    counts = positions.searchsorted(middles + _WINDOW / 2) - positions.searchsorted(middles - _WINDOW / 2)
    # The least of many counts is low by chance, by about its own square root.
    valley = counts.min() + np.sqrt(counts.min()) + 1
    return float(max(0, 1 - valley / max(min(counts[0], counts[-1]), 1)))


def _separations(features: Floats, labels: Integers) -> pd.Series:
    """For each cluster, the shallowest valley on the straight way to another.

    A continuum cut into pieces can have a good silhouette and be cut alike every time, but it has no valleys.
    """
    from sklearn.metrics import pairwise_distances_argmin

    means = pd.DataFrame(features).groupby(labels).mean().drop(index=UNASSIGNED, errors="ignore")
    if len(means) < 2:
        return pd.Series(dtype=float)
    centres = means.to_numpy()
    # Calls left out between two clusters must fill the valley, not dig it.
    nearest = means.index.to_numpy()[pairwise_distances_argmin(features, centres)]
    owner = np.where(labels == UNASSIGNED, nearest, labels)
    members = [features[owner == label] for label in means.index]
    depths = np.ones((len(means), len(means)))
    for one, other in zip(*np.triu_indices(len(means), 1), strict=True):
        way = centres[other] - centres[one]
        along = np.concatenate([members[one] @ way, members[other] @ way]) - centres[one] @ way
        depths[one, other] = depths[other, one] = _valley_depth(along / max(way @ way, 1e-12))
    return pd.Series(depths.min(axis=1), means.index)


def cluster_strengths(
    features: Floats, labels: Integers, again: Callable[[Floats], Integers], rng: Generator
) -> pd.DataFrame:
    """MEASURES, indexed by cluster. `again` clusters some of the features from scratch. A lone cluster has NaN."""
    clusters = pd.Index(np.unique(labels[labels != UNASSIGNED]), name="cluster")
    if len(clusters) < 2:
        return pd.DataFrame(np.nan, clusters, MEASURES)
    measures = (
        _silhouettes(features, labels, rng),
        _stabilities(features, labels, again, rng),
        _separations(features, labels),
    )
    return pd.DataFrame(dict(zip(MEASURES, measures, strict=True))).reindex(clusters).astype(float)


def are_distinct(clusters: pd.DataFrame) -> pd.Series:
    return (clusters[list(MEASURES)] >= _THRESHOLDS).all(axis=1)


def overall_strength(clusters: pd.DataFrame, labels: Integers) -> dict[str, float | str | None]:
    """The MEASURES averaged over the calls, the shares of calls in distinct clusters and in none, and a word for it."""
    sizes = pd.Series(labels).value_counts().reindex(clusters.index, fill_value=0)
    overall: dict[str, float | str | None] = {}
    for name in MEASURES:
        weights = sizes[clusters[name].notna()]
        overall[name] = round(float((clusters[name] * weights).sum() / weights.sum()), 3) if weights.sum() else None
    # A cluster that is alone in its group speaks neither for nor against the rest.
    n_judged = len(labels) - sizes[clusters.separation.isna()].sum()
    share = float(sizes[are_distinct(clusters)].sum() / max(n_judged, 1))
    word = "strong" if share >= _STRONG_SHARE else "mixed" if share >= _WEAK_SHARE else "weak"
    is_judged = len(labels) >= FEWEST_CALLS and overall["separation"] is not None
    return overall | {"distinct_share": round(share, 3), "strength": word if is_judged else "unknown"}


def recording_dependence(labels: Integers, recordings: Integers) -> float:
    """0 if clusters and recordings are unrelated; 1 if each cluster keeps to one recording, or the reverse."""
    pairs = pd.DataFrame({"cluster": labels, "recording": recordings})[labels != UNASSIGNED]

    def n_pairs(*same: str) -> float:
        sizes = pairs.groupby(list(same)).size().to_numpy(float)
        return float(sizes @ (sizes - 1))

    n_all, n_both = len(pairs) * (len(pairs) - 1), n_pairs("cluster", "recording")
    n_same = n_pairs("cluster"), n_pairs("recording")
    # A handful of pairs, as among clips of one call each, says nothing.
    if min(n_same) < max(len(pairs), FEWEST_CALLS) or max(n_same) == n_all:
        return 0.0
    return max(0, *((n_both / given - other / n_all) / (1 - other / n_all) for given, other in (n_same, n_same[::-1])))


def verdict(strength: dict, n_clusters: int, labels: Integers, dependence: float, is_applied: bool) -> str:
    """At most two sentences. `strength` is from when the repertoire was made, and the rest is about these calls."""
    unassigned = f"{np.mean(labels == UNASSIGNED):.0%} of calls unassigned" if len(labels) else "no calls"
    if not n_clusters:
        if len(labels) < FEWEST_CALLS:
            return f"Too few calls to cluster: {len(labels)}. Pool runs to reach {FEWEST_CALLS} or more."
        return "No clusters were found: the calls form one cloud or a continuum. To cut it into parts anyway, give --k."
    figures = ", ".join(f"{name} {strength[name]:.2f}" for name in MEASURES if strength[name] is not None)
    origin = " in the calls that they were made from" if is_applied else ""
    if strength["strength"] == "unknown":
        first = f"There were too few calls or clusters to judge how strong the clusters are ({unassigned})."
    elif is_applied:
        first = f"The clusters were {strength['strength']}{origin} ({figures}), and leave {unassigned} here."
    else:
        first = f"The clusters are {strength['strength']} ({figures}; {unassigned})."
    if dependence >= _FOLLOWS_RECORDING:
        return f"{first} They largely follow the recordings, so they may stand for animals or set-ups, not call types."
    advice = {
        "weak": " Take them as parts of a continuum, not as call types.",
        "mixed": " Take only those marked is_distinct in summary.csv as call types.",
    }
    return first + advice.get(strength["strength"], "")
