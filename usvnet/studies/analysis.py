"""From a study's runs to its numbers: calls, measures, bins and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from usvnet._util.progress import progress_bar
from usvnet.errors import UsageError
from usvnet.repertoire.sequences.analysis import SequenceResults
from usvnet.reporting.quality import warnings_of
from usvnet.stats.models import ModelResults, fit_models
from usvnet.store.run_store import RunStore
from usvnet.store.steps import step_record
from usvnet.studies.call_order import compare_order
from usvnet.studies.call_table import StudyCalls, study_calls
from usvnet.studies.caveats import with_caveats
from usvnet.studies.checks import first_copy, sample_rate_notes
from usvnet.studies.clock import audio_files
from usvnet.studies.groups import Groups
from usvnet.studies.notices import Notices
from usvnet.studies.plan import StudyPlan
from usvnet.studies.recording_measures import RecordingMeasure, Summaries, primary_measures, rat_bands, summarise
from usvnet.studies.settings import StudySettings
from usvnet.studies.time_bins import bin_length, count_in_bins
from usvnet.studies.timing import TimedRow, time_rows

_MOST_KINDS_OF_WARNING = 10
_UNLIKE_LENGTHS = 1.05


@dataclass(frozen=True)
class StudyAnalysis:
    """`rows`, `groups` and `summaries` go by the rows of the sheet. `models` is None if nothing is compared."""

    plan: StudyPlan
    runs: Sequence[RunStore]
    rows: list[TimedRow]
    calls: StudyCalls
    summaries: Summaries
    primary: list[RecordingMeasure]
    bins: pd.DataFrame
    bin_s: float
    models: ModelResults | None = None
    sequences: SequenceResults | None = None

    @property
    def groups(self) -> Groups:
        return self.plan.groups

    @property
    def is_rat(self) -> bool:
        return is_of_rats(self.runs)

    @cached_property
    def is_compared(self) -> pd.Series:
        """The rows that tests and figures use."""
        return self.groups.is_complete & pd.Series([row.has_results for row in self.rows])

    @cached_property
    def files(self) -> pd.DataFrame:
        """The runs' rows for the files that the sheet names, with `run` and `row`, once for each row of the sheet."""
        named = [(own.row.run, file.name, index) for index, own in enumerate(self.rows) for file in own.files]
        files = pd.concat([run.files.assign(run=number) for number, run in enumerate(self.runs)])
        return pd.DataFrame(named, columns=["run", "file", "row"]).merge(files, on=["run", "file"])

    @cached_property
    def animal_names(self) -> pd.Series:
        """For each row of the sheet. Without a column for them, animals are named after their recordings."""
        column = self.groups.animal_column
        return self.groups.terms[column] if column else pd.Series([timed.row.name for timed in self.rows])

    @cached_property
    def model_data(self) -> pd.DataFrame:
        """What the models are fitted to, with every column that their formulas name."""
        measures = self.summaries.values()
        sums = self.summaries.sums.drop(columns=measures.columns, errors="ignore")
        names = pd.Series([timed.row.name for timed in self.rows], self.groups.terms.index, name="recording")
        first = [] if "recording" in self.groups.terms else [names]
        return pd.concat([*first, self.groups.terms, measures, sums], axis="columns")[self.is_compared]

    def rate_in_place_of(self, total: RecordingMeasure) -> RecordingMeasure | None:
        """The rate that goes with a total, if the recordings' times differ too much for totals to be compared."""
        for rate in self.summaries.measures.values() if total.bottom is None else ():
            if rate.top == total.name and rate.bottom and rate.bottom.startswith("minutes"):
                minutes = self.summaries.sums[rate.bottom][self.is_compared]
                return rate if minutes.max() > _UNLIKE_LENGTHS * minutes.min() else None
        return None

    def keys(self, factors: Sequence[str]) -> pd.DataFrame:
        """Some factors' levels, under the names 0, 1 and so on, and the `animal`, of the rows that are compared."""
        keys = self.groups.terms[list(factors)].set_axis(range(len(factors)), axis="columns")
        return keys.assign(animal=self.groups.animals)[self.is_compared]

    def animals_values(self, measure: RecordingMeasure, factors: Sequence[str]) -> pd.Series:
        """One value for each animal at each combination of levels, indexed like `keys`."""
        keys = self.keys(factors).reindex(self.groups.terms.index)
        pooled = self.summaries.values([keys[name] for name in keys], [measure.name])
        return pooled[measure.name].astype(float).dropna()


