"""What `usvnet attribute` refuses, nearly all of it before the long work."""

import json
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from usvnet._util.files import as_path, as_paths, refuse_file
from usvnet._util.logs import filtering_this_thread
from usvnet.attribution.film import LONGEST_FILM_S
from usvnet.audio import open_recording
from usvnet.audio.microphones import microphone_files
from usvnet.behaviour import outputs
from usvnet.behaviour.settings import MaskSettings, VideoSettings, chosen_settings
from usvnet.behaviour.tracking.naming import read_naming
from usvnet.behaviour.video_libraries import video_library
from usvnet.behaviour.views import View
from usvnet.behaviour.workflow import cameras_of, open_views
from usvnet.cameras.model import CameraPair
from usvnet.errors import InputError, UsageError
from usvnet.localisation import step as locating
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.channels import check_channel_count
from usvnet.pipeline.inputs import recordings_outside
from usvnet.repertoire.saved import load_repertoire
from usvnet.repertoire.settings import cluster_settings
from usvnet.settings import DetectionSettings, detection_settings, read_config
from usvnet.store.folder import read_manifest
from usvnet.store.run_store import RunStore
from usvnet.store.steps import read_step_table

log = logging.getLogger("usvnet")

_SETTINGS_OF_KIND: dict[str, type[VideoSettings | MaskSettings]] = {"video": VideoSettings, "masks": MaskSettings}
_ONE_SESSION = "Give one session at a time, each with its own -o. To share their clusters, add --repertoire."
_N_ANIMALS, _MOSTLY, _ALIKE_S = 2, 0.9, 1


@dataclass(frozen=True)
class Filming:
    """Views on the video's own clock, with their cameras. The behaviour's tables have its 0 at `behaviour_start_s`."""

    views: Sequence[View]
    cameras: CameraPair | None
    behaviour_start_s: float


def duration_of_recording(
    given: list[Path], out: Path, array: MicrophoneArray, time_expansion: float | None, overwrite: bool
) -> float:
    refuse_file(out)
    recordings = microphone_files(given, recordings_outside(given, out), len(array.microphones_m), time_expansion)
    if len(recordings) > 1:
        raise UsageError(f"There are {len(recordings):,} recordings, and the views show one. {_ONE_SESSION}")
    ((name, files),) = recordings.items()
    if not overwrite and (others := set((read_manifest(out) or {}).get("audio", {})) - {name}):
        raise UsageError(f"{out}: holds another recording, {min(others)}. {_ONE_SESSION}")
    opened = [open_recording(file, time_expansion=time_expansion) for file in files]
    try:
        check_channel_count(sum(own.channels for own in opened), array)
    except InputError as error:
        raise InputError(f"{files[0]}: {error}") from None
    return opened[0].duration_s


def duration_of_run(run: RunStore, array: MicrophoneArray) -> float:
    if len(run.files) != 1:
        raise UsageError(f"{run.path}: has {len(run.files):,} recordings, and the views show one. {_ONE_SESSION}")
    (file,) = run.files.itertuples()
    if file.status != "ok":
        raise InputError(f"{run.path}: {file.file} could not be analysed. {file.error}")
    if run.calls.empty:
        raise InputError(f"{run.path}: no calls were found in {file.file}. Check --preset, or run `usvnet check`.")
    check_channel_count(run.recording(file.file).channels, array)
    return float(file.duration_s)


def _record(behaviour: Path) -> dict[str, Any]:
    """Of a folder from `usvnet behaviour`. One that a user has put together has none."""
    if lacking := [name for name in (outputs.EVENTS, outputs.NOSES) if not (behaviour / name).is_file()]:
        raise UsageError(f"{behaviour}: has no {lacking[0]}. Make the folder with `usvnet behaviour --cameras`.")
    if not (behaviour / outputs.RECORD).exists():
        return {"inputs": {}, "settings": {}}
    try:
        record = json.loads((behaviour / outputs.RECORD).read_bytes())
        return record | {"inputs": dict(record["inputs"]), "settings": dict(record["settings"])}
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{behaviour / outputs.RECORD}: damaged. Run `usvnet behaviour` again.") from error


def _check_arena_in_sight(views: Sequence[View], cameras: CameraPair, array: MicrophoneArray, path: Path) -> None:
    middle_m = np.append(array.corners_m.mean(axis=0), array.source_height_m)
    for view, camera in zip(views, cameras, strict=True):
        pixel = camera.project(middle_m)
        if not ((pixel >= 0) & (pixel <= view.size_px)).all():
            raise UsageError(
                f"{path}: by its camera, the middle of the arena lies outside the picture of {view.path}. Calibrate on "
                "these very pictures, and measure the points on the same axes as the microphones."
            )


