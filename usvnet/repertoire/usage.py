"""How clusters are used: by recording, in sequence, and by two groups of animals."""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial.distance import jensenshannon

from usvnet.repertoire.outlines import Floats
from usvnet.repertoire.strength import UNASSIGNED

_SPLITS_AT_ONCE = 500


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
    distance: float
    p_value: float
    smallest_p_value: float
    is_exact: bool


def permutation_test(shares_a: Floats, shares_b: Floats, permutations: int, rng: Generator) -> UsageTest:
    """The Jensen-Shannon distance between two groups' mean shares, against that of the rows dealt out at random.

    Every way of dealing them is tried if there are no more than `permutations`.
    """
    shares, n_a, n_b = np.concatenate([shares_a, shares_b]), len(shares_a), len(shares_b)

    def distances(rows_of_a: np.ndarray) -> Floats:
        in_a = np.zeros((len(rows_of_a), len(shares)))
        np.put_along_axis(in_a, rows_of_a, 1, axis=1)
        # Rounding can leave a hair under 0 beneath the root.
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(jensenshannon(in_a @ shares, (1 - in_a) @ shares, 2, axis=1))

    observed, n_splits = distances(np.arange(n_a)[None])[0], comb(n_a + n_b, n_a)
    if is_exact := n_splits <= permutations:
        splits = np.array(list(combinations(range(n_a + n_b), n_a)))
        null = [distances(splits[first : first + _SPLITS_AT_ONCE]) for first in range(0, n_splits, _SPLITS_AT_ONCE)]
    else:
        sizes = np.diff([*range(0, permutations, _SPLITS_AT_ONCE), permutations])
        null = [np.array([observed]), *(distances(rng.random((n, n_a + n_b)).argsort(axis=1)[:, :n_a]) for n in sizes)]
    as_far = np.concatenate(null) >= observed - 1e-7
    # Equal groups can swap places, which gives every distance twice.
    smallest = max((1 + (n_a == n_b)) / n_splits, 1 / len(as_far))
    return UsageTest(float(observed), float(as_far.mean()), smallest, is_exact)