def is_of_rats(runs: Sequence[RunStore]) -> bool:
    return all(run.settings["preset"] == "rat" for run in runs)


def _fit(analysis: StudyAnalysis, progress: bool) -> ModelResults | None:
    groups, summaries, primary = analysis.groups, analysis.summaries, analysis.primary
    if groups.design is None:
        return None
    others = [own for own in summaries.measures.values() if own.is_tested and own not in primary]
    responses = [own.response(own in primary) for own in (*primary, *others)]
    data = analysis.model_data
    with progress_bar("Testing", len(responses), progress) as advance:
        return with_caveats(fit_models(data, groups.design, responses, lambda: advance(1)), summaries.measures, data)


def _warn_of_recordings(analysis: StudyAnalysis, notices: Notices) -> None:
    files = analysis.files.query("status == 'ok'").drop_duplicates(["run", "file"])
    notices.warn(*sample_rate_notes(files.sample_rate_hz))
    for finding in warnings_of(files)[:_MOST_KINDS_OF_WARNING]:
        file, note = finding.lines[0]
        others = f" and {len(finding.lines) - 1:,} more" if len(finding.lines) > 1 else ""
        notices.warn(f"{file}{others}: {note or finding.summary}")
    members = zip(files.row, files.run, files.file, strict=True)
    for run in analysis.runs:
        if run.review and run.review.set_aside:
            notices.warn("If a corrected recording was moved or renamed, put it back to have its corrections count.")
    if "cluster" in analysis.calls.table and analysis.calls.table.cluster.isna().all():
        verdict = (step_record(analysis.runs[0], "cluster") or {}).get("settings", {}).get("verdict", "")
        notices.warn(f"No call is in a cluster, so none is compared. {verdict}")
    # Detection has said so itself.
    if analysis.plan.runs and (copy := first_copy([(row, analysis.runs[run], file) for row, run, file in members])):
        one, other = files.file.iloc[list(copy)]
        notices.warn(
            f"{one} and {other} hold the very same audio, and count as two recordings. Was one copied by mistake?"
        )


def _with_rates_for_totals(analysis: StudyAnalysis, notices: Notices) -> StudyAnalysis:
    """A group that was recorded for longer would seem to call more."""
    primary = []
    for measure in analysis.primary:
        if rate := analysis.rate_in_place_of(measure):
            notices.warn(
                f"{rate.name} is primary in place of {measure.name}, as the recordings differ in `{rate.bottom}`. To "
                "compare totals, give all recordings the same window."
            )
        primary.append(rate or measure)
    return replace(analysis, primary=list(dict.fromkeys(primary)))


def _sequences(analysis: StudyAnalysis, notices: Notices) -> SequenceResults | None:
    notices.tell("Comparing the order of calls.")
    try:
        return compare_order(analysis.calls, analysis.groups, analysis.is_compared, analysis.animal_names)
    except UsageError as error:
        notices.warn(f"The order of calls was not analysed. {error}")
        return None


def analyse_study(
    plan: StudyPlan, runs: Sequence[RunStore], settings: StudySettings, notices: Notices, progress: bool
) -> StudyAnalysis:
    # A file can fail although its header is sound.
    rows = time_rows([own.row for own in plan.rows], [audio_files(run.files) for run in runs], plan.reader, notices)
    is_rat = is_of_rats(runs)
    with progress_bar("Counting", 3, progress) as advance:
        calls = study_calls(rows, runs, notices)
        advance(1)
        summaries = summarise(calls, rows, is_rat, settings.behaviours, notices)
        advance(1)
        bin_s = bin_length(rows, settings.bin_s)
        bins = count_in_bins(calls, rows, bin_s, rat_bands(calls.table) if is_rat else {})
        advance(1)
    primary = primary_measures(summaries, settings.primary, is_rat)
    analysis = StudyAnalysis(plan, runs, rows, calls, summaries, primary, bins, bin_s)
    _warn_of_recordings(analysis, notices)
    analysis = _with_rates_for_totals(analysis, notices)
    if models := _fit(analysis, progress):
        notices.warn(*models.notes.note[models.notes.measure == ""])
    return replace(analysis, models=models, sequences=_sequences(analysis, notices) if settings.sequences else None)
