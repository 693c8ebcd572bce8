"""From a pose file to its events, and the tables that go with them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.bouts import bouts_of, event_table
from usvnet.behaviour.outputs import COVERAGE, GAPS, NOSES, SPEEDS, Labelling
from usvnet.behaviour.poses.classifier import PoseModel, learned_events
from usvnet.behaviour.poses.cleaning import coverage
from usvnet.behaviour.poses.contact_rules import contact_events
from usvnet.behaviour.poses.motion import velocity
from usvnet.behaviour.poses.preparing import PreparedPoses, prepare, prepare_identified
from usvnet.behaviour.poses.rules import EVENTS, pose_events
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, Poses
from usvnet.behaviour.roles import KINDS_OF_CONTACT
from usvnet.behaviour.settings import PoseSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks
from usvnet.behaviour.tracking.tables import shown_confidence, track_tables, with_identity_confidence
from usvnet.behaviour.vectors import length
from usvnet.errors import UsageError

log = logging.getLogger("usvnet")

# From nose to tail base, of the adult mice that the thresholds were made for.
MOUSE_CM = 8
_LIKE_A_MOUSE_CM = (5.5, 12)
_POOR_COVERAGE = 0.9


def _as_for_mice(poses: Poses, is_scaled: bool, by_body_length: bool) -> Poses:
    """Poses in the centimetres that the rules are stated in."""
    size = poses.body_length
    if is_scaled and not by_body_length:
        if not _LIKE_A_MOUSE_CM[0] < size < _LIKE_A_MOUSE_CM[1]:
            log.warning(
                f"The animals are {size:.1f} cm from nose to tail base, and the thresholds are for mice of {MOUSE_CM} "
                "cm. Check the scale; for rats or pups add --by-body-length."
            )
        return poses
    mend = "" if is_scaled else " For centimetres and speeds.csv, give --px-per-cm."
    log.info(
        f"Thresholds are scaled to the body length, {size:.1f} {'cm' if is_scaled else 'pixels'}, as if that were a "
        f"mouse's {MOUSE_CM} cm.{mend}"
    )
    return replace(poses, xy=poses.xy * (MOUSE_CM / size), body_lengths=poses.body_lengths * (MOUSE_CM / size))


def _per_animal(poses: Poses, **columns: NDArray) -> pd.DataFrame:
    """A row for each frame and animal, from arrays of that shape. What is not known stays empty."""
    n_frames, n_animals = poses.seen.shape
    times = poses.times(np.arange(n_frames)).round(6).repeat(n_animals)
    animals = pd.Categorical.from_codes(np.tile(np.arange(n_animals), n_frames), poses.animals)
    return pd.DataFrame({"time_s": times, "animal": animals} | {name: cells.ravel() for name, cells in columns.items()})


def _speeds(poses: Poses) -> pd.DataFrame:
    speeds = [length(velocity(centre, poses.fps)) for centre in poses.xy[:, :, CENTRE].swapaxes(0, 1)]
    return _per_animal(poses, speed_cm_s=np.column_stack(speeds).round(3))


def _noses(poses: Poses, height_m: float) -> pd.DataFrame:
    x, y = (poses.xy[:, :, NOSE] / 100).round(5).transpose(2, 0, 1)
    return _per_animal(poses, x_m=x, y_m=y, z_m=np.where(np.isnan(x), np.nan, height_m))


def _gaps(poses: Poses) -> pd.DataFrame:
    tables = [
        pd.DataFrame(poses.times(bouts_of(~seen)).round(6), columns=["start_s", "end_s"]).assign(animal=animal)
        for animal, seen in zip(poses.animals, poses.seen.T, strict=True)
    ]
    return pd.concat(tables)[["animal", "start_s", "end_s"]]


def _report(poses: Poses) -> None:
    shares, together = poses.seen.mean(axis=0), poses.seen.all(axis=1).mean()
    each = ", ".join(f"{animal} {share:.0%}" for animal, share in zip(poses.animals, shares, strict=True))
    if together < _POOR_COVERAGE:
        log.warning(
            f"Frames with a known centre: {each}; all at once {together:.0%}. While one animal is missing none counts "
            "as isolated, and trackers fail most in contact, so contacts are undercounted too. "
            f"See {COVERAGE} and {GAPS}. If a track is no real animal, name the real ones with --animal."
        )
    else:
        log.info(f"Frames with a known centre: {each}.")
    if len(poses.animals) == 1:
        log.warning("There is one animal, so its only rule-based events are stops and moves, all of them isolated.")
    if len(poses.swaps):
        log.warning(
            f"The tracker seems to exchange animals {len(poses.swaps):,} time(s), first at "
            f"{poses.times(poses.swaps[0]):.2f} s (behaviour.json lists them). Names were left as they are, so mend "
            "the tracks before you compare individuals."
        )


def _check_model(model: PoseModel, poses: Poses, path: Path) -> None:
    if len(poses.animals) > 1 and (unscored := [name for name in model.classes if name not in model.with_actor]):
        log.warning(
            f"The checkpoint learned no actors for {', '.join(unscored)}. Their actor is the animal that faces the "
            "other from nearby, which is wrong for a behaviour such as fleeing. Score the actors to have them learned."
        )
    if model.n_animals == len(poses.animals):
        return
    problem = f"{path}: has {len(poses.animals)} animal(s), and the checkpoint learned from {model.n_animals}."
    if 1 in (model.n_animals, len(poses.animals)):
        raise UsageError(f"{problem} Train one on recordings like this.")
    log.warning(f"{problem} It describes whichever two are closest.")


def label_poses(path: Path, settings: PoseSettings, model: PoseModel | None) -> Labelling:
    return _labelled(prepare(path, settings), path, settings, model)


def label_identified_poses(
    tracks: IdentifiedTracks, path: Path, settings: PoseSettings, model: PoseModel | None
) -> Labelling:
    """With the tables of the tracks, and the confidence of the names wherever they are used."""
    labelling = _labelled(prepare_identified(tracks, path, settings), path, settings, model)
    tables = dict(labelling.tables)
    if NOSES in tables:
        tables[NOSES] = tables[NOSES].assign(identity_confidence=shown_confidence(tracks.identity_confidence).ravel())
    events = with_identity_confidence(labelling.events, tracks)
    return replace(labelling, events=events, tables=tables | track_tables(tracks))


def _labelled(prepared: PreparedPoses, path: Path, settings: PoseSettings, model: PoseModel | None) -> Labelling:
    poses = prepared.poses
    if model:
        _check_model(model, poses, path)
    _report(poses)
    events = pose_events(_as_for_mice(poses, prepared.is_scaled, settings.by_body_length), settings.rules)
    if settings.contacts or prepared.heights is not None:
        if np.isnan(prepared.on_back).all():
            log.warning(
                f"{path.name}: has no left and right points, such as left_ear and right_ear, to show who lies on its "
                "back. So nose contact is labelled, but neither pinning nor pouncing."
            )
        events = event_table([events, contact_events(poses, prepared.on_back, prepared.heights)])
    tables = {COVERAGE: coverage(poses), GAPS: _gaps(poses)}
    if prepared.is_scaled:
        tables[SPEEDS] = _speeds(poses)
    if settings.nose_height_m is not None:
        tables[NOSES] = _noses(poses, settings.nose_height_m)
    if model:
        # A lab's own "Contact" replaces the rule's, with which it would be mixed up.
        events = event_table([events[~events.event.isin(model.classes)], learned_events(model, poses)])
    unit = "cm" if prepared.is_scaled else "px"
    return Labelling(
        events,
        order=[*(model.classes if model else []), *EVENTS, *KINDS_OF_CONTACT],
        span_s=(poses.start_s, poses.start_s + len(poses.xy) / poses.fps),
        found={
            "parts": prepared.parts,
            f"body_length_{unit}": dict(zip(poses.animals, poses.body_lengths.round(2).tolist(), strict=True)),
            "suspected_swaps_s": poses.times(poses.swaps).round(3).tolist(),
        },
        tables=tables,
        animals=poses.animals,
    )
