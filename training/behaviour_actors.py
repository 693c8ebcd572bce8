"""Learning which animal acts in a lab's scored behaviours, validated on whole recordings left out."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier

from usvnet._util.forest import Forest
from usvnet.behaviour.poses.actors import NOBODY, SOCIAL_DISTANCE, learned_evidence
from usvnet.behaviour.poses.features import closest_pair, directed_features, exchanged
from usvnet.behaviour.poses.tracks import CENTRE, Poses
from usvnet.behaviour.vectors import length
from usvnet.events.table import some_of

log = logging.getLogger("usvnet")

FitForest = Callable[[pd.DataFrame, NDArray], ExtraTreesClassifier]


@dataclass(frozen=True)
class ScoredActors:
    """One recording's bouts that have an actor: `event, first, stop, actor, partner`, the actor as an index."""

    poses: Poses
    bouts: pd.DataFrame


@dataclass(frozen=True)
class LearnedActors:
    """`scores` count each behaviour's bouts, held out: `right`, `wrong`, or `empty` where no actor was sure."""

    forest: Forest
    behaviours: list[str]
    with_partner: list[str]
    scores: pd.DataFrame

    def summary(self) -> str:
        return f"The actors of the scored bouts:\n{self.scores.to_string(index=False)}\n"


def scored_actors(events: pd.DataFrame, poses: Poses, labels: Path) -> ScoredActors:
    """`events` have their frames in `first` and `stop`. An actor must have the name of a track."""
    events = events[(events.actor != "") & ~events.mutual & (events.stop > events["first"]) & (len(poses.animals) > 1)]
    actors = events.actor.str.casefold().map({name.casefold(): at for at, name in enumerate(poses.animals)})
    if actors.isna().any():
        log.warning(
            f"{labels}: the actors {some_of(events.actor[actors.isna()].unique())} are none of the tracks "
            f"({some_of(poses.animals)}), so nothing is learned from them. Give them the tracks' names."
        )
    return ScoredActors(poses, events.assign(actor=actors).dropna(subset="actor").astype({"actor": int}))


def _examples(recording: ScoredActors, behaviours: list[str]) -> pd.DataFrame:
    """`directed_features` with their `label`, the pair's `distance`, and whether the bout `has_partner`."""
    poses, features = recording.poses, directed_features(recording.poses)
    frames = features.index.to_numpy()
    pair = np.column_stack(closest_pair(poses.xy))[frames]
    centres = poses.xy[frames[:, None], pair, CENTRE]
    features["distance"] = length(centres[:, 0] - centres[:, 1]) / poses.body_length
    parts = [features.iloc[:0].assign(label=0, has_partner=False)]
    for bout in recording.bouts[recording.bouts.event.isin(behaviours)].to_dict("records"):
        rows = np.arange(*np.searchsorted(frames, [bout["first"], bout["stop"]]))
        rows = rows[(pair[rows] == bout["actor"]).any(axis=1)]
        label = 2 * behaviours.index(bout["event"]) + (pair[rows, 1] == bout["actor"])
        parts.append(features.iloc[rows].assign(label=label, has_partner=bout["partner"] != ""))
    return pd.concat(parts)


def _fit(examples: list[pd.DataFrame], n_behaviours: int, fit: FitForest) -> Forest:
    """Each example is also shown with the animals in the other order, so that no name is learned."""
    table = pd.concat(examples)
    features, labels = table.drop(columns=["label", "distance", "has_partner"]), table.label.to_numpy(int)
    fitted = fit(pd.concat([features, exchanged(features)]), np.concatenate([labels, labels ^ 1]))
    return Forest.from_sklearn(fitted, 2 * n_behaviours)


def _outcomes(recording: ScoredActors, forest: Forest, behaviours: list[str]) -> list[tuple[str, str]]:
    evidence, outcomes = learned_evidence(forest, recording.poses), []
    for bout in recording.bouts[recording.bouts.event.isin(behaviours)].to_dict("records"):
        actor, _ = evidence.actor_and_partner(behaviours.index(bout["event"]), bout["first"], bout["stop"])
        outcomes.append((bout["event"], "empty" if actor == NOBODY else "right" if actor == bout["actor"] else "wrong"))
    return outcomes


def learn_actors(
    recordings: list[ScoredActors], classes: list[str], n_folds: int, fit: FitForest
) -> LearnedActors | None:
    """For those of the classes that have actors in two or more recordings."""
    behaviours = [name for name in classes if sum((each.bouts.event == name).any() for each in recordings) > 1]
    examples = [_examples(recording, behaviours) for recording in recordings] if behaviours else []
    if not sum(map(len, examples)):
        return None
    outcomes = []
    for fold in range(n_folds):
        if others := [table for at, table in enumerate(examples) if at % n_folds != fold and len(table)]:
            forest = _fit(others, len(behaviours), fit)
            outcomes += [row for each in recordings[fold::n_folds] for row in _outcomes(each, forest, behaviours)]
    counts = pd.DataFrame(outcomes, columns=["class", "outcome"]).value_counts().unstack(fill_value=0)
    scores = counts.reindex(index=behaviours, columns=["right", "wrong", "empty"], fill_value=0).reset_index()
    table = pd.concat(examples)
    # Many labs score the subject alone. Then a behaviour has a partner if the two are mostly close in it.
    is_social = table.has_partner if table.has_partner.any() else table.distance < SOCIAL_DISTANCE
    shares = is_social.groupby(table.label.to_numpy() // 2).mean()
    with_partner = [behaviours[at] for at in shares.index[shares > 0.5]]
    return LearnedActors(_fit(examples, len(behaviours), fit), behaviours, with_partner, scores)
