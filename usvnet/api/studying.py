"""From a folder of recordings and a spreadsheet to a study's results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pandas as pd

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet._util.progress import reporting_to
from usvnet.api.keywords import MeasureCutoffs, given, takes_settings
from usvnet.api.run import Run, store_of
from usvnet.audio import find_recordings
from usvnet.linking.input_files import file_signature
from usvnet.pipeline.update import Options
from usvnet.settings import DETECTION_METHODS, LmtMode, Method, Preset, validated
from usvnet.studies.analysis import analyse_study
from usvnet.studies.notices import Notices
from usvnet.studies.preparing import StudyInputs, is_for_rats, prepare_study, update_runs
from usvnet.studies.recording_measures import summaries_of_nothing
from usvnet.studies.results_folder import REPORT
from usvnet.studies.settings import StudySettings
from usvnet.studies.sources import Signatures, events_signatures, run_signatures
from usvnet.studies.tables import describe_rows
from usvnet.studies.template import template_table, write_template
from usvnet.studies.writing import write_study


@dataclass(frozen=True)
class StudyResults:
    """What `usvnet.study` found. A dry run gives only `sheet_summary`, `warnings`, `recordings` and `measures`.

    Attributes:
        sheet_summary: Lines that say how the sheet was read, and which columns were guessed.
        warnings: Everything that the study warned of.
        tables: The DataFrames by name: `calls`, `recordings`, `animals`, `time_bins`, `tests`, `contrasts`, `means`,
            and `columns`, which explains the columns of the others. `sequences` adds some named `sequence_...`.
        size: A sentence with the numbers of calls, recordings and animals.
        findings: The sentences with which the report begins.
        methods: The methods paragraph.
        figures: The PNG files by name. Each has an SVG file beside it.
        report: The path of report.html.
        runs: The run that holds the calls; or several, for a study file that lists several.
        measures: The titles of the measures, by the names that `primary` takes. A dry run lacks those of call types,
            clusters, callers and behaviours.

    Example:
        >>> results = usvnet.study("animals.csv", "previewed", audio="recordings", dry_run=True)
        >>> results.sheet_summary[:3]
        ["Recordings: 'File' (guessed)", "Animal: 'Pair' (guessed)", "Compared: 'Group' (guessed)"]
        >>> list(results.tables["recordings"].status)
        ['ok', 'ok', 'ok', 'ok']
    """

    sheet_summary: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    size: str = ""
    findings: list[str] = field(default_factory=list)
    methods: str = field(default="", repr=False)
    figures: dict[str, Path] = field(default_factory=dict, repr=False)
    report: Path | None = None
    runs: list[Run] = field(default_factory=list)
    measures: dict[str, str] = field(default_factory=dict, repr=False)


@takes_settings
def study(
    sheet: AnyPath | pd.DataFrame,
    out: AnyPath,
    *,
    audio: AnyPath | Sequence[AnyPath] | None = None,
    run: Run | AnyPath | None = None,
    animal: str | None = None,
    litter: str | None = None,
    cage: str | None = None,
    compare: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    reference: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    worksheet: str | None = None,
    spellings: Literal["same", "different"] | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    bin_s: float | None = None,
    fps: float | None = None,
    behaviours: str | Sequence[str] | None = None,
    check: bool | None = None,
    check_sample: int | None = None,
    clusters: bool | None = None,
    n_clusters: int | None = None,
    repertoire: AnyPath | None = None,
    types: AnyPath | None = None,
    sequences: bool | None = None,
    primary: str | Sequence[str] | None = None,
    intercepts_only: bool | None = None,
    excel_calls: bool | None = None,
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
    dry_run: bool = False,
    progress: bool = True,
    on_progress: Callable[[str, float], None] | None = None,
) -> StudyResults:
    """Detect, count, test and report a whole experiment. Calling it again redoes only what has changed.

    Columns that are not named are guessed from their headings, and "none" prevents a guess. A row whose recording
    fails or is missing raises nothing: its `status` in the table of recordings says so, and it has no numbers.

    **The sheet** can have 100,000 rows, a title above its headings, and remarks below its rows. Every column is copied
    into the tables. Merged cells, ditto marks and two rows that name the same audio are refused.

    - The animal is guessed from headings such as Animal, Pup, Mouse, Rat, Subject, Pair and ID; the litter from Litter,
      Dam and Mother; and the cage from Cage and Home cage.
    - Up to three columns to compare are guessed from Genotype, Treatment, Group, Dose, Age, Day and Sex. Beside two
      others, Sex becomes a covariate. A compared column can have 50 levels, and numbers are levels too.
    - Start and End are taken for the window, unless they look like times of day. Duration is taken for the listening
      time if rows have several files. A row with "no" under Include is left out.
    - A file may be named as `pup1`, `pup1.wav`, `P4/pup1.wav` or by its whole path. If several folders have it, another
      cell of the row, such as `P4` or `4`, can name the folder. Files of events are sought from the sheet's folder.
    - Rows that differ only in their file are one recording, if they name an animal and one file starts as the other
      ends. Bursts run on across such files, and a call that was cut between them is measured whole.
    - An empty cell or folder means not recorded, unless the row has a listening time. A listening time within 5% of
      the audio's length means that the recording was continuous. Five or more very short files without one get no
      rates. A file of nothing but zeros, as from a dead microphone, counts as failed.
    - In the run, a row's channel is a recording of its own, named like `rec (channel 2).wav`, and is its channel 1.

    **A study file** of `compare` can stand in place of the sheet. Its runs are opened and linked as `compare` does it,
    and each `pair` is an animal. Its `test`, `correction`, `traits`, `contexts` and `min_calls` are not used. Unlike in
    `compare`, calls outside the scored time count in the overall rates.

    Args:
        sheet: A CSV file, a workbook or a DataFrame with a row for each recording; or a study file of `compare`.
        out: The folder for the run, the tables, the figures and the report.
        audio: The folder of recordings, or several. By default, the sheet's folder.
        run: A finished run to take the calls from, in place of detecting them.
        animal: The column that names the animal, or the pair. Without one, each row is another animal.
        litter: The column that names the litter.
        cage: The column that names the home cage.
        compare: One to four columns to compare, with their interactions.
        covariates: Columns to allow for, such as a weight or a batch.
        reference: By column, the level that the others are compared with. By default a control or the youngest.
        columns: Headings by their job: `file`, `channel`, `from`, `to`, `listening`, `began`, `events`, `offset`,
            `observation`, `exclude` or `include`.
        worksheet: The sheet of a workbook, if several name recordings.
        spellings: Whether names such as `WT` and `wt` are the `same` or `different`. By default they are refused.
        from_s, to_s: Count only the calls in this window, in rows that give none of their own.
        bin_s: The length of the time bins. By default a minute, unless the recordings are very short or long.
        fps: Frames per second, for events files that count frames.
        behaviours: The events to measure. By default the 20 with the most calls.
        check: Check the detector on the recordings, as `usvnet.check` does (default: True).
        check_sample: How many of the short recordings the check takes.
        clusters: Cluster the calls, and compare the clusters' shares (default: False).
        n_clusters: Cluster them into this many.
        repertoire: Apply this saved repertoire in place of clustering anew.
        types: Give each call a type: the name of a scheme of `usvnet.classify`, or a checkpoint.
        sequences: Compare the order of the types, or else of the shapes, between the levels of the first factor that
            is not an age or a repeated measure (default: False). The other factors are pooled.
        primary: The columns of the table of recordings that were chosen beforehand; the rest is exploratory. By
            default `calls_per_min`, `duration_ms` and `mean_freq_hz`, for rats by kind of call. A total such as
            `n_calls` gives way to its rate if the recordings differ in length by over 5%.
        intercepts_only: Give the models a random intercept for litter, cage and animal and nothing more
            (default: False).
        excel_calls: Put over 20,000 calls or time bins in the workbook too, which is slow (default: False).
        method, preset, threshold, merge_gap_ms, min_freq_hz, max_freq_hz: As in `detect`.
        min_duration_ms, max_duration_ms, checkpoint, exact, mode, gain_db, cancel_tones: As in `detect`.
        channel, time_expansion, measure, config, device, jobs, scheduler: As in `detect`.
        overwrite: Replace a run that was made with other settings. Set aside files that have a result's name.
        dry_run: Only read the sheet and the recordings' headers, and write nothing.
        progress: Show progress on standard error.
        on_progress: Called often with what is being done and the share of that which is finished. An exception that
            it raises stops the study, which can then be resumed.

    Returns:
        The findings, the tables and the paths of what was written.

    Raises:
        UsageError: The sheet, a path or a setting is wrong. This is found before the long work.
        InputError: The sheet or a file of events cannot be read.
        WriteError: The results cannot be written. The earlier ones stay.

    Example:
        >>> results = usvnet.study("animals.csv", "studied", run="results", compare="Group", check=False)
        >>> results.tables["tests"].query("family == 'primary'")[["measure", "term"]].values.tolist()
        [['calls_per_min', 'Group'], ['duration_ms', 'Group'], ['mean_freq_hz', 'Group']]
        >>> results.report.name
        'report.html'
    """
    arguments = locals()
    settings = validated(StudySettings, given(arguments, StudySettings), "a study")
    source = sheet if isinstance(sheet, pd.DataFrame) else Path(sheet)
    detection, finished = given(arguments, *DETECTION_METHODS.values()), store_of(run) if run else None
    inputs = StudyInputs(source, Path(out), as_paths(audio), finished, as_path(config), detection)
    options, notices = Options(device, jobs, scheduler, overwrite, progress), Notices()
    path = source if isinstance(source, Path) else None
    with notices.collecting(), reporting_to(on_progress):
        # Each signature is taken before its source is read, so that a change meanwhile counts as one.
        sources: Signatures = {"sheet": file_signature(path)}
        plan = prepare_study(inputs, settings, options, notices, dry_run)
        if dry_run:
            rows = describe_rows(plan.rows, plan.groups.columns)
            measures = summaries_of_nothing(is_for_rats(plan, inputs)).titles
            return StudyResults(plan.summary, notices.warnings, {"recordings": rows}, measures=measures)
        sources["events"] = events_signatures((timed.row.events for timed in plan.rows), path)
        runs = update_runs(plan, inputs, settings, options)
        sources |= run_signatures(runs[0])
        analysis = analyse_study(plan, runs, settings, notices, progress)
        written = write_study(analysis, inputs.out, settings, sources, notices, progress)
    opened = [Run(own.path, own.audio) for own in runs]
    return StudyResults(plan.summary, notices.warnings, **written._asdict(), report=inputs.out / REPORT, runs=opened)


def study_template(
    audio: AnyPath | Sequence[AnyPath],
    out: AnyPath | None = None,
    *,
    time_expansion: float | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Make a sheet for `study` to fill in, with a row for each recording in a folder.

    Args:
        audio: The folder of recordings, or several.
        out: An .xlsx or .csv file to write it to, or a folder for sheet.xlsx. A file that exists is refused.
        time_expansion: As in `detect`.
        progress: Show progress on standard error.

    Returns:
        The column `File`, and empty ones for the animal, its groups, a time window and events.

    Example:
        >>> design = usvnet.study_template("recordings")
        >>> list(design.File)
        ['control-1.wav', 'control-2.wav', 'mutant-1.wav', 'mutant-2.wav']
    """
    table = template_table(find_recordings(as_paths(audio)), time_expansion, progress)
    if out is not None:
        write_template(table, Path(out))
    return table
