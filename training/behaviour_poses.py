"""Learning a lab's scored behaviours from poses, validated on whole recordings left out."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier

from usvnet._util.forest import Forest
from usvnet._util.progress import progress_bar
from usvnet.api.linking import read_events
from usvnet.behaviour.bouts import flags_of
from usvnet.behaviour.poses.classifier import NO_CLASS, PoseModel, classify_frames
from usvnet.behaviour.poses.features import DISTANCE, MISSING, pose_features
from usvnet.behaviour.poses.preparing import prepare
from usvnet.behaviour.poses.tracks import Poses
from usvnet.behaviour.settings import PoseSettings
from usvnet.errors import InputError, UsageError
from usvnet.training.behaviour_actors import ScoredActors, learn_actors, scored_actors
from usvnet.training.behaviour_files import paired
from usvnet.training.behaviour_scores import MODEL, ScoredModel

log = logging.getLogger("usvnet")

BASELINES = {"distance alone": DISTANCE, "missing points alone": MISSING}
# What the Caltech annotator calls the frames that nobody scored.
_BLANK_LABELS = ("base", "other")
_UNSCORED = -2
_MOST_FOLDS, _MOST_EXAMPLES = 10, 60_000
_N_TREES, _MOST_LEAVES, _SMALLEST_LEAF = 100, 500, 5
_OVERRUN_S, _MOST_OVERRUN = 1, 0.02


@dataclass(frozen=True)
class _Recording:
    """`scored` flags the frames of each behaviour."""

    poses: Poses
    features: pd.DataFrame
    scored: dict[str, NDArray]
    actors: ScoredActors


def _scored(path: Path, poses: Poses, source: Path) -> pd.DataFrame:
    """The events, with their `first` frame and the one after their last, `stop`."""
    try:
        events = read_events(path)
    except UsageError:
        # Only for a file that asks for it: given a rate, times without a unit would be read as frames.
        events = read_events(path, fps=poses.fps)
    n_frames = len(poses.xy)
    if "file" in events and events.file.nunique() > 1:
        raise InputError(f"{path}: has events of several recordings. Export one file for each.")
    end_s = poses.start_s + n_frames / poses.fps
    if events.end_s.max() > end_s + _OVERRUN_S:
        problem = f"{path}: has events until {events.end_s.max():.1f} s, but {source.name} ends at {end_s:.1f} s."
        if events.end_s.max() > end_s * (1 + _MOST_OVERRUN):
            raise InputError(f"{problem} Check --fps, and that both are of one video.")
        log.warning(f"{problem} The rest is left out.")
    frames = ((events[["start_s", "end_s"]] - poses.start_s) * poses.fps).round().clip(0, n_frames).astype(int)
    return events.assign(first=frames.start_s, stop=frames.end_s)


def _load(path: Path, labels: Path, settings: PoseSettings) -> _Recording:
    poses = prepare(path, settings).poses
    events = _scored(labels, poses, path)
    bouts = events.groupby("event")[["first", "stop"]]
    scored = {str(name): flags_of(frames.to_numpy(), len(poses.xy)) for name, frames in bouts}
    return _Recording(poses, pose_features(poses), scored, scored_actors(events, poses, labels))


def _classes(recordings: list[_Recording], asked: list[str]) -> list[str]:
    """From the commonest to the rarest."""
    frames = pd.concat([pd.DataFrame(recording.scored) for recording in recordings], keys=range(len(recordings))).eq(
        True
    )
    names, n_recordings = (
        frames.sum().sort_values(ascending=False, kind="stable").index,
        frames.groupby(level=0).any().sum(),
    )
    for name in asked:
        if n_recordings.get(name, 0) < 2:
            raise UsageError(
                f"{name!r} is scored in {n_recordings.get(name, 0)} recording(s), and validation needs two or more. "
                f"The labels have: {', '.join(names)}."
            )
    if asked:
        return [name for name in names if name in asked]
    chosen: list[str] = []
    for name in names:
        if name.casefold() in _BLANK_LABELS:
            continue
        if n_recordings[name] < 2:
            log.warning(f"{name!r} is not learned: it has no duration in more than one recording.")
        elif frames[chosen].any(axis=1)[frames[name]].mean() > 0.5:
            log.info(f"{name!r} is not learned: it mostly lies within commoner behaviours. --event chooses others.")
        else:
            chosen.append(name)
    if not chosen:
        raise InputError("No behaviour is scored in two or more recordings. Score more, and spell the names alike.")
    return chosen


def _truth(recording: _Recording, classes: list[str]) -> NDArray:
    """The rarer of two behaviours at once counts. The time before the first bout and after the last does not."""
    truth = np.full(len(recording.poses.xy), _UNSCORED)
    bouts = [
        flags for name, flags in recording.scored.items() if name in classes or name.casefold() not in _BLANK_LABELS
    ]
    if len(watched := np.flatnonzero(np.any(bouts, axis=0))):
        truth[watched[0] : watched[-1] + 1] = NO_CLASS
    for at, name in enumerate(classes):
        if name in recording.scored:
            truth[recording.scored[name]] = at
    return truth


def as_arrays(forest: ExtraTreesClassifier, classes: list[str], features: list[str], n_animals: int) -> PoseModel:
    # NO_CLASS indexes the last column.
    trees = Forest.from_sklearn(forest, len(classes) + 1)
    return PoseModel(**vars(trees), classes=classes, features=features, n_animals=n_animals)


def _forest(examples: pd.DataFrame, labels: NDArray) -> ExtraTreesClassifier:
    step = -(-len(examples) // _MOST_EXAMPLES)
    # Neighbouring frames are near copies: small leaves would learn single bouts, and undo the weight of rare classes.
    leaf = max(_SMALLEST_LEAF, len(examples) // step // _MOST_LEAVES)
    forest = ExtraTreesClassifier(_N_TREES, min_samples_leaf=leaf, class_weight="balanced", n_jobs=-1, random_state=0)
    return forest.fit(examples.to_numpy()[::step], labels[::step])


def _fit(examples: pd.DataFrame, labels: NDArray, classes: list[str], n_animals: int) -> PoseModel:
    return as_arrays(_forest(examples, labels), classes, list(examples), n_animals)


def train_on_poses(poses: list[Path], labels: list[Path], events: list[str], settings: PoseSettings) -> ScoredModel:
    pairs = paired(poses, labels)
    for path, scored in pairs.items():
        log.info(f"{path.name} goes with {scored.name}.")
    recordings = [_load(path, scored, settings) for path, scored in pairs.items()]
    counts = {len(recording.poses.animals) for recording in recordings}
    if len(counts) > 1:
        raise InputError(f"The recordings have {sorted(counts)} animals. Train on recordings with the same number.")
    classes, n_animals = _classes(recordings, events), counts.pop()
    truths = [_truth(recording, classes) for recording in recordings]
    examples = pd.concat([recording.features for recording in recordings], keys=range(len(recordings)))
    answers = np.concatenate([truth[each.features.index] for truth, each in zip(truths, recordings, strict=True)])
    examples, answers = examples[answers != _UNSCORED], answers[answers != _UNSCORED]
    n_folds = min(len(recordings), _MOST_FOLDS)
    folds, truth = examples.index.get_level_values(0) % n_folds, np.concatenate(truths)
    columns = {MODEL: list(examples)} | {
        name: [column for column in examples if column.split(".")[0] == measure] for name, measure in BASELINES.items()
    }
    predictions = {}
    with progress_bar("Validating", n_folds * len(columns)) as advance:
        for name, used in columns.items():
            predicted = {}
            for fold in range(n_folds):
                model = _fit(examples.loc[folds != fold, used], answers[folds != fold], classes, n_animals)
                for at in range(fold, len(recordings), n_folds):
                    predicted[at] = classify_frames(model, recordings[at].features, recordings[at].poses)[0]
                advance(1)
            predictions[name] = np.concatenate([predicted[at] for at in sorted(predicted)])[truth != _UNSCORED]
    truth = truth[truth != _UNSCORED]
    held_out = "each left out in turn" if n_folds == len(recordings) else f"left out in {n_folds} folds"
    validation = f"{len(truth):,} scored frames of {len(recordings)} recordings, {held_out}."
    record = {"recordings": [path.name for path in pairs], "settings": settings.model_dump(mode="json")}
    model = _fit(examples, answers, classes, n_animals)
    if actors := learn_actors([recording.actors for recording in recordings], classes, n_folds, _forest):
        model = replace(model, actors=actors.forest, with_actor=actors.behaviours, with_partner=actors.with_partner)
        validation, record = f"{validation}\n{actors.summary()}", record | {"actors": actors.scores.to_dict("records")}
    return ScoredModel(model, validation, truth, predictions, record)
