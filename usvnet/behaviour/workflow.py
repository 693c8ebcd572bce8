"""From video, masks or poses to a folder of events: the work behind `usvnet.label_behaviour`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet.audio import fingerprint
from usvnet.behaviour import outputs
from usvnet.behaviour.checkpoint import load_model
from usvnet.behaviour.images.contacts import ContactModel
from usvnet.behaviour.images.labelling import MOST_VIEWS, label_views
from usvnet.behaviour.images.masks import mask_views
from usvnet.behaviour.images.resuming import KeptScans
from usvnet.behaviour.images.scanning import ViewOptions
from usvnet.behaviour.images.video import video_views
from usvnet.behaviour.keypoints.finder import KeypointFinder
from usvnet.behaviour.outputs import Labelling
from usvnet.behaviour.poses.anipose import is_anipose_table
from usvnet.behaviour.poses.classifier import PoseModel
from usvnet.behaviour.poses.identifying import identified_poses
from usvnet.behaviour.poses.labelling import label_identified_poses, label_poses
from usvnet.behaviour.settings import MaskSettings, PoseSettings, VideoSettings, chosen_settings
from usvnet.behaviour.tracking.naming import Naming, read_naming
from usvnet.behaviour.views import View
from usvnet.cameras.files import read_cameras
from usvnet.cameras.model import CameraPair
from usvnet.errors import InputError, UsageError
from usvnet.store.run_store import RunStore

SETTINGS_OF_SOURCE: dict[str, type[PoseSettings | MaskSettings | VideoSettings]] = {
    "video": VideoSettings,
    "masks": MaskSettings,
    "poses": PoseSettings,
}


def _source(sources: dict[str, list[Path]]) -> tuple[str, list[Path]]:
    given = {kind: paths for kind, paths in sources.items() if paths}
    if len(given) != 1:
        raise UsageError("Give one of --video, --masks and --poses.")
    kind, paths = given.popitem()
    if len(paths) > MOST_VIEWS and not (kind == "poses" and all(map(is_anipose_table, paths))):
        raise UsageError(f"Give one recording at a time: up to {MOST_VIEWS} views that were filmed together.")
    return kind, paths


def _calls(run: RunStore, file: str | None) -> pd.DataFrame:
    files = run.files.set_index("file")
    if file is None and len(files) == 1:
        file = files.index[0]
    if file not in files.index:
        raise UsageError(f"{run.path}: say which recording was filmed with --file, such as --file {files.index[0]}.")
    if files.status[file] != "ok":
        raise InputError(f"{run.path}: {file} could not be analysed, so its calls are not known. See files.csv.")
    calls = run.calls[run.calls.file == file]
    if calls.empty:
        raise InputError(f"{run.path}: {file} has no calls. Leave out --run to label the whole recording.")
    return calls


def open_views(paths: list[Path], background: list[Path], settings: MaskSettings | VideoSettings) -> Sequence[View]:
    if isinstance(settings, VideoSettings):
        return video_views(paths, background, settings)
    return mask_views(paths, settings)


def cameras_of(views: Sequence[View], path: Path) -> CameraPair:
    """The cameras in a file, unless they cannot be those of these views."""
    cameras = read_cameras(path)
    if len(views) != len(cameras):
        raise UsageError(f"{path}: has two cameras, so give two views, in their order.")
    for view, camera in zip(views, cameras, strict=True):
        if camera.size_px not in (None, view.size_px):
            raise UsageError(
                f"{view.path}: has {view.size_px[0]} x {view.size_px[1]} pixels, but its camera in {path} was "
                f"calibrated on {' x '.join(map(str, camera.size_px or ()))}. Calibrate on these very pictures."
            )
    return cameras


def _label_pose_files(
    paths: list[Path], settings: PoseSettings, model: PoseModel | None, cameras: Path | None, naming: Naming
) -> Labelling:
    """One file keeps its tracker's names, unless the user gives others."""
    if cameras or paths[1:] or naming.names or naming.pins or is_anipose_table(paths[0]):
        return label_identified_poses(identified_poses(paths, settings, cameras, naming), paths[0], settings, model)
    return label_poses(paths[0], settings, model)


def label_recording(
    out: Path,
    sources: dict[str, list[Path]],
    settings: dict[str, Any],
    *,
    config: Path | None,
    checkpoint: Path | None,
    run: RunStore | None,
    file: str | None,
    background: list[Path],
    cameras: Path | None,
    names: Sequence[str] | None,
    pins: Path | None,
    keypoint_model: Path | None,
    device: str,
    overlay_video: bool,
    save_contacts: bool,
    overwrite: bool,
    progress: bool,
) -> pd.DataFrame:
    """Write the results and return the events. Of `sources`, keyed like SETTINGS_OF_SOURCE, one must have paths."""
    kind, paths = _source(sources)
    if kind == "poses" and (run or overlay_video or save_contacts):
        raise UsageError("--run, --overlay-video and --save-contacts are for --video and --masks.")
    if (background and kind != "video") or (file and not run):
        raise UsageError("--background needs --video, and --file needs --run.")
    chosen = chosen_settings(SETTINGS_OF_SOURCE[kind], f"--{kind}", config, settings)
    if keypoint_model and kind == "poses":
        raise UsageError("--keypoint-model is for --video and --masks.")
    if not isinstance(chosen, PoseSettings) and chosen.outlines_only and (keypoint_model or cameras or names or pins):
        raise UsageError("--keypoint-model, --cameras, --name and --pins need body points. Leave out --outlines-only.")
    inputs = {kind: [str(path.resolve()) for path in paths]}
    naming = read_naming(names, pins, chosen.offset_s)
    outputs.check_replaceable(out, inputs, overwrite)
    finder = None
    with outputs.staging(out) as folder:
        if isinstance(chosen, PoseSettings):
            pose_model = load_model(checkpoint, PoseModel) if checkpoint else None
            labelling = _label_pose_files(paths, chosen, pose_model, cameras, naming)
        else:
            model = load_model(checkpoint, ContactModel) if checkpoint else None
            calls = _calls(run, file) if run else None
            views = open_views(paths, background, chosen)
            pair = cameras_of(views, cameras) if cameras else None
            if not chosen.outlines_only:
                # Names that do not fit are refused before the long work.
                naming.animals(2)
                finder = KeypointFinder(keypoint_model, device)
            options = ViewOptions(
                chosen, folder, model, calls, overlay_video, save_contacts, progress, pair, naming, finder
            )
            kept = None
            if finder and not run:
                files = [*background, checkpoint, finder.checkpoint]
                kept = KeptScans.of(out, views, chosen, files, not (overwrite or overlay_video or save_contacts))
            labelling = label_views(views, options, kept)
        record = {
            "inputs": inputs,
            "background": [str(path.resolve()) for path in background],
            "checkpoint_sha256": fingerprint(checkpoint) if checkpoint else None,
            "keypoint_model_sha256": finder and fingerprint(finder.checkpoint),
            "cameras": cameras and str(cameras.resolve()),
            "names": naming.names,
            "pins_sha256": pins and fingerprint(pins),
            "settings": chosen.model_dump(mode="json"),
        }
        outputs.write_results(folder, labelling, record)
    if failures := labelling.failures:
        more = f" {outputs.RECORD} lists {len(failures) - 1:,} more." if failures[1:] else ""
        raise InputError(f"{failures[0]}{more} The rest was labelled, and is in {out}.")
    return labelling.events
