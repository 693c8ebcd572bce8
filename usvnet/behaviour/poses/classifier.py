"""A lab's own behaviours, from a forest of decision trees kept as plain arrays.

The forest has 100 randomised trees. Its probabilities, smoothed over 1.1 s, are the confidence. It labels nothing where
the pair is unseen for 5 s or more.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from usvnet._util.forest import Forest
from usvnet.behaviour.bouts import event_table, lasting
from usvnet.behaviour.poses.actors import NOBODY, bouts_with_actors, facing_evidence, learned_evidence
from usvnet.behaviour.poses.features import STEP_S, pose_features
from usvnet.behaviour.poses.rules import bout_rows, rows_of_bouts
from usvnet.behaviour.poses.tracks import Poses

NO_CLASS = -1
_SMOOTHING_S = 1.1
_LONGEST_UNSEEN_S = 5


@dataclass(frozen=True)
class PoseModel(Forest):
    """A forest that labels frames. `classes` are the behaviours. `shares` has one more column, for none of them.

    Attributes:
        actors: A second forest, for the behaviours whose actors were scored. `learned_evidence` describes it.
        with_actor: Those behaviours, in its order.
        with_partner: Those of them that are done to another animal.
    """

    classes: list[str]
    features: list[str]
    n_animals: int
    actors: Forest | None = None
    with_actor: list[str] = field(default_factory=list)
    with_partner: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shares.shape[1:] != (len(self.classes) + 1,) or self.feature.max() >= len(self.features):
            raise ValueError("its trees do not fit its classes and features")
        if (self.actors.shares.shape[1] if self.actors else 0) != 2 * len(self.with_actor):
            raise ValueError("its actors do not fit its classes")


def classify_frames(model: PoseModel, features: pd.DataFrame, poses: Poses) -> tuple[NDArray, NDArray]:
    """Each frame's index into the classes, or NO_CLASS, and the probability of that choice."""
    probabilities = model.probabilities(features[model.features].to_numpy())
    smooth = uniform_filter1d(probabilities, round(_SMOOTHING_S / STEP_S), axis=0, mode="nearest")
    frames = np.arange(len(poses.xy))
    per_frame = np.column_stack([np.interp(frames, features.index, column) for column in smooth.T])
    chosen = per_frame.argmax(axis=1)
    # Animals that wrestle hide each other for a moment; a long absence says nothing of what they do.
    unseen = lasting(poses.seen.sum(axis=1) < min(2, len(poses.animals)), poses.frames(_LONGEST_UNSEEN_S))
    chosen[unseen | (chosen == len(model.classes))] = NO_CLASS
    return chosen, per_frame.max(axis=1)


def learned_events(model: PoseModel, poses: Poses) -> pd.DataFrame:
    chosen, probability = classify_frames(model, pose_features(poses), poses)
    if len(poses.animals) == 1:
        bouts = (bout_rows(name, chosen == at, probability, poses) for at, name in enumerate(model.classes))
        return event_table(rows.assign(actor=poses.animals[0]) for rows in bouts)
    learned = learned_evidence(model.actors, poses) if model.actors else None
    facing, names, parts = facing_evidence(poses), np.array([*poses.animals, ""]), []
    for at, name in enumerate(model.classes):
        if learned and name in model.with_actor:
            bouts = bouts_with_actors(chosen == at, model.with_actor.index(name), learned, poses, cut=True)
            bouts["partner"] = bouts.partner if name in model.with_partner else NOBODY
        else:
            bouts = bouts_with_actors(chosen == at, 0, facing, poses, cut=False)
        rows = rows_of_bouts(name, bouts[["first", "stop"]].to_numpy(), probability, poses)
        parts.append(rows.assign(actor=names[bouts.actor], partner=names[bouts.partner]))
    return event_table(parts)
