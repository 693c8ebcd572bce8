"""The public view of a run."""

import logging
from collections.abc import Sequence
from copy import copy
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from usvnet._util.files import AnyPath, as_path
from usvnet.api.audio import Audio
from usvnet.api.keywords import Labels, given, takes_settings
from usvnet.audio.files import copies_among
from usvnet.errors import UsageError
from usvnet.reporting.step_results import Step, read_step
from usvnet.settings import EvaluationSettings
from usvnet.store import steps
from usvnet.store.run_store import RunStore

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    from usvnet.api.review import Review
    from usvnet.corrections.editor import Editor
    from usvnet.self_check.results import CheckResult

log = logging.getLogger("usvnet")


class Run:
    """The results in one run folder, from `usvnet.detect` or `usvnet.open_run`.

    Tables are read when first used, and include the corrections that had been made in `usvnet serve` by then.
    Times are in seconds from the start of each recording, and other columns name their unit.

    Args:
        path: The run folder, which the attribute `path` keeps.
        audio: The folder of its recordings, needed only if they moved apart from the run.

    Example:
        >>> run = usvnet.Run("results")
        >>> run.calls.groupby("file").duration_ms.mean()
        file
        control-1.wav  ...
    """

    def __init__(self, path: AnyPath, audio: AnyPath | None = None) -> None:
        self._store = RunStore(path, audio)
        self.path = self._store.path
        self._editor: Editor | None = None

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting that the run was made with.

        Example:
            >>> usvnet.open_run("results").settings["preset"]
            'mouse'
        """
        return self._store.settings

    @property
    def files(self) -> "pd.DataFrame":
        """One row per recording, those that failed included.

        Example:
            >>> usvnet.open_run("results").files[["file", "status", "sample_rate_hz"]].head(1)
                        file status  sample_rate_hz
            0  control-1.wav     ok          192000
        """
        return self._store.files

    @property
    def calls(self) -> "pd.DataFrame":
        """One row per call, with its traits.

        Example:
            >>> calls = usvnet.open_run("results").calls
            >>> calls.loc[calls.duration_ms > 10, ["file", "start_s", "mean_freq_hz", "shape"]].head(1)
                        file  start_s  mean_freq_hz  shape
            0  control-1.wav  ...
        """
        return self._store.calls

    @property
    def bursts(self) -> "pd.DataFrame":
        """One row per burst of calls.

        Example:
            >>> list(usvnet.open_run("results").bursts.columns)
            ['burst_id', 'file', 'start_s', 'end_s', 'n_calls', ...]
        """
        return self._store.bursts

    @property
    def contours(self) -> "pd.DataFrame":
        """One row per point of a call's fundamental.

        Example:
            >>> list(usvnet.open_run("results").contours.columns)
            ['call_id', 'time_s', 'freq_hz', 'power_db', 'width_hz', 'harmonic_freq_hz', 'harmonic_power_db']
        """
        return self._store.contours

    @property
    def masks(self) -> "pd.DataFrame":
        """One row per run of adjacent spectrogram bins that belong to a call in one frame.

        Example:
            >>> list(usvnet.open_run("results").masks.columns)
            ['call_id', 'time_s', 'low_freq_hz', 'high_freq_hz', 'harmonic']
        """
        return self._store.masks

    @property
    def clusters(self) -> "pd.DataFrame":
        """One row per call, from `usvnet.cluster`. Cluster -1 means unassigned.

        Example:
            >>> run = usvnet.open_run("results")
            >>> run.calls.merge(run.clusters, on="call_id").groupby("cluster").duration_ms.median()
            cluster
            ...
            Name: duration_ms, dtype: float64
        """
        return steps.read_step_table(self._store, steps.CLUSTERS)

    @property
    def types(self) -> "pd.DataFrame":
        """One row per call: its label if it has one, however lately given, and else its type from `usvnet.classify`.

        The columns are `call_id, type, probability, is_unsure, source, predicted_type, predicted_probability`.

        Example:
            >>> run = usvnet.open_run("mouse")
            >>> _ = usvnet.classify(run, gallery=False)
            >>> len(run.types) == len(run.calls)
            True
        """
        from usvnet.store.call_types import read_types

        self._store.refresh()
        if (table := read_types(self._store)) is None:
            raise UsageError(f"{self.path}: has no types.csv and no labels. Run `usvnet classify` first.")
        return table

    @property
    def locations(self) -> "pd.DataFrame":
        """One row per call, from `usvnet.locate`.

        Example:
            >>> list(usvnet.open_run("array").locations.caller)
            ['left', 'right']
        """
        return steps.read_step_table(self._store, steps.LOCATIONS)

    @property
    def contexts(self) -> "pd.DataFrame":
        """One row per call and event that it overlaps, from `usvnet.link`.

        Example:
            >>> sorted(set(usvnet.open_run("mouse").contexts.event))
            ['contact', 'follow', 'rest']
        """
        return steps.read_step_table(self._store, steps.CONTEXTS)

    @property
    def check_result(self) -> "CheckResult | None":
        """What `usvnet.check` found, or None if the run has not been checked.

        Example:
            >>> usvnet.open_run("array").check_result is None
            True
        """
        from usvnet.self_check.results import read_check_result

        return read_check_result(self._store)

    def step(self, name: str) -> Step | None:
        """What a later step has added to the run, and whether it is outdated.

        Args:
            name: `check`, `classify`, `sequences`, `cluster`, `locate`, `link` or `attribute`.

        Returns:
            None if the step has not been run.

        Example:
            >>> run = usvnet.open_run("results")
            >>> run.step("cluster").outdated, run.step("locate")
            (None, None)
        """
        return read_step(self._store, name)

    @property
    def version(self) -> str:
        """A text that changes whenever `detect` or `import_calls` writes the run again.

        Example:
            >>> usvnet.open_run("results").version == usvnet.open_run("results").version
            True
        """
        return str(self._store.detected.stamp)

    @property
    def mask_cell(self) -> tuple[float, float]:
        """The seconds and the hertz that one pixel of `masks` covers.

        Example:
            >>> usvnet.open_run("results").mask_cell
            (0.001, 500)
        """
        from usvnet.reporting.spectrogram_plot import mask_cell

        return mask_cell(self._store)

    @property
    def recording_paths(self) -> dict[str, Path | None]:
        """For each recording that was analysed, where it seems to be now, or None. `audio` makes sure.

        Example:
            >>> usvnet.open_run("results").recording_paths["mutant-1.wav"].name
            'mutant-1.wav'
        """
        return {file: next(iter(self._store.detected.places(file)), None) for file in self._store.manifest["audio"]}

    @property
    def changed_recordings(self) -> list[str]:
        """Recordings whose file holds other audio than was analysed.

        To be quick, it reads at most 500 MB, so it can miss a file that was rewritten at the same size.

        Example:
            >>> usvnet.open_run("results").changed_recordings
            []
        """
        return self._store.detected.changed_files()

    @property
    def copies(self) -> dict[str, str]:
        """Recordings that hold the very same audio as another, each with the first of that content.

        Example:
            >>> usvnet.open_run("results").copies
            {}
        """
        return copies_among({file: self._store.content_sha256(file) for file in self._store.manifest["audio"]})

    def audio(self, file: str) -> Audio:
        """Open a recording, wherever it has moved with the run.

        Args:
            file: A name from `files`.

        Returns:
            The recording, on the same time axis as its calls.

        Raises:
            InputError: It is gone, or is not the file that was analysed.

        Example:
            >>> run = usvnet.open_run("results")
            >>> call = run.calls.iloc[0]
            >>> run.audio(call.file).read(call.start_s, call.end_s, channel=call.channel).ndim
            1
        """
        if file not in self._store.manifest["audio"]:
            raise UsageError(f"This run has no results for {file}.")
        return Audio(self._store.recording(file))

    def review(self, *, noise_labels: Labels = (), call_labels: Labels = ()) -> "Review":
        """Start correcting the calls, or go on with that. It reads all of them, once.

        Args:
            noise_labels: Labels that reject a call, besides `noise` and those that the run was imported with.
            call_labels: Labels that do not, whatever they sound like.

        Returns:
            The calls as corrected so far, with the actions that correct them.

        Example:
            >>> review = usvnet.open_run("reviewed").review(noise_labels=["paw"])
            >>> review.relabel(review.select()[-1:], "paw").description
            'Rejected the call at ... s as "paw"'
        """
        from usvnet.api.review import Review
        from usvnet.corrections.editor import Editor

        self._editor = self._editor or Editor(self._store)
        return Review(self._editor, noise_labels, call_labels)

    def reopened(self) -> "Run":
        """The run as it is now, with the newest corrections. After `review`, nothing need be read again for it.

        Returns:
            Another `Run`. This one stays as it is.

        Example:
            >>> run = usvnet.open_run("reviewed")
            >>> n_calls, review = len(run.calls), usvnet.open_run("reviewed").review()
            >>> _ = review.reject(review.select()[-1:])
            >>> n_calls - len(run.calls), n_calls - len(run.reopened().calls)
            (0, 1)
        """
        run = copy(self)
        run._store = RunStore.at(self._editor.now()) if self._editor else self._store.reopened()
        return run

    def embeddings(
        self, *, checkpoint: AnyPath | None = None, device: str = "auto", progress: bool = True
    ) -> "NDArray":
        """One row of numbers per row of `calls`, close for calls that look alike. Computed once, then kept in the run.

        Args:
            checkpoint: Weights from `usvnet train embedding`; by default the shipped ones.
            device: `auto`, `cpu`, `cuda` or `mps`.
            progress: Show progress on standard error.

        Returns:
            An array of shape `[calls, dimensions]`.

        Example:
            >>> run = usvnet.open_run("mouse")
            >>> len(run.embeddings()) == len(run.calls)
            True
        """
        from usvnet.repertoire.embedding import default_encoder, embed_run

        return embed_run(self._store, as_path(checkpoint) or default_encoder([self._store]), device, progress)

    @takes_settings
    def evaluate(
        self,
        labels: AnyPath,
        *,
        per_file: bool = False,
        from_s: float | None = None,
        to_s: float | None = None,
        whole: bool | None = None,
        label_column: str | None = None,
        recording_column: str | None = None,
        channel_column: str | None = None,
        noise_labels: Labels | None = None,
        call_labels: Labels | None = None,
    ) -> "pd.DataFrame":
        """Score the calls against a label file, or a folder of them named after the recordings.

        A start or an end without labels is not scored if it lasts over 2 s, and over twice the longest gap between
        labels. Noise labels count for this, and with fewer than three labels all is scored. A gap in the middle is
        always scored. A call is in a stretch if its middle is, or if it overlaps a label that is. A run of one channel
        is scored against that channel's labels.

        Args:
            labels: The file or folder.
            per_file: Score each recording apart.
            from_s, to_s: The stretch that was labelled. By default a long unlabelled start or end is not scored.
            whole: The recordings were labelled from start to end (default: False).
            label_column, recording_column, channel_column, noise_labels, call_labels: As in `import_calls`.

        Returns:
            Precision, recall, F1, edge errors and `scored_s` for each matching `rule`: pooled, or for each `file`.

        Example:
            >>> scores = usvnet.open_run("mouse").evaluate("mouse.csv", whole=True)
            >>> scores[["rule", "precision", "recall"]].head(1)
                rule  precision  recall
            0  40 ms  ...
        """
        from usvnet.reporting.evaluation import evaluate_run

        self._store.refresh()
        return evaluate_run(self._store, Path(labels), per_file, given(locals(), EvaluationSettings))

    def export(self, format: str, out: AnyPath, *, overwrite: bool = False) -> list[Path]:
        """Write the calls for another program, as `usvnet.export` does.

        Args:
            format: `raven`, `audacity`, `lmt`, `csv`, `excel`, `parquet`, or `clips` for a WAV file of each call.
            out: A folder, or a file if one is enough.
            overwrite: Replace files that are already there.

        Returns:
            The files written.

        Example:
            >>> [path.name for path in usvnet.open_run("mouse").export("raven", "exported")]
            ['mouse.Table.1.selections.txt']
        """
        return export(self, format, out, overwrite=overwrite)

    def plot(self, file: str | None = None, *, start_s: float | None = None, end_s: float | None = None) -> "Figure":
        """Draw a spectrogram, plain and with masks and contours.

        Args:
            file: A name from `files`; by default the first.
            start_s, end_s: The time to show; by default, that of the first calls.

        Returns:
            A Matplotlib figure.

        Example:
            >>> figure = usvnet.open_run("results").plot("mutant-1.wav", start_s=0, end_s=0.5)
            >>> figure.savefig("spectrogram.png")
        """
        from usvnet.reporting.spectrogram_plot import plot_run

        return plot_run(self._store, file, start_s, end_s)

    def report(self, out: AnyPath | None = None, *, title: str | None = None, progress: bool = True) -> Path:
        """Write the results as one self-contained HTML file, to send to a colleague.

        Args:
            out: The file; by default report.html in the run.
            title: By default the name of the run's folder.
            progress: Show progress on standard error.

        Returns:
            The file's path.

        Example:
            >>> usvnet.open_run("array").report().name
            'report.html'
        """
        from usvnet.reporting.document import write_report

        self._store.refresh()
        return write_report(self._store, as_path(out), progress, title)


Runs = Run | AnyPath | Sequence[Run | AnyPath]


def store_of(run: Run | AnyPath) -> RunStore:
    """What the internal packages take, from what a user gave."""
    return run._store if isinstance(run, Run) else RunStore(run)


def stores_of(runs: Runs) -> list[RunStore]:
    """Each run once, however often and by whatever path it is given."""
    distinct: dict[Path, RunStore] = {}
    for run in map(store_of, [runs] if isinstance(runs, Run | str | PathLike) else runs):
        if run.folder.resolve() in distinct:
            log.warning(f"{run.path}: given more than once. Its calls count once.")
        distinct.setdefault(run.folder.resolve(), run)
    if not distinct:
        raise UsageError("No run was given. Name at least one run folder.")
    return list(distinct.values())


def current_stores(runs: Runs) -> list[RunStore]:
    """As `stores_of`, with the corrections made since the runs were opened."""
    stores = stores_of(runs)
    for store in stores:
        store.refresh()
    return stores


def export(runs: Runs, format: str, out: AnyPath, *, overwrite: bool = False) -> list[Path]:
    """Write the calls of one run or several for another program, with the newest corrections.

    In `csv`, `excel` and `parquet`, each call also has its `type`, `cluster`, `caller` and `behaviour`, if those steps
    were run. A step whose results are outdated is left out, with a warning. The workbook explains every column.

    - `raven` and `audacity` name calls by their labels in a recording that has any, and otherwise by their shapes. A
      call's box is the imported one, else its contour's range, else 0 to 150 kHz.
    - In `lmt`, a trait that could not be measured is `NaN`. Missing counts and `nb pt Harmonics` are 0, and
      `isInBadRepeat` is false.
    - `raven`, `audacity`, `lmt` and `excel` keep every digit of the times. If you import a table again, `type` stands
      in for missing labels.
    - `excel` holds up to 1,048,575 calls. Text that looks like a formula stays text, and control characters are
      replaced.

    Args:
        runs: A run or its folder, or several. Their tables are then stacked, and the first column names the `run`.
        format: `csv`, `excel` or `parquet`; `raven`, `audacity` or `lmt` for a file of each recording; or `clips` for a
            WAV file of each call. In the last four, several runs get a folder each.
        out: A folder, or a file if one is enough.
        overwrite: Replace files that are already there.

    Returns:
        The files written.

    Example:
        >>> [path.name for path in usvnet.export(["results", "mouse"], "csv", "both_runs")]
        ['calls.csv', 'bursts.csv', 'files.csv']
    """
    from usvnet.reporting.exports import export_runs

    stores = stores_of(runs)
    for store in stores:
        store.refresh()
    return export_runs(stores, format, Path(out), overwrite)
