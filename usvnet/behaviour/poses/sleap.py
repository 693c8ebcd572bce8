"""SLEAP's project files (.slp), and its analysis exports as HDF5 and CSV.

A person's correction replaces the prediction, and instances without a track are left out.
"""

import json

import h5py
import numpy as np
from numpy.typing import NDArray

from usvnet.behaviour.poses.deeplabcut import ONLY_ANIMAL
from usvnet.behaviour.poses.frame_grid import check_once, check_size, empty_points
from usvnet.behaviour.poses.text_tables import PoseTable
from usvnet.behaviour.poses.tracks import Tracks
from usvnet.errors import InputError

_UNTRACKED, BY_HAND = -1, 0
_XY_AXES, _SCORE_AXES = ["track", "xy", "node", "frame"], ["track", "node", "frame"]


def _from_instances(
    source: str,
    animals: list[str],
    parts: list[str],
    frames: NDArray,
    track: NDArray,
    values: NDArray,
    by_hand: NDArray,
    n_frames: int | None = None,
) -> Tracks:
    """Each instance has a frame, an index into `animals`, and an x, y and score per part."""
    warnings = []
    if len(frames) and (track == _UNTRACKED).all():
        if any(len(np.unique(frames[kind])) < kind.sum() for kind in (by_hand, ~by_hand)):
            raise InputError(
                f"{source}: has several animals in a frame but no tracks, so nothing says which is which. Run SLEAP's "
                "tracker on it first."
            )
        animals, track = [ONLY_ANIMAL], np.zeros_like(track)
    tracked = track != _UNTRACKED
    if not tracked.all():
        warnings.append(f"{source}: {(~tracked).sum():,} instance(s) belong to no track and were left out.")
    used = np.unique(track[tracked])
    points, rows, first = empty_points(frames, len(used), len(parts), source, n_frames)
    # A correction by hand replaces the prediction.
    for kind in (~by_hand, by_hand):
        for animal, number in enumerate(used):
            chosen = kind & (track == number)
            check_once(frames[chosen], source)
            points[rows[chosen], animal] = values[chosen]
    names = [animals[number] for number in used]
    # SLEAP lets two tracks share a name.
    names = [name if names.count(name) == 1 else f"{name} ({at + 1})" for at, name in enumerate(names)]
    return Tracks(source, names, parts, first, points[..., :2], np.nan_to_num(points[..., 2], nan=1), warnings)


def read_instances(file: h5py.File, source: str) -> tuple[list[str], NDArray, NDArray, NDArray]:
    """A project's parts, and for each instance its frame's record, its own, and an x, y and score per part."""
    metadata = json.loads(file["metadata"].attrs["json"])
    frames, instances = file["frames"][()], file["instances"][()]
    frames = np.sort(frames, order="frame_id")
    frames = frames[np.searchsorted(frames["frame_id"], instances["frame_id"])]
    if len(np.unique(instances["skeleton"])) > 1:
        raise InputError(f"{source}: holds several skeletons. Export a file for each video.")
    skeleton = metadata["skeletons"][int(instances["skeleton"].max(initial=0))]
    parts = [str(metadata["nodes"][node["id"]]["name"]) for node in skeleton.get("nx_graph", skeleton)["nodes"]]
    by_hand = instances["instance_type"] == BY_HAND
    values = np.full((len(instances), len(parts), 3), np.nan)
    for kind, table in ((by_hand, "points"), (~by_hand, "pred_points")):
        if kind.any():
            points = file[table][()][
                instances["point_id_start"][kind].astype(np.int64)[:, None] + np.arange(len(parts))
            ]
            scores = points["score"] if table == "pred_points" else np.ones(points.shape)
            values[kind] = np.where(
                points["visible"][..., None], np.stack([points["x"], points["y"], scores], -1), np.nan
            )
    return parts, frames, instances, values


def read_project(file: h5py.File, source: str) -> Tracks:
    parts, frames, instances, values = read_instances(file, source)
    if len(np.unique(frames["video"])) > 1:
        raise InputError(f"{source}: holds several videos or skeletons. Export an analysis file for each video.")
    by_hand = instances["instance_type"] == BY_HAND
    animals = [str(json.loads(track)[1]) for track in file["tracks_json"][()]]
    return _from_instances(source, animals, parts, frames["frame_idx"], instances["track"], values, by_hand)


def _arranged(dataset: h5py.Dataset, usual: list[str], wanted: list[str], source: str) -> NDArray:
    axes = json.loads(dataset.attrs["dims"]) if "dims" in dataset.attrs else usual
    n_frames, n_tracks, n_nodes = (dataset.shape[axes.index(axis)] for axis in wanted[:3])
    check_size((n_frames, n_tracks, n_nodes), source)
    return dataset[()].transpose([axes.index(axis) for axis in wanted]).astype(float)


def read_analysis(file: h5py.File, source: str) -> Tracks:
    order = ["frame", "track", "node"]
    xy = _arranged(file["tracks"], _XY_AXES, [*order, "xy"], source)
    has_scores = "point_scores" in file
    scores = _arranged(file["point_scores"], _SCORE_AXES, order, source) if has_scores else np.ones(xy.shape[:3])
    animals, parts = ([name.decode() for name in file[key][()]] for key in ("track_names", "node_names"))
    if xy.shape[2:] != (len(parts), 2) or len(animals) not in (0, xy.shape[1]):
        raise ValueError(f"its tracks have the shape {file['tracks'].shape}")
    frames, track = np.nonzero(~np.isnan(xy).all(axis=(2, 3)))
    values = np.concatenate([xy[frames, track], scores[frames, track, :, None]], axis=-1)
    track = track if animals else np.full_like(track, _UNTRACKED)
    return _from_instances(source, animals, parts, frames, track, values, np.zeros(len(frames), bool), len(xy))


def read_csv(sheet: PoseTable) -> Tracks:
    assert sheet.names is not None
    headings = sheet.headings[0].cells[1:]
    columns = {name.casefold(): at for at, name in enumerate(headings)}
    parts = [name[:-2] for name in headings if name.casefold().endswith(".x")]
    values = np.full((len(sheet.numbers), len(parts), 3), np.nan)
    for at, part in enumerate(parts):
        for axis, ending in enumerate(("x", "y", "score")):
            if (name := f"{part}.{ending}".casefold()) in columns:
                values[:, at, axis] = sheet.numbers[:, columns[name]]
    names, track = np.unique(np.append(sheet.names, ""), return_inverse=True)
    # The empty name sorts first, and so becomes _UNTRACKED.
    animals, track = names[1:].tolist(), track[:-1] - 1
    tracks = _from_instances(
        sheet.source, animals, parts, sheet.numbers[:, 0], track, values, np.zeros(len(track), bool)
    )
    tracks.warnings.extend(sheet.warnings)
    return tracks
