"""From a pose file and the user's settings to poses in centimetres, saying what was assumed on the way."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.poses.cleaning import body_lengths, clean
from usvnet.behaviour.poses.contact_rules import lying_on_back, side_pairs
from usvnet.behaviour.poses.reading import read_tracks
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses, Tracks, find_part, sure_points
from usvnet.behaviour.settings import Landmark, PoseSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks
from usvnet.behaviour.vectors import length
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

MOST_ANIMALS = 12
_LANDMARK_TOLERANCE = 0.05
_MOST_STRETCH = 1.4
_MOST_LOPSIDED = 2.2


@dataclass(frozen=True)
class PreparedPoses:
    """Poses that are ready for the rules.

    `poses` are in centimetres if `is_scaled`, else in pixels. `parts` names the file's part for each role. `on_back`
    is as `lying_on_back` gives it. `heights` are those of the poses' points, if they are known.
    """

    poses: Poses
    is_scaled: bool
    parts: dict[str, str | None]
    on_back: NDArray
    heights: NDArray | None = None


def _to_array_frame(xy: NDArray, landmarks: list[Landmark]) -> NDArray:
    """Pixels to centimetres by the affine map that fits the landmarks, which may turn, mirror and stretch."""
    pixels, places = np.array([mark.px for mark in landmarks]), 100 * np.array([mark.m for mark in landmarks])
    from_middle, middle = pixels - pixels.mean(axis=0), places.mean(axis=0)
    spread = np.linalg.svd(from_middle, compute_uv=False)
    if spread[1] <= _LANDMARK_TOLERANCE * spread[0]:
        raise UsageError("The landmarks lie on one line. Give three or more that span the floor, such as its corners.")
    matrix = np.linalg.lstsq(from_middle, places - middle)[0]
    misfit, stretch = length(from_middle @ matrix + middle - places).max(), np.linalg.svd(matrix, compute_uv=False)
    if misfit > _LANDMARK_TOLERANCE * np.ptp(places, axis=0).max() or stretch[0] >= _MOST_STRETCH * stretch[1]:
        raise UsageError(
            "The landmarks' pixels and metres do not have the same shape. Check that each `px` goes with its `m`, and "
            "that the camera looks straight down."
        )
    return (xy - pixels.mean(axis=0)) @ matrix + middle


def _three_points(tracks: Tracks, parts: dict[str, str | None], min_confidence: float) -> tuple[NDArray, NDArray]:
    named = [part for part in parts.values() if part]
    if len(set(named)) < len(named):
        raise UsageError(f"{tracks.source}: nose, centre and tail base must be different parts, not {named}.")
    columns = [tracks.parts.index(part or named[0]) for part in parts.values()]
    confidence = tracks.confidence[:, :, columns]
    xy = sure_points(tracks.xy[:, :, columns], confidence, min_confidence)
    if parts["centre"] is None:
        xy[:, :, CENTRE] = xy[:, :, [NOSE, TAIL]].mean(axis=2)
        confidence[:, :, CENTRE] = confidence[:, :, [NOSE, TAIL]].min(axis=2)
    return xy, confidence


def _chosen_animals(tracks: Tracks, xy: NDArray, settings: PoseSettings) -> list[int]:
    names = list(dict.fromkeys(settings.animals or tracks.animals))
    if unknown := [name for name in names if name not in tracks.animals]:
        raise UsageError(f"{tracks.source}: has no animal {unknown[0]!r}. It has {', '.join(tracks.animals)}.")
    if len(names) > MOST_ANIMALS:
        raise InputError(
            f"{tracks.source}: has {len(names)} tracks, and usvnet takes {MOST_ANIMALS} animals at most. If they are "
            "pieces of fewer animals' tracks, join them in the tracker; or choose some with --animal."
        )
    chosen, lengths = [tracks.animals.index(name) for name in names], body_lengths(xy)
    if unseen := [tracks.animals[at] for at in chosen if not lengths[at] > 0]:
        problem = (
            f"{tracks.source}: no frame shows both the nose and the tail base of {', '.join(unseen)} with a confidence "
            f"of {settings.min_confidence:g} or more."
        )
        if len(unseen) == len(chosen):
            raise InputError(f"{problem} Lower --min-confidence.")
        # Leaving such an animal out unasked would make the others look isolated.
        log.warning(
            f"{problem} Lower --min-confidence, or if there is no such animal, name the real ones with --animal."
        )
    return chosen


def _warn_if_lopsided(poses: Poses, path: Path) -> None:
    halves = length(poses.xy[:, :, [NOSE, TAIL]] - poses.xy[:, :, [CENTRE]]).reshape(-1, 2)
    front, back = pd.DataFrame(halves).median()
    if max(front, back) > _MOST_LOPSIDED * min(front, back):
        log.warning(
            f"{path.name}: the centre lies {front / (front + back):.0%} of the way from the nose to the tail base. "
            "Check that these are the right parts (not the tail's tip), and that the tracker finds them."
        )


def prepare(path: Path, settings: PoseSettings) -> PreparedPoses:
    return _prepared(read_tracks(path), path, settings)


def prepare_identified(tracks: IdentifiedTracks, path: Path, settings: PoseSettings) -> PreparedPoses:
    """Points in three dimensions are taken as seen from above, with their heights beside them."""
    fps, nose = settings.known_fps(path), {"nose": "nose", "animals": None}
    first_frame = round((tracks.time_s[0] - settings.offset_s) * fps)
    if tracks.xyz_m is None:
        view = tracks.views[0]
        in_pixels = Tracks(str(path), tracks.animals, tracks.points, first_frame, view.xy_px, view.confidence)
        return _prepared(in_pixels, path, settings.model_copy(update=nose))
    if np.isnan(tracks.xyz_m).all():
        raise InputError(f"{path}: no point has a position, as the views never agree on one. Check the cameras.")
    xyz_cm, everywhere = 100 * tracks.xyz_m, np.ones(tracks.xyz_m.shape[:3])
    confidence = np.min([everywhere, *(view.confidence for view in tracks.views)], axis=0)
    from_above = Tracks(str(path), tracks.animals, tracks.points, first_frame, xyz_cm[..., :2], confidence)
    prepared = _prepared(from_above, path, settings.model_copy(update=nose | {"px_per_cm": 1}))
    # The same three points, with the height in both coordinates.
    heights, _ = _three_points(replace(from_above, xy=xyz_cm[..., [2, 2]]), prepared.parts, settings.min_confidence)
    return replace(prepared, heights=heights[..., 0])


def _prepared(tracks: Tracks, path: Path, settings: PoseSettings) -> PreparedPoses:
    fps = settings.known_fps(path)
    for warning in tracks.warnings:
        log.warning(warning)
    given = {"nose": settings.nose, "centre": settings.centre, "tail_base": settings.tail_base}
    parts = {role: find_part(tracks, role, name) for role, name in given.items()}
    if guessed := [role for role, name in given.items() if name is None]:
        guesses = (f"{role.replace('_', ' ')} = {parts[role] or 'halfway from nose to tail base'}" for role in guessed)
        log.info(f"{path.name}: guessed {', '.join(guesses)}. If wrong, give --nose, --centre or --tail-base.")
    xy, confidence = _three_points(tracks, parts, settings.min_confidence)
    chosen = _chosen_animals(tracks, xy, settings)
    sides = side_pairs(tracks.parts)
    left_and_right = sure_points(tracks.xy[:, :, sides], tracks.confidence[:, :, sides], settings.min_confidence)
    on_back = lying_on_back(left_and_right[:, chosen], (xy[:, :, NOSE] - xy[:, :, TAIL])[:, chosen])
    xy = _to_array_frame(xy, settings.landmarks) if settings.landmarks else xy / (settings.px_per_cm or 1)
    start_s = settings.offset_s + tracks.first_frame / fps
    if tracks.first_frame:
        log.info(f"{path.name}: begins at frame {tracks.first_frame:,}, which is taken to be at {start_s:.3f} s.")
    animals = [tracks.animals[at] for at in chosen]
    poses = clean(animals, xy[:, chosen], confidence[:, chosen], fps, start_s, settings.max_gap_s)
    _warn_if_lopsided(poses, path)
    return PreparedPoses(poses, bool(settings.landmarks or settings.px_per_cm), parts, on_back)
