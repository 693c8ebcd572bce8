"""A lab's own behaviours, from a forest of decision trees kept as plain arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from usvnet.behaviour.bouts import event_table, lasting
from usvnet.behaviour.poses.features import STEP_S, pose_features
from usvnet.behaviour.poses.rules import bout_rows
from usvnet.behaviour.poses.tracks import Poses

LEAF, NO_CLASS = -1, -1
_SMOOTHING_S = 1.1
_LONGEST_UNSEEN_S = 5


@dataclass(frozen=True)
class PoseModel:
    """The nodes of all trees, one after another; a node's children come after it.

    Attributes:
        classes: The behaviours. `shares` has one more column, for none of them.
        children: Node, and where to go if the feature is at most or over the threshold; LEAF at a leaf.
        shares: Node, class: the probabilities at a leaf.
    """

    classes: list[str]
    features: list[str]
    n_animals: int
    roots: NDArray
    children: NDArray
    feature: NDArray
    threshold: NDArray
    shares: NDArray

    def __post_init__(self) -> None:
        inner = np.flatnonzero(self.children[:, 0] != LEAF)
        if (
            self.shares.shape != (len(self.children), len(self.classes) + 1)
            or not len(self.feature) == len(self.threshold) == len(self.children)
            or (self.children[inner] <= inner[:, None]).any()
            or max(self.children.max(), self.roots.max()) >= len(self.children)
            or self.feature.max() >= len(self.features)
        ):
            raise ValueError("its trees are inconsistent")

    def probabilities(self, features: pd.DataFrame) -> NDArray:
        values, total = features[self.features].to_numpy(), np.zeros((len(features), self.shares.shape[1]))
        for root in self.roots:
            nodes, rows = np.full(len(values), root), np.arange(len(values))
            while (rows := rows[self.children[nodes[rows], 0] != LEAF]).size:
                at = nodes[rows]
                nodes[rows] = self.children[at, (values[rows, self.feature[at]] > self.threshold[at]).astype(int)]
            total += self.shares[nodes]
        return total / len(self.roots)


def classify_frames(model: PoseModel, features: pd.DataFrame, poses: Poses) -> tuple[NDArray, NDArray]:
    """Each frame's index into the classes, or NO_CLASS, and the probability of that choice."""
    smooth = uniform_filter1d(model.probabilities(features), round(_SMOOTHING_S / STEP_S), axis=0, mode="nearest")
    frames = np.arange(len(poses.xy))
    per_frame = np.column_stack([np.interp(frames, features.index, column) for column in smooth.T])
    chosen = per_frame.argmax(axis=1)
    # Animals that wrestle hide each other for a moment; a long absence says nothing of what they do.
    unseen = lasting(poses.seen.sum(axis=1) < min(2, len(poses.animals)), poses.frames(_LONGEST_UNSEEN_S))
    chosen[unseen | (chosen == len(model.classes))] = NO_CLASS
    return chosen, per_frame.max(axis=1)


def learned_events(model: PoseModel, poses: Poses) -> pd.DataFrame:
    chosen, probability = classify_frames(model, pose_features(poses), poses)
    return event_table(bout_rows(name, chosen == at, probability, poses) for at, name in enumerate(model.classes))
