"""Finding where each call came from, and which animal made it."""

from collections.abc import Sequence
from pathlib import Path

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.api.keywords import MeasureCutoffs, given, takes_settings
from usvnet.api.run import Run, store_of
from usvnet.detectors.devices import choose_device
from usvnet.errors import UsageError
from usvnet.localisation.array import read_array
from usvnet.localisation.assignment import AssignmentSettings
from usvnet.localisation.known_place import LOCALISATION_TEST
from usvnet.localisation.locator import Locator
from usvnet.localisation.workflow import detect_in_array, locate_calls, names_a_run, nose_tracks
from usvnet.pipeline.update import Options
from usvnet.settings import DETECTION_METHODS, LmtMode, Method, Preset, detection_settings, validated


@takes_settings
def locate(
    paths: Run | AnyPath | Sequence[AnyPath],
    out: AnyPath | None = None,
    *,
    array: AnyPath,
    noses: AnyPath | None = None,
    nose_offset_s: float | None = None,
    max_nose_age_s: float | None = None,
    nose_error_m: float | None = None,
    min_probability: float | None = None,
    min_lci: float | None = None,
    max_distance_m: float | None = None,
    min_share: float | None = None,
    strict: bool | None = None,
    method: Method | None = None,
    preset: Preset | None = None,
    threshold: float | None = None,
    merge_gap_ms: float | None = None,
    min_freq_hz: float | None = None,
    max_freq_hz: float | None = None,
    min_duration_ms: float | None = None,
    max_duration_ms: float | None = None,
    checkpoint: AnyPath | None = None,
    exact: bool | None = None,
    mode: LmtMode | None = None,
    gain_db: float | None = None,
    cancel_tones: bool | None = None,
    channel: int | None = None,
    time_expansion: float | None = None,
    measure: MeasureCutoffs | None = None,
    config: AnyPath | None = None,
    device: str = Options.device,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Detect the calls in recordings of a microphone array, locate each, and name its caller.

    A recording that cannot be analysed or located raises nothing. It is listed in `run.files` or in the run's
    `locate/recordings.csv`, and its calls have a `reason`.

    Args:
        paths: Files with a channel per microphone, or folders of them; one mono file or one folder per microphone, in
            the array's order; the folder that holds `ch1`, `ch2` and so on; or a run, whose calls are then located.
        out: The run folder, unless `paths` is a run.
        array: A YAML file with `microphones_m`, the `[x, y, z]` of each microphone in the order of the channels.
        noses: A table of `time_s, animal, x_m, y_m, z_m`, with `file` if there are several recordings.
        nose_offset_s: Added to the noses' times: when in the audio the video began (default: 0).
        max_nose_age_s: A nose not seen within this time of a call is missing (default: 0.2).
        nose_error_m: The usual error of a tracked nose, on each axis (default: 0.015).
        min_probability: The `caller_probability` to exceed for a caller (default: 0.5).
        min_lci: The localisation confidence index, 0 to 1, to exceed for a caller (default: 0.6).
        max_distance_m: How far from a nose a call still counts as at it (default: 0.1).
        min_share: The share of the partial estimates to exceed for a caller (default: 0.5).
        strict: Name a caller only if every nose is seen and the call lies at one (default: False).
        channel: Detect on this channel only, counted from 1. Locating uses all.
        method, preset, threshold, merge_gap_ms, min_freq_hz, max_freq_hz: As in `detect`. Not for a run.
        min_duration_ms, max_duration_ms, checkpoint, exact, mode, gain_db, cancel_tones: Likewise.
        time_expansion, measure, config: Likewise.
        device, jobs, scheduler, overwrite, progress: As in `detect`.

    Returns:
        The run, whose `locations` has one row per call.

    Raises:
        UsageError: A path, a setting or the array file is wrong.
        InputError: The noses cannot be read, or no recording has the array's number of channels.

    Example:
        >>> run = usvnet.locate("array.wav", "located", array="array.yaml", noses="noses.csv")
        >>> run.locations[["x_m", "y_m", "caller"]].round(2)
            x_m   y_m caller
        0 -0.15  0.05   left
        1  0.10 -0.12  right
    """
    detection, limits = given(locals(), *DETECTION_METHODS.values()), given(locals(), AssignmentSettings)
    assignment, microphones = validated(AssignmentSettings, limits, "locating"), read_array(Path(array))
    options, where = Options(device, jobs, scheduler, overwrite, progress), choose_device(device, LOCALISATION_TEST)
    inputs = as_paths(paths.path if isinstance(paths, Run) else paths)
    if names_a_run(inputs, None if out is None else Path(out)):
        if unusable := [*detection, *(["config"] if config else [])]:
            raise UsageError(f"{inputs[0]}: its calls are already found, so leave out {unusable[0]}.")
        run = Run(inputs[0], store_of(paths).audio if isinstance(paths, Run) else None)
        tracks = nose_tracks(as_path(noses), microphones, list(run.files.file))
    elif out is None:
        raise UsageError("Give the run folder to write with -o, or give a run in place of the recordings.")
    else:
        chosen = detection_settings(as_path(config), **detection)
        tracks = detect_in_array(inputs, Path(out), microphones, as_path(noses), chosen, options)
        run = Run(Path(out))
    locate_calls(Locator(store_of(run), microphones, tracks, assignment, where), as_path(noses), options)
    return run
