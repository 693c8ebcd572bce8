"""A tracker's files as named animals: one view, two views with their cameras, or Anipose's three dimensions."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from usvnet.behaviour.poses.anipose import is_anipose_table, read_anipose_table
from usvnet.behaviour.poses.reading import read_tracks
from usvnet.behaviour.poses.tracks import Tracks, find_part, sure_points
from usvnet.behaviour.settings import PoseSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks, ViewPoints
from usvnet.behaviour.tracking.identities import MOST_IDENTITIES, identify
from usvnet.behaviour.tracking.naming import Naming, starting_anchors
from usvnet.behaviour.views import view_names
from usvnet.cameras.files import read_anipose_map, read_cameras
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

# A track that is there in fewer frames beside all the others is no further animal.
_RARELY = 0.01


def _aligned(files: Sequence[Tracks]) -> list[Tracks]:
    """With only the frames and the parts that all of them have."""
    first, stop = max(own.first_frame for own in files), min(own.first_frame + len(own.xy) for own in files)
    parts = [part for part in files[0].parts if all(part in own.parts for own in files)]
    names = " and ".join(own.source for own in files)
    if first >= stop or not parts:
        raise InputError(f"{names}: have no {'frame' if parts else 'body part'} in common. Check the paths.")
    if any(len(own.xy) != stop - first for own in files):
        log.warning(f"{names}: share only the frames {first:,} to {stop - 1:,}. Check that they started together.")
    aligned = []
    for own in files:
        rows, columns = slice(first - own.first_frame, stop - own.first_frame), [*map(own.parts.index, parts)]
        xy, confidence = own.xy[rows][:, :, columns], own.confidence[rows][:, :, columns]
        aligned.append(replace(own, parts=parts, first_frame=first, xy=xy, confidence=confidence))
    return aligned


def _anipose_animals(paths: Sequence[Path], cameras: Path) -> Tracks:
    files = _aligned([read_anipose_table(path, read_anipose_map(cameras)) for path in paths])
    animals = [animal for own in files for animal in own.animals]
    if len(set(animals)) < len(animals):
        raise UsageError(f"{paths[-1]}: has an animal of the same name as {paths[0]}. Name each file after its animal.")
    xy, confidence = (np.concatenate([getattr(own, name) for own in files], axis=1) for name in ("xy", "confidence"))
    warnings = [warning for own in files for warning in own.warnings]
    return replace(files[0], animals=animals, xy=xy, confidence=confidence, warnings=warnings)


def _view(tracks: Tracks, name: str, settings: PoseSettings) -> ViewPoints:
    animals = list(dict.fromkeys(settings.animals or tracks.animals))
    if unknown := [animal for animal in animals if animal not in tracks.animals]:
        raise UsageError(f"{tracks.source}: has no animal {unknown[0]!r}. It has {', '.join(tracks.animals)}.")
    chosen = [*map(tracks.animals.index, animals)]
    xy = sure_points(tracks.xy[:, chosen], tracks.confidence[:, chosen], settings.min_confidence)
    if np.isnan(xy).all():
        raise InputError(f"{tracks.source}: has no point with a confidence of {settings.min_confidence:g} or more.")
    confidence = np.where(np.isnan(xy[..., 0]), 0, tracks.confidence[:, chosen])
    return ViewPoints(name, tracks.first_frame + np.arange(len(xy)), xy, confidence)


def _with_places(view: ViewPoints, n_animals: int) -> ViewPoints:
    """Each frame's best seen animals. This joins the pieces into which a tracker has broken a track."""
    if view.seen.shape[1] >= n_animals:
        return view.reordered(np.sort(np.argsort(-view.confidence.sum(axis=2), kind="stable")[:, :n_animals]))

    def padded(values: NDArray, filling: float) -> NDArray:
        widths = [(0, n_animals - values.shape[1] if axis == 1 else 0) for axis in range(values.ndim)]
        return np.pad(values, widths, constant_values=filling)

    return replace(view, xy_px=padded(view.xy_px, np.nan), confidence=padded(view.confidence, 0))


def identified_poses(
    paths: Sequence[Path], settings: PoseSettings, cameras: Path | None, naming: Naming
) -> IdentifiedTracks:
    """The nose's point is called `nose`, whatever the tracker calls it."""
    is_3d = [is_anipose_table(path) for path in paths]
    if any(is_3d) != all(is_3d):
        raise UsageError("Give either Anipose's 3-D tables, or the 2-D files of two views, not both kinds.")
    if cameras is None and (is_3d[0] or len(paths) > 1):
        raise UsageError(
            "Anipose's points are in a frame and unit of their own. Give --cameras, from `usvnet calibrate --anipose`."
            if is_3d[0]
            else "Give one recording at a time. Two views of it need --cameras, from `usvnet calibrate`."
        )
    if cameras and (settings.px_per_cm or settings.landmarks):
        raise UsageError("--cameras give the scale, so leave px_per_cm and landmarks out.")
    pair, fps = read_cameras(cameras) if cameras and not is_3d[0] else None, settings.known_fps(paths[0])
    files = [_anipose_animals(paths, cameras)] if cameras and is_3d[0] else _aligned([*map(read_tracks, paths)])
    for warning in (warning for own in files for warning in own.warnings):
        log.warning(warning)
    nose = find_part(files[0], "nose", settings.nose)
    points = ["nose" if part == nose else f"{part}_" if part == "nose" else part for part in files[0].parts]
    views = [_view(own, name, settings) for own, name in zip(files, view_names(paths), strict=False)]
    tracked_names = list(dict.fromkeys(settings.animals or files[0].animals))

    n_seen = max(int(np.quantile(view.seen.sum(axis=1), 1 - _RARELY, method="higher")) for view in views)
    is_few = len(tracked_names) <= MOST_IDENTITIES
    n_animals = len(settings.animals or naming.names) or max(n_seen, len(tracked_names) if is_few else 1)
    if n_seen > n_animals:
        raise UsageError(f"{paths[0]}: shows {n_seen} animals at once. Give --name for each, or choose with --animal.")
    is_whole = len(tracked_names) == n_animals
    views = [_with_places(view, n_animals) for view in views]
    if settings.trust_names and not is_whole:
        raise UsageError(f"{paths[0]}: has {len(tracked_names)} tracks of {n_animals} animals. Drop --trust-names.")
    if settings.trust_names:
        naming = replace(naming, tracked_names=tracked_names)
    elif is_whole and not (naming.names or naming.pins):
        naming = replace(naming, names=[tracked_names[own.track] for own in starting_anchors(views[0], tracked_names)])
    tracks = identify(views, settings.offset_s + views[0].frames / fps, points, naming, pair)
    if not is_3d[0]:
        return tracks
    return replace(tracks, views=[], xyz_m=tracks.views[0].xy_px.astype(float))
