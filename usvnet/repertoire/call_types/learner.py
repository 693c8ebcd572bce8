"""Learning types from labelled calls with extremely randomised trees, and scoring that on calls left out.

Five folds leave out whole recordings, or single calls if only one recording has labels. With 30 labels or more, the
probabilities are calibrated on the calls left out. Calls labelled as noise are rejected, so they are not learned.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Floats, Integers
from usvnet._util.forest import Forest

N_FOLDS = 5
MOST_LEARNED_TYPES = 60
_N_TREES, _FEATURE_SHARE = 120, 0.3
# These bound the checkpoint's size, and the time that many labels take.
_FOREST_BYTES, _NODE_BYTES, _MOST_CALLS_PER_TREE = 4_200_000, 14, 3000
_SHARPNESSES, _FEWEST_TO_CALIBRATE, _LEAST_SHARE = np.linspace(0.5, 3, 26), 30, 0.005


@dataclass(frozen=True)
class TypeModel:
    """A lab's own types.

    Attributes:
        sharpness: The trees' votes are raised to this power, which makes them probabilities.
    """

    types: tuple[str, ...]
    forest: Forest
    sharpness: float

    def probabilities(self, features: Floats) -> Doubles:
        return _calibrated(self.forest.probabilities(features), self.sharpness)


def _calibrated(votes: Doubles, sharpness: float) -> Doubles:
    weights = (votes + _LEAST_SHARE) ** sharpness
    return weights / weights.sum(axis=1, keepdims=True)


def _grow(features: Floats, codes: Integers, n_types: int, seed: int) -> Forest:
    from sklearn.ensemble import ExtraTreesClassifier

    most_leaves = _FOREST_BYTES // (_N_TREES * 2 * (_NODE_BYTES + 2 * n_types))
    is_sampled = len(codes) > _MOST_CALLS_PER_TREE
    trees = ExtraTreesClassifier(
        _N_TREES,
        max_features=_FEATURE_SHARE,
        max_leaf_nodes=most_leaves,
        bootstrap=is_sampled,
        max_samples=_MOST_CALLS_PER_TREE if is_sampled else None,
        random_state=seed,
    )
    forest = Forest.from_sklearn(trees.fit(features, codes), n_types)
    return replace(forest, threshold=forest.threshold.astype(np.float32), shares=forest.shares.astype(np.float16))


def folds_of(codes: Integers, recordings: Integers, seed: int) -> Integers:
    """Whole recordings, in folds of like size. The calls of a lone recording are dealt out type by type."""
    sizes = np.bincount(recordings)
    if np.count_nonzero(sizes) == 1:
        order = np.lexsort((np.random.default_rng(seed).random(len(codes)), codes))
        return np.argsort(order) % N_FOLDS
    fold_of_recording, load = np.zeros(len(sizes), np.int64), np.zeros(N_FOLDS)
    for recording in np.argsort(-sizes, kind="stable"):
        fold_of_recording[recording] = fold = load.argmin()
        load[fold] += sizes[recording]
    return fold_of_recording[recordings]


def learn_types(features: Floats, labels: pd.Series, recordings: Integers, seed: int) -> tuple[TypeModel, Doubles]:
    """The model, and each call's probabilities `[call, type]` by a model that did not learn from its fold."""
    codes, types = pd.factorize(labels, sort=True)
    folds, votes = folds_of(codes, recordings, seed), np.zeros((len(codes), len(types)))
    for fold in np.unique(folds):
        forest = _grow(features[folds != fold], codes[folds != fold], len(types), seed)
        votes[folds == fold] = forest.probabilities(features[folds == fold])
    sharpness = 1.0
    if len(codes) >= _FEWEST_TO_CALIBRATE:
        is_true = codes[:, None] == np.arange(len(types))
        sharpness = float(min(_SHARPNESSES, key=lambda power: ((_calibrated(votes, power) - is_true) ** 2).sum()))
    model = TypeModel(tuple(map(str, types)), _grow(features, codes, len(types), seed), sharpness)
    return model, _calibrated(votes, sharpness)


def confusion_matrix(labels: pd.Series, predicted: pd.Series, types: tuple[str, ...]) -> pd.DataFrame:
    counts = pd.crosstab(labels.to_numpy(), predicted.to_numpy(), rownames=["label"], colnames=["predicted"])
    return counts.reindex(index=list(types), columns=list(types), fill_value=0)


def type_scores(confusion: pd.DataFrame) -> pd.DataFrame:
    right, n_labels, n_predicted = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    scores = {"precision": right / n_predicted, "recall": right / n_labels, "f1": 2 * right / (n_labels + n_predicted)}
    return pd.DataFrame({"n_labels": n_labels, **scores}).rename_axis("type").reset_index()
