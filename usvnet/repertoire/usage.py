"""How clusters are used: by recording, in sequence, and by two groups of animals.

The test of two groups divides each recording's departure from the common shares by the SD expected of it, given its
number of calls, the likeness of calls in a burst, and how much recordings vary beyond that. Rarer clusters so weigh
more, much as in a chi-squared test. The statistic is Welch's, summed over the clusters, with unassigned calls as one
more. It is compared with every way to deal the recordings into two groups, or with random ways if there are too many.
If one group has far fewer calls, the test errs on the safe side.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.spatial.distance import jensenshannon

from usvnet._util.arrays import Floats
from usvnet.repertoire.strength import UNASSIGNED

_SPLITS_AT_ONCE = 500
_ROUNDING = 1e-12


def count_usage(calls: pd.DataFrame, files: pd.DataFrame, clusters: Sequence[int]) -> pd.DataFrame:
    """A row for each of `files` and each cluster, UNASSIGNED included. A recording without calls has no shares."""
    cells = pd.MultiIndex.from_product([files.file, [*clusters, UNASSIGNED]], names=["file", "cluster"])
    usage = calls.groupby(["file", "cluster"]).size().reindex(cells, fill_value=0).rename("n_calls").reset_index()
    return usage.assign(
        share=usage.n_calls / usage.groupby("file").n_calls.transform("sum"),
        rate_per_s=usage.n_calls / np.repeat(files.duration_s.to_numpy(float), len(clusters) + 1),
    )


def count_transitions(calls: pd.DataFrame, clusters: Sequence[int]) -> pd.DataFrame:
    """How often a call is directly followed, in its burst, by a call of each cluster.

    An unassigned call breaks the chain, and two calls that sound at once are no sequence.
    """
    first = calls.sort_values(["file", "start_s"])[["file", "burst_id", "start_s", "end_s", "cluster"]]
    first, second = first.iloc[:-1].reset_index(), first.iloc[1:].reset_index()
    follows = (first.file == second.file) & (first.burst_id == second.burst_id) & (second.start_s >= first.end_s)
    cells = pd.MultiIndex.from_product([clusters, clusters], names=["from_cluster", "to_cluster"])
    pairs = pd.DataFrame({"from_cluster": first.cluster, "to_cluster": second.cluster})[follows]
    counts = pairs.groupby(cells.names).size().reindex(cells, fill_value=0).rename("n_transitions").reset_index()
    totals = counts.groupby("from_cluster").n_transitions.transform("sum")
    return counts.assign(probability=counts.n_transitions / totals)


class UsageTest(NamedTuple):
    """The result of a permutation test on the shares of clusters."""

    distance: float
    p_value: float
    smallest_p_value: float
    is_exact: bool


def _sampling_variances(counts: Floats, bursts: Floats, unit_of_burst: np.ndarray) -> Floats:
    """Of each unit's shares, over that of a single call. It is 1 / calls if the calls of a burst are no more alike."""
    n_calls, sizes = counts.sum(axis=1), bursts.sum(axis=1)
    n_pairs = np.bincount(unit_of_burst, sizes * (sizes - 1))
    # Pairs of calls in one burst that would share a cluster by chance, and that do.
    by_chance = n_pairs @ np.square(counts / n_calls[:, None]).sum(axis=1)
    agreement = np.clip(((bursts * (bursts - 1)).sum() - by_chance) / max(n_pairs.sum() - by_chance, 1), 0, 1)
    return (n_calls + agreement * n_pairs) / n_calls**2


