"""Making and opening runs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.api.keywords import Labels, MeasureCutoffs, given, takes_settings
from usvnet.api.run import Run
from usvnet.pipeline.inputs import detection_jobs, import_jobs, named_jobs
from usvnet.pipeline.update import Options, update_run
from usvnet.settings import (
    DETECTION_METHODS,
    ImportSettings,
    LmtMode,
    Method,
    Preset,
    detection_settings,
    import_settings,
)

if TYPE_CHECKING:
    import pandas as pd


@takes_settings
def detect(
    paths: AnyPath | Sequence[AnyPath] | Mapping[str, AnyPath],
    out: AnyPath,
    *,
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
    """Find and measure the calls in recordings. Calling it again resumes, and picks up new or changed files.

    A setting that is None is taken from `config`, or else from the preset; `run.settings` shows what was used. One
    that names a method is refused by the others. A recording that cannot be analysed raises nothing: it gets
    `status == "error"` in `run.files`.

    Args:
        paths: Recordings, or folders to search for them; or recordings by the names that the run is to give them.
        out: The run folder.
        method: The learned detector `net`, the LMT USV Toolbox's filters `lmt`, or USVSEG's method `usvseg`
            (default: net).
        preset: The animals recorded: `mouse`, `pup` or `rat` (default: mouse).
        threshold: Lower finds more calls, and more noise. net: the score that a call needs, 0 to 1, by default the
            checkpoint's. usvseg: standard deviations of the noise.
        merge_gap_ms: Sounds no further apart than this are one call.
        min_freq_hz, max_freq_hz: net: most of a call's contour must lie between them. usvseg: the band searched.
        min_duration_ms, max_duration_ms: net, usvseg: shorter and longer sounds are not calls. The upper limit is on
            unbroken sound for net, and on merged calls for usvseg.
        checkpoint: net: weights from `usvnet train detector`, in place of the shipped ones.
        exact: net: look at quiet stretches too, and use no half precision on a GPU. Slower (default: False).
        mode: lmt: the toolbox's `adult` or `pup` filters.
        gain_db: lmt: amplify first, as its thresholds are absolute levels (default: 0).
        cancel_tones: lmt: erase the frequencies of steady tones (default: True).
        channel: Use only this channel, counted from 1. By default, all.
        time_expansion: How many times the recordings were slowed down, if they do not say.
        measure: Cut-offs of the traits, shapes and bursts, such as `{"burst_gap_ms": 500}`.
            `run.settings["measure"]` lists them all.
        config: A YAML file of settings, which these keywords override.
        device: `auto`, `cpu`, `cuda` or `mps`.
        jobs: Threads to work with; by default one per core.
        scheduler: The address of a Dask scheduler to do the work.
        overwrite: Replace a run that was made with other settings or other recordings.
        progress: Show progress on standard error.

    Returns:
        The run, whose `calls` has one row per call.

    Raises:
        UsageError: A path or a setting is wrong, or the run is in use or was made with other settings.
        WriteError: The results cannot be written. Finished recordings are kept.

    Example:
        >>> run = usvnet.detect("recordings", "detected", preset="mouse", measure={"burst_gap_ms": 500})
        >>> list(run.files.file)
        ['control-1.wav', 'control-2.wav', 'mutant-1.wav', 'mutant-2.wav']
        >>> run.settings["measure"]["burst_gap_ms"]
        500.0
    """
    chosen = detection_settings(as_path(config), **given(locals(), *DETECTION_METHODS.values()))
    options = Options(device, jobs, scheduler, overwrite, progress)
    recordings = named_jobs(paths) if isinstance(paths, Mapping) else detection_jobs(as_paths(paths), Path(out))
    update_run(recordings, chosen, Path(out), options)
    return Run(out)


@takes_settings
def import_calls(
    labels: AnyPath,
    audio: AnyPath | Sequence[AnyPath],
    out: AnyPath,
    *,
    label_column: str | None = None,
    recording_column: str | None = None,
    channel_column: str | None = None,
    noise_labels: Labels | None = None,
    call_labels: Labels | None = None,
    method: Literal["import"] | None = None,
    preset: Preset | None = None,
    checkpoint: AnyPath | None = None,
    channel: int | None = None,
    time_expansion: float | None = None,
    measure: MeasureCutoffs | None = None,
    config: AnyPath | None = None,
    device: str = Options.device,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Make a run from calls that a person or another tool marked: their times stay, and each is measured.

    These rules also hold for the labels of `Run.evaluate` and of training:

    - A table may be `.xlsx`, or text with commas, semicolons or tabs, and with decimal points or commas. Of several
      sheets, the one read is named after the recording, or `calls`, or is the only one with times.
    - `onset` and `begin` serve for `start`, and `offset` and `stop` for `end`. Without a header, the columns are start,
      end and label.
    - A point label, a note or a total among the calls is left out, with a warning.
    - A TextGrid's intervals labelled `silent`, `silence` or `sil` are no calls. Tiers `ch1`, `ch2` and so on are
      channels.
    - In a column of recordings, `a`, `a.wav` and `a.mp4` all name `a.wav`. A table of one recording is read whatever
      the name, with a warning.
    - A contour is traced inside each mark, and inside its range of frequencies if it has one.

    Args:
        labels: An annotation file, or a folder of them named after the recordings. Its content decides how it is read.
        audio: The recording, or recordings and folders.
        out: The run folder.
        label_column: The column, or a TextGrid's tier, that holds the call types. By default it is recognised.
        recording_column: Likewise the column that names each row's recording, or "none".
        channel_column: Likewise the column that gives each row's channel, or "none".
        noise_labels: Further labels that mean noise, whose rows are left out.
        call_labels: Labels that are call types, though they read like noise.
        method: Only `import`, so that an imported run's `settings` can be given again.
        checkpoint: The weights that trace the contours, in place of the shipped ones.
        preset, channel, time_expansion, measure, config, device, jobs, overwrite, progress: As in `detect`.

    Returns:
        The run, which every later step takes like a detected one.

    Example:
        >>> run = usvnet.import_calls("mouse.csv", "mouse.wav", "imported")
        >>> run.calls[["start_s", "end_s", "duration_ms"]].head(1)
           start_s   end_s  duration_ms
        0   ...
    """
    chosen = import_settings(as_path(config), **given(locals(), ImportSettings))
    options = Options(device, jobs, None, overwrite, progress)
    update_run(import_jobs(Path(labels), as_paths(audio), Path(out), chosen), chosen, Path(out), options)
    return Run(out)


def open_run(path: AnyPath, *, audio: AnyPath | None = None) -> Run:
    """Open a run folder that `detect` or `import_calls` wrote.

    Args:
        path: The run folder.
        audio: The folder of its recordings, needed only if they moved apart from the run.

    Returns:
        The run.

    Example:
        >>> usvnet.open_run("results")
        Run('results')
    """
    return Run(path, audio)


def table_shapes(table: AnyPath, *, labels: AnyPath | None = None, config: AnyPath | None = None) -> "pd.DataFrame":
    """Classify the calls of an Avisoft contour table by shape.

    Args:
        table: Rows of call number, duration, start, end, and a peak frequency every 10 ms.
        labels: Manual shapes, which override the automatic ones by start time.
        config: A YAML file whose `measure` section sets the cut-offs.

    Returns:
        `call, duration_s, start_s, end_s, shape, shape_source`.

    Example:
        >>> list(usvnet.table_shapes("contours.csv")["shape"])
        ['flat', 'upward']
    """
    from usvnet.formats.shape_table import shapes_of_table

    cut_offs = detection_settings(as_path(config)).measure
    return shapes_of_table(Path(table), as_path(labels), cut_offs)
