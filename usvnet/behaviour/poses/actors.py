"""Which animal acts in a bout of a learned behaviour."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from usvnet._util.forest import Forest
from usvnet.behaviour.bouts import bouts_of, lasting
from usvnet.behaviour.poses.features import STEP_S, closest_pair, directed_features, exchanged
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses
from usvnet.behaviour.vectors import dot, length, unit

NOBODY = -1
# In body lengths between the centres. Further apart, neither animal is taken to do anything to the other.
SOCIAL_DISTANCE = 2
_SURE, _SHORTEST_TURN_S = 0.7, 1
_CLEARLY_FACING = 0.5
_SMOOTHING_S = 0.5
# Added to both animals, so that trees which have hardly met a behaviour in such a pose say nothing.
_FEWEST_VOTES = 0.02


@dataclass(frozen=True)
class ActorEvidence:
    """For each frame, the two closest animals, and the probability for each behaviour that the first of them acts.

    Attributes:
        pair: Frame, and the first or the second: an index into the animals.
        first_acts: Frame, behaviour.
    """

    pair: NDArray
    first_acts: NDArray

    def turns(self, behaviour: int, first: int, stop: int, poses: Poses) -> list[tuple[int, int]]:
        """A bout's frames, cut where the two clearly change roles."""
        chance = uniform_filter1d(self.first_acts[first:stop, behaviour], max(poses.frames(_SHORTEST_TURN_S), 1))
        actors = np.full(stop - first, np.nan)
        for side, is_sure in enumerate((chance > _SURE, chance < 1 - _SURE)):
            is_sure = lasting(is_sure, poses.frames(_SHORTEST_TURN_S))
            actors[is_sure] = self.pair[first:stop, side][is_sure]
        known = np.flatnonzero(~np.isnan(actors))
        cuts = first + (known[:-1] + known[1:] + 1)[np.diff(actors[known]) != 0] // 2
        return list(pairwise([first, *cuts, stop]))

    def actor_and_partner(self, behaviour: int, first: int, stop: int) -> tuple[int, int]:
        """Both are NOBODY unless one animal is the actor in most of these frames."""
        pair, chance = self.pair[first:stop], self.first_acts[first:stop, behaviour]
        shares = np.bincount(pair.ravel(), np.column_stack([chance, 1 - chance]).ravel()) / len(pair)
        if shares.max() < _SURE:
            return NOBODY, NOBODY
        actor = int(shares.argmax())
        others = pair[(pair == actor).any(axis=1)].sum(axis=1) - actor
        return actor, int(np.bincount(others).argmax())


def facing_evidence(poses: Poses) -> ActorEvidence:
    """Where no actors were scored: the one that faces the other from nearby, while the other faces elsewhere."""
    pair = np.column_stack(closest_pair(poses.xy))
    bodies = poses.xy[np.arange(len(pair))[:, None], pair]
    between = bodies[:, ::-1, CENTRE] - bodies[:, :, CENTRE]
    facing = dot(unit(bodies[:, :, NOSE] - bodies[:, :, TAIL]), unit(between))
    lead = np.where(facing.max(axis=1) > _CLEARLY_FACING, facing[:, 0] - facing[:, 1], 0)
    lead[~(length(between[:, 0]) < SOCIAL_DISTANCE * poses.body_length)] = 0
    return ActorEvidence(pair, 0.5 + np.clip(lead, -1, 1)[:, None] / 2)


def learned_evidence(forest: Forest, poses: Poses) -> ActorEvidence:
    """The forest has two classes for each behaviour: the first animal acts, or the second does."""
    features = directed_features(poses)
    as_given, turned = (
        forest.probabilities(table.to_numpy()).reshape(len(features), -1, 2)
        for table in (features, exchanged(features))
    )
    votes = uniform_filter1d(as_given + turned[..., ::-1], round(_SMOOTHING_S / STEP_S), axis=0) + _FEWEST_VOTES
    frames, first_acts = np.arange(len(poses.xy)), votes[..., 0] / votes.sum(axis=2)
    per_frame = np.column_stack([np.interp(frames, features.index, column) for column in first_acts.T])
    per_frame[poses.seen.sum(axis=1) < 2] = 0.5
    return ActorEvidence(np.column_stack(closest_pair(poses.xy)), per_frame)


def bouts_with_actors(flags: NDArray, behaviour: int, evidence: ActorEvidence, poses: Poses, cut: bool) -> pd.DataFrame:
    """`first, stop, actor, partner`, as frames and indices into the animals."""
    bouts = bouts_of(flags).tolist()
    if cut:
        bouts = [turn for first, stop in bouts for turn in evidence.turns(behaviour, first, stop, poses)]
    rows = [(first, stop, *evidence.actor_and_partner(behaviour, first, stop)) for first, stop in bouts]
    return pd.DataFrame(rows, columns=["first", "stop", "actor", "partner"], dtype=int)