def _standardised(counts: Floats, sampling_variances: Floats) -> Floats:
    """Each unit's departure from the common shares, over the SD that it would have if the groups were alike.

    That variance is the unit's own sampling variance, plus one between animals (Paule and Mandel's estimate).
    """
    usual = counts.sum(axis=0) / counts.sum()
    # As in a chi-squared test, but the rarest clusters are held back, as one call would decide them.
    scales = np.sqrt(usual + 1 / np.count_nonzero(usual))
    shares = counts / counts.sum(axis=1, keepdims=True) / scales
    within = sampling_variances * (usual * (1 - usual) / scales**2).sum()
    if np.ptp(shares, axis=0).max() < _ROUNDING:
        return np.zeros_like(shares)

    def departures(between: float) -> tuple[Floats, Floats]:
        weights = 1 / (within + between)
        return shares - np.average(shares, axis=0, weights=weights), weights

    def excess(between: float) -> float:
        residuals, weights = departures(between)
        return float(weights @ np.square(residuals).sum(axis=1) - (len(shares) - 1))

    residuals, weights = departures(brentq(excess, 0, 2 * shares.var(axis=0, ddof=1).sum()) if excess(0) > 0 else 0)
    return residuals / np.sqrt(1 / weights - 1 / weights.sum())[:, None]


def usage_test(bursts: Floats, unit_of_burst: np.ndarray, n_a: int, permutations: int, rng: Generator) -> UsageTest:
    """Whether the first `n_a` units use the clusters otherwise than the rest.

    `bursts` has a row for each burst, which counts its calls in each cluster.

    The shares of a unit with few calls stray far by chance, so shares cannot be dealt into groups as they are: a group
    of such units would always stand out. Their standardised departures can.
    """
    counts = pd.DataFrame(bursts).groupby(unit_of_burst).sum().to_numpy(float)
    shares = counts / counts.sum(axis=1, keepdims=True)
    # Rounding can leave a hair under 0 beneath the root.
    with np.errstate(invalid="ignore"):
        distance = np.nan_to_num(jensenshannon(shares[:n_a].mean(axis=0), shares[n_a:].mean(axis=0), 2))
    departures = _standardised(counts, _sampling_variances(counts, bursts, unit_of_burst))
    return UsageTest(float(distance), *permutation_test(departures[:n_a], departures[n_a:], permutations, rng))


def permutation_test(a: Floats, b: Floats, permutations: int, rng: Generator) -> tuple[float, float, bool]:
    """Welch's statistic, summed over the columns, against that of the rows dealt into two such groups at random.

    Every way of dealing them is tried if there are no more than `permutations`.

    Returns:
        The p-value, the smallest that it could have been, and whether every way was tried.
    """
    rows, n_a, n_b = np.concatenate([a, b]), len(a), len(b)
    squares = np.square(rows).sum(axis=1)

    def mean_and_error(chosen: Floats, n: int) -> tuple[Floats, Floats]:
        mean = chosen @ rows / n
        return mean, np.maximum(chosen @ squares / n - np.square(mean).sum(axis=1), 0) / max(n - 1, 1)

    def separations(rows_of_a: np.ndarray) -> Floats:
        in_a = np.zeros((len(rows_of_a), len(rows)))
        np.put_along_axis(in_a, rows_of_a, 1, axis=1)
        (mean_a, error_a), (mean_b, error_b) = mean_and_error(in_a, n_a), mean_and_error(1 - in_a, n_b)
        apart = np.square(mean_a - mean_b).sum(axis=1)
        # In the order of the statistic, apart over the errors, but finite where a group does not vary.
        return apart / (apart + error_a + error_b + _ROUNDING)

    observed, n_splits = separations(np.arange(n_a)[None])[0], comb(n_a + n_b, n_a)
    if is_exact := n_splits <= permutations:
        splits = np.array(list(combinations(range(n_a + n_b), n_a)))
        null = [separations(splits[first : first + _SPLITS_AT_ONCE]) for first in range(0, n_splits, _SPLITS_AT_ONCE)]
    else:
        sizes = np.diff([*range(0, permutations, _SPLITS_AT_ONCE), permutations])
        null = [
            np.array([observed]),
            *(separations(rng.random((n, len(rows))).argsort(axis=1)[:, :n_a]) for n in sizes),
        ]
    as_far = np.concatenate(null) >= observed - 1e-7
    # Equal groups can swap places, which gives every distance twice.
    smallest = max((1 + (n_a == n_b)) / n_splits, 1 / len(as_far))
    return float(as_far.mean()), smallest, is_exact
