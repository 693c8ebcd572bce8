"""The LMT toolbox's filter: a random forest on seven numbers per file.

The trees are kept as arrays, because a stored scikit-learn model opens only in the release that made it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from usvnet.ragged import Columns

Floats = NDArray[np.floating[Any]]

_LEAF = -1
# This bounds the checkpoint's size.
_MOST_FILES_PER_TREE = 2000


def file_features(calls: Columns, mean_power: float, duration_s: float) -> Floats:
    """The paper's seven, from the presumed calls of the `lmt` method. Means and spreads of no calls are zero."""
    duration_ms, peak_hz = calls["duration_ms"], np.nan_to_num(calls["peak_freq_hz"])
    moments = [moment(own) if len(own) else 0 for own in (duration_ms, peak_hz) for moment in (np.mean, np.std)]
    power_db = 10 * np.log10(mean_power + 1e-20)
    return np.array([power_db, len(duration_ms), duration_ms.sum() / 1000 / duration_s, *moments], np.float32)


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees in a row. `children` is `[node, 2]`: for a feature up to its threshold, and over it."""

    roots: NDArray[np.int32]
    children: NDArray[np.int32]
    feature: NDArray[np.int8]
    threshold: NDArray[np.float64]
    usv_share: NDArray[np.float32]

    @classmethod
    def grown(cls, features: Floats, is_usv: NDArray[np.bool_], seed: int) -> Self:
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(random_state=seed, max_samples=min(len(is_usv), _MOST_FILES_PER_TREE))
        trees = [tree.tree_ for tree in forest.fit(features, is_usv).estimators_]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        local = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
        children = np.where(local < 0, _LEAF, local + np.repeat(roots, [tree.node_count for tree in trees])[:, None])
        votes = np.concatenate([tree.value[:, 0] for tree in trees])
        return cls(
            roots.astype(np.int32),
            children.astype(np.int32),
            np.concatenate([tree.feature.clip(0) for tree in trees]).astype(np.int8),
            np.concatenate([tree.threshold for tree in trees]),
            (votes[:, 1] / votes.sum(axis=1)).astype(np.float32),
        )

    def probability(self, features: Floats) -> Floats:
        """That each row of `features` is a file with calls."""
        nodes, files = np.tile(self.roots, (len(features), 1)), np.arange(len(features))[:, None]
        while (is_inner := self.children[nodes, 0] != _LEAF).any():
            is_over = features[files, self.feature[nodes]] > self.threshold[nodes]
            nodes = np.where(is_inner, self.children[nodes, is_over.astype(int)], nodes)
        return self.usv_share[nodes].mean(axis=1)