def open_filming(
    sources: dict[str, list[Path]],
    behaviour: Path | None,
    fps: float | None,
    config: Path | None,
    cameras: Path | None,
    array: MicrophoneArray,
    array_path: Path,
) -> Filming:
    """With a `behaviour` folder, views are needed only for the pictures, and are by default those that it names."""
    record = _record(behaviour) if behaviour else {"inputs": {}, "settings": {}}
    start_s, given = record["settings"].get("offset_s", 0), {kind: paths for kind, paths in sources.items() if paths}
    if cameras is None and record.get("cameras") and not array.cameras and Path(record["cameras"]).is_file():
        cameras = Path(record["cameras"])
    if behaviour and not given:
        named = {kind: [*map(Path, record["inputs"].get(kind, []))] for kind in _SETTINGS_OF_KIND}
        given = {kind: paths for kind, paths in named.items() if len(paths) == 2 and all(map(Path.exists, paths))}
        if not (given and (cameras or array.cameras)):
            log.info("To see the caller on the camera views, add --video for each, and --cameras.")
            return Filming([], None, start_s)
    if [len(paths) for paths in given.values()] != [2]:
        raise UsageError("Give --video twice, or --masks twice, in the order of the cameras; or else --behaviour.")
    ((kind, paths),) = given.items()
    if paths[0].resolve() == paths[1].resolve():
        raise UsageError(f"{paths[0]}: is given twice. Give one view from each camera.")
    timing = {name: record["settings"].get(name) for name in ("fps", *["frame_numbers"] * (kind == "masks"))}
    settings = chosen_settings(_SETTINGS_OF_KIND[kind], f"--{kind}", config, timing | ({"fps": fps} if fps else {}))
    # `usvnet behaviour` has its say on these files, when it opens them.
    with filtering_this_thread(lambda _record: False, log):
        views = open_views(paths, [], settings.model_copy(update={"offset_s": 0}))
    pair = cameras_of(views, cameras or array_path)
    _check_arena_in_sight(views, pair, array, cameras or array_path)
    return Filming(views, pair, start_s or settings.offset_s)


def video_start_s(filming: Filming, offset_s: float | None, audio_s: float) -> float:
    """When in the audio the video began, unless the two then have nothing in common."""
    if offset_s and filming.behaviour_start_s:
        raise UsageError(
            f"The behaviour already has an offset of {filming.behaviour_start_s:g} s, so leave --offset-s out."
        )
    if not math.isfinite(start_s := offset_s or filming.behaviour_start_s):
        raise UsageError("Give --offset-s in seconds.")
    if not filming.views:
        return start_s
    video_s = min(view.end_s for view in filming.views)
    spans = f"The audio lasts {audio_s:.1f} s, and the video runs from {start_s:.1f} to {start_s + video_s:.1f} s in it"
    if (shared_s := min(audio_s, start_s + video_s) - max(start_s, 0)) <= 0:
        raise UsageError(f"{spans}. Check --offset-s, which is when in the audio the video began.")
    if offset_s is None and not start_s and abs(audio_s - video_s) > _ALIKE_S:
        log.warning(f"{spans}. If they did not start together, give --offset-s, or callers will be wrong.")
    elif shared_s < _MOSTLY * audio_s:
        log.info(f"{spans}. Calls outside it get no behaviour and no role.")
    return start_s


def film_span_s(
    filming: Filming, span_s: Sequence[float] | None, start_s: float, audio_s: float
) -> tuple[float, float] | None:
    """From the video's clock to the audio's."""
    video_library("av", "--film")
    if not filming.views:
        raise UsageError("--film needs the two views and their cameras.")
    if span_s is None:
        return None
    first_s, last_s = max(-start_s, 0), min(audio_s - start_s, *(view.end_s for view in filming.views))
    if len(span_s) != 2 or not 0.01 < min(span_s[1], last_s) - max(span_s[0], first_s) <= LONGEST_FILM_S:
        raise UsageError(f"Film up to {LONGEST_FILM_S} s, between {first_s:.2f} and {last_s:.2f} s of the video.")
    return span_s[0] + start_s, span_s[1] + start_s


def rat_detection(config: Path | None, flags: dict[str, Any]) -> DetectionSettings:
    """The settings of detection, with the preset for rats unless another is chosen."""
    is_chosen = "preset" in flags or (config and "preset" in read_config(config))
    return detection_settings(config, **flags | ({} if is_chosen else {"preset": "rat"}))


def check_clustering(repertoire: Path | None, counts: Sequence[int] | str | None) -> None:
    if repertoire and counts:
        raise UsageError(f"{repertoire}: its clusters are fixed, so --counts cannot change them. Give one of the two.")
    cluster_settings(method="arbur", counts=counts)
    if repertoire:
        load_repertoire(repertoire)


def check_labelling(out: Path, sources: dict[str, list[Path]], keywords: dict[str, Any], overwrite: bool) -> None:
    """What `label_behaviour` would refuse only after the calls have been detected."""
    inputs = {kind: [str(path.resolve()) for path in paths] for kind, paths in sources.items() if paths}
    outputs.check_replaceable(out, inputs, overwrite)
    read_naming(keywords["names"], as_path(keywords["pins"])).animals(_N_ANIMALS)
    backgrounds = as_paths(keywords["background"])
    if backgrounds and len(backgrounds) != len(sources["video"]):
        raise UsageError("Give one --background for each --video, in the same order.")
    if absent := [path for path in [*backgrounds, *as_paths(keywords["keypoint_model"])] if not path.is_file()]:
        raise UsageError(f"{absent[0]}: no such file. Check the path.")


def check_located(run: RunStore) -> None:
    """`locate` only notes a recording that it cannot use, since it may have others."""
    (outcome,) = read_step_table(run, f"{locating.STEP}/{locating.RECORDINGS}").itertuples()
    if outcome.status != "ok":
        raise InputError(f"{outcome.file}: its calls could not be located. {outcome.error}")
    if isinstance(outcome.warnings, str):
        log.warning(f"{outcome.file}: {outcome.warnings}")


def filmed_span_s(filming: Filming, behaviour: Path) -> dict[str, Any]:
    """Keywords for `link`, which otherwise knows the video's length only from the record of `usvnet behaviour`."""
    if not filming.views or (behaviour / outputs.RECORD).exists():
        return {}
    return {"from_s": 0, "to_s": min(view.end_s for view in filming.views)}
