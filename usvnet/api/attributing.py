"""From two views and a microphone array to each call's cluster, behaviour, caller and role."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.api.behaviours import Paths, label_behaviour
from usvnet.api.keywords import given, takes_settings
from usvnet.api.linking import link
from usvnet.api.locating import locate
from usvnet.api.repertoires import cluster
from usvnet.api.run import Run, store_of
from usvnet.attribution import checks
from usvnet.attribution.step import BEHAVIOUR_FOLDER, Drawing, clustering_needed, damage_in, write_attributions
from usvnet.behaviour.outputs import EVENTS, NOSES
from usvnet.errors import UsageError
from usvnet.localisation.array import read_array
from usvnet.localisation.assignment import AssignmentSettings
from usvnet.localisation.workflow import detect_in_array, names_a_run
from usvnet.pipeline.update import Options
from usvnet.settings import DETECTION_METHODS, Method, Preset, validated


@takes_settings
def attribute_calls(
    paths: Run | AnyPath | Sequence[AnyPath],
    out: AnyPath | None = None,
    *,
    array: AnyPath,
    video: Paths = None,
    masks: Paths = None,
    behaviour: AnyPath | None = None,
    cameras: AnyPath | None = None,
    offset_s: float | None = None,
    names: Sequence[str] | None = None,
    pins: AnyPath | None = None,
    fps: float | None = None,
    background: Paths = None,
    keypoint_model: AnyPath | None = None,
    behaviour_config: AnyPath | None = None,
    repertoire: AnyPath | None = None,
    counts: Sequence[int] | str | None = None,
    min_probability: float | None = None,
    nose_error_m: float | None = None,
    strict: bool | None = None,
    film: bool = False,
    film_s: Sequence[float] | None = None,
    figures: bool = True,
    method: Method | None = None,
    preset: Preset | None = None,
    threshold: float | None = None,
    channel: int | None = None,
    time_expansion: float | None = None,
    config: AnyPath | None = None,
    device: str = Options.device,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Give each call of one session its cluster, its behaviour, its caller and the caller's role, as ARBUR does.

    It detects the calls and runs `label_behaviour`, `locate`, `cluster` and `link`, whose results all stay in the run.
    Called again, it neither detects the calls nor searches the frames anew.

    Args:
        paths: One recording of the microphones, in any form that `locate` takes; or its run.
        out: The run folder, unless `paths` is a run.
        array: A YAML file with the places of the microphones.
        video, masks: Two videos, or two folders of masks, in the order of the cameras.
        behaviour: A folder with events.csv and noses.csv, as from `label_behaviour`. Views are then only drawn on.
        cameras: What `calibrate` wrote. By default they are in `array`.
        offset_s: When in the audio the video began; negative if it began first (default: 0).
        names, pins, fps, background, keypoint_model: As in `label_behaviour`.
        behaviour_config: Its `config`.
        repertoire, counts: As in `cluster`. By default ARBUR's 65 clusters are made, unless the run has clusters.
        min_probability, nose_error_m, strict: As in `locate`.
        film: Also write a film of the caller with the slowed sound, of the seconds that have most calls.
        film_s: Film from and to these times of the video instead.
        figures: Draw the caller on the camera views, and the figures of `link`.
        preset: As in `detect`, but `rat` by default. Not for a run.
        method, threshold, channel, time_expansion, config: As in `detect`. Not for a run.
        device, jobs, overwrite, progress: As in `detect`.

    Returns:
        attributions.csv: a row for each call, with `cluster, behaviour, caller, role` and how sure the caller is.

    Raises:
        UsageError: A path or a setting is wrong, or the cameras, the views and the audio do not go together.
        InputError: An input cannot be read. If only some frames cannot, the rest has been written.

    Example:
        >>> calls = usvnet.attribute_calls("array.wav", "both", array="array.yaml", behaviour="scored", figures=False)
        >>> calls[["behaviour", "caller", "role_name"]]
          behaviour caller role_name
        0   pinning   left   pinning
        1   pinning  right    pinned
    """
    detection, limits = given(locals(), *DETECTION_METHODS.values()), given(locals(), AssignmentSettings)
    validated(AssignmentSettings, limits, "locating")
    labelling: dict[str, Any] = {"names": names, "pins": pins, "background": background}
    labelling |= {"keypoint_model": keypoint_model, "config": behaviour_config}
    if behaviour and any(labelling.values()):
        raise UsageError("--behaviour is already labelled, so give names, pins and its settings to `usvnet behaviour`.")
    inputs, microphones = as_paths(paths.path if isinstance(paths, Run) else paths), read_array(Path(array))
    options, is_run = Options(device, jobs, None, overwrite, progress), names_a_run(inputs, as_path(out))
    if is_run:
        if unusable := [*detection, *(["config"] if config else [])]:
            raise UsageError(f"{inputs[0]}: its calls are already found, so leave out {unusable[0]}.")
        folder, audio = inputs[0], store_of(paths).audio if isinstance(paths, Run) else None
        audio_s = checks.duration_of_run(store_of(Run(folder, audio)), microphones)
    elif out is None:
        raise UsageError("Give the run folder to write with -o, or give a run in place of the recording.")
    else:
        folder, audio, chosen = Path(out), None, checks.rat_detection(as_path(config), detection)
        audio_s = checks.duration_of_recording(inputs, folder, microphones, chosen.time_expansion, overwrite)
    sources = {"video": as_paths(video), "masks": as_paths(masks)}
    filming = checks.open_filming(
        sources, as_path(behaviour), fps, as_path(behaviour_config), as_path(cameras), microphones, Path(array)
    )
    start_s, labelled = checks.video_start_s(filming, offset_s, audio_s), Path(behaviour or folder / BEHAVIOUR_FOLDER)
    span_s = checks.film_span_s(filming, film_s, start_s, audio_s) if film or film_s else None
    checks.check_clustering(as_path(repertoire), counts)
    if not behaviour:
        checks.check_labelling(labelled, sources, labelling, overwrite)

    if not is_run:
        detect_in_array(inputs, folder, microphones, None, chosen, options)
        checks.duration_of_run(store_of(folder), microphones)
    labelling |= {"video": video, "masks": masks, "cameras": cameras or array, "fps": fps, "overwrite": overwrite}
    computing: dict[str, Any] = {"device": device, "progress": progress}
    damage = None if behaviour else damage_in(labelled, partial(label_behaviour, labelled, **labelling, **computing))
    run, shift_s = Run(folder, audio), start_s - filming.behaviour_start_s
    locate(run, array=array, noses=labelled / NOSES, nose_offset_s=shift_s, jobs=jobs, **limits, **computing)
    checks.check_located(store_of(run))
    if needed := clustering_needed(store_of(run), as_path(repertoire), bool(counts or (overwrite and not is_run))):
        cluster(run, counts=counts, **needed, **computing)
    filmed = checks.filmed_span_s(filming, labelled)
    link(run, labelled / EVENTS, offset_s=shift_s, figures=figures, progress=progress, **filmed)
    drawing = Drawing(figures, bool(film or film_s), span_s, progress)
    table = write_attributions(store_of(run), microphones, labelled, filming, start_s, drawing)
    if damage:
        raise damage
    return table
