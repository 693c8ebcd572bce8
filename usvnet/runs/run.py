"""Reading a run folder."""

import csv
import logging
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyarrow import csv as arrow_csv

from usvnet.audio import Recording, fingerprint, open_recording
from usvnet.errors import InputError, UsageError
from usvnet.replacing import restore
from usvnet.runs import folder as layout
from usvnet.runs import steps

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    from usvnet.runs.corrections.corrected import Corrected

log = logging.getLogger("usvnet")

AnyPath = str | PathLike[str]

_TEXT_COLUMNS = {"call_id", "burst_id", "file", "status", "error", "warnings", "start_time", "shape", "label"}
_KEY_COLUMNS = {
    layout.FILES: {"file", "status"},
    layout.CALLS: {"call_id", "file", "start_s", "end_s"},
    layout.BURSTS: {"burst_id", "file", "start_s", "end_s"},
}


def _column_type(name: str) -> pa.DataType | None:
    if name in _TEXT_COLUMNS:
        return pa.string()
    if name.startswith(("is_", "has_")):
        return pa.bool_()
    if name.startswith("n_") or name in ("channel", "channels", "sample_rate_hz"):
        return pa.int64()
    return pa.float64() if name.endswith(("_s", "_ms", "_hz", "_db", "_index", "_power", "score", "duty")) else None


class Run:
    """The results in one run folder, from `usvnet.detect` or `usvnet.open_run`.

    Tables are read when first used, and include the corrections that had been made in `usvnet serve` by then.
    """

    def __init__(self, path: AnyPath, audio: AnyPath | None = None) -> None:
        self.path = Path(path)
        self._folder = self.path.absolute()
        self._audio = Path(audio).absolute() if audio else None
        restore(self._folder)
        self._stamp = layout.stamp(self._folder, layout.MANIFEST)
        manifest = layout.read_manifest(self._folder)
        if manifest is None and (self.path / layout.RESUME).is_dir():
            raise InputError(f"{self.path}: this run is not finished. Repeat the command that began it to resume.")
        if manifest is None:
            raise UsageError(f"{self.path}: not a usvnet run (it has no run.json). Give the folder that -o named.")
        self._manifest = manifest
        self._edited_tables: set[str] = set()

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting that the run was made with."""
        return dict(self._manifest["settings"])

    @cached_property
    def files(self) -> "pd.DataFrame":
        """One row per recording, those that failed included."""
        return self._corrected.files.copy() if self._corrected else self._read_csv(layout.FILES)

    @cached_property
    def calls(self) -> "pd.DataFrame":
        """One row per call, with its traits."""
        return self._corrected.tables().kept_calls if self._corrected else self._read_csv(layout.CALLS)

    @cached_property
    def bursts(self) -> "pd.DataFrame":
        """One row per burst of calls."""
        return self._corrected.tables().bursts if self._corrected else self._read_csv(layout.BURSTS)

    @cached_property
    def contours(self) -> "pd.DataFrame":
        """One row per point of a call's fundamental."""
        return self._read_parquet(layout.CONTOURS)

    @cached_property
    def masks(self) -> "pd.DataFrame":
        """One row per run of adjacent spectrogram bins that belong to a call in one frame."""
        return self._read_parquet(layout.MASKS)

    @property
    def clusters(self) -> "pd.DataFrame":
        """One row per call, from `usvnet.cluster`."""
        return steps.read_step_table(self, steps.CLUSTERS)

    @property
    def locations(self) -> "pd.DataFrame":
        """One row per call, from `usvnet.locate`."""
        return steps.read_step_table(self, steps.LOCATIONS)

    @property
    def contexts(self) -> "pd.DataFrame":
        """One row per call and event that it overlaps, from `usvnet.link`."""
        return steps.read_step_table(self, steps.CONTEXTS)

    def embeddings(
        self, *, checkpoint: AnyPath | None = None, device: str = "auto", progress: bool = True
    ) -> "NDArray":
        """One row of numbers per row of `calls`, close for calls that look alike. Computed once, then kept in the run.

        Args:
            checkpoint: Weights from `usvnet train embedding`; by default the shipped ones.
            device: `auto`, `cpu`, `cuda` or `mps`.
            progress: Show progress on standard error.
        """
        from usvnet.repertoire.embedding import embed_run

        return embed_run(self, Path(checkpoint) if checkpoint else None, device, progress)

    def evaluate(self, labels: AnyPath, *, per_file: bool = False, **settings: Any) -> "pd.DataFrame":
        """Score the calls against a label file, or a folder of them named after the recordings.

        Args:
            labels: The file or folder.
            per_file: Score each recording apart.
            **settings: `from_s` and `to_s`, or `whole=True`, say what was labelled; by default a long unlabelled start
                or end is not scored. `label_column`, `noise_labels` and the like are as in `import_calls`.

        Returns:
            Precision, recall, F1, edge errors and `scored_s` for each matching `rule`: pooled, or for each `file`.
        """
        from usvnet.runs.evaluation import evaluate_run

        self._forget_old_corrections()
        return evaluate_run(self, Path(labels), per_file, settings)

    def export(self, format: str, out: AnyPath, *, overwrite: bool = False) -> list[Path]:
        """Write the calls as raven, audacity, lmt, csv, excel, parquet or clips, and return the files written."""
        from usvnet.runs.exporting import export_run

        self._forget_old_corrections()
        return export_run(self, format, Path(out), overwrite)

    def plot(self, file: str | None = None, *, start_s: float | None = None, end_s: float | None = None) -> "Figure":
        """Draw a spectrogram, plain and with masks and contours. By default, the first calls of the first file."""
        from usvnet.runs.plotting import plot_run

        return plot_run(self, file, start_s, end_s)

    def report(self, out: AnyPath | None = None, *, progress: bool = True) -> Path:
        """Write the results as one self-contained HTML file, by default report.html in the run, and return its path."""
        from usvnet.reporting.document import write_report

        self._forget_old_corrections()
        return write_report(self, Path(out) if out else None, progress)

    @cached_property
    def _review(self) -> "Corrected | None":
        """The corrections as they stood when first needed, so that all tables agree however long a step takes."""
        if not (self._folder / layout.CORRECTIONS).exists():
            if (self._folder / layout.CORRECTIONS_NOTICE).exists():
                log.warning(f"{self.path}: was reviewed, but {layout.CORRECTIONS} is gone. The calls are uncorrected.")
            return None
        from usvnet.runs.corrections.corrected import read_corrected

        return read_corrected(self)

    @property
    def _corrected(self) -> "Corrected | None":
        """None unless some correction is in force."""
        return self._review if self._review and self._review.patches_of_file else None

    def _forget_old_corrections(self) -> None:
        if "_review" not in vars(self):
            return
        if self._review.is_old if self._review else (self._folder / layout.CORRECTIONS).exists():
            for name in ("_review", "files", "calls", "bursts", "contours", "masks"):
                vars(self).pop(name, None)

    def _places(self, file: str) -> list[Path]:
        """The files that may be a recording, the likeliest first."""
        source = self._manifest["audio"][file]
        places = [self._audio / file, self._audio] if self._audio else []
        places += [self._folder / source["relative_path"]] if source["relative_path"] else []
        return [place for place in (*places, Path(source["path"])) if place.is_file()]

    def _recording(self, file: str) -> Recording:
        """Open a recording, wherever it has been moved with the run, after checking that it is the one analysed."""
        source = self._manifest["audio"][file]
        places = self._places(file)
        for place in places:
            status = place.stat()
            is_untouched = status.st_mtime_ns == source["modified_ns"]
            if status.st_size == source["size_bytes"] and (is_untouched or fingerprint(place) == source["sha256"]):
                return open_recording(place, time_expansion=self.settings["time_expansion"])
        cause = f"{places[0]} is not the file that was analysed" if places else f"it is no longer at {source['path']}"
        raise InputError(f"{file}: {cause}. Give the folder that holds the recordings with --audio.")

    def _table_path(self, name: str) -> Path:
        # Otherwise one Run could hold calls from before an update and contours from after it.
        if layout.stamp(self._folder, layout.MANIFEST) != self._stamp:
            now = layout.read_manifest(self._folder)
            if now is None or now["table_sha256"] != self._manifest["table_sha256"]:
                raise InputError(f"{self.path}: changed or moved since it was opened. Open it again.")
        return layout.current_file(self._folder, name)

    def _damaged(self, name: str, cause: object) -> InputError:
        return InputError(
            f"{self.path / name}: missing, damaged or saved by another program ({cause}). Move it out of the run, and "
            "repeat the command that made the run to write it again."
        )

    def _read_csv(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        path = self._table_path(name)
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                names = next(csv.reader(file), [])
            if missing := _KEY_COLUMNS[name] - set(names):
                raise ValueError(f"it has no column {min(missing)}")
            types = {column: kind for column in names if (kind := _column_type(column))}
            table = arrow_csv.read_csv(
                path,
                parse_options=arrow_csv.ParseOptions(newlines_in_values=True),
                convert_options=arrow_csv.ConvertOptions(column_types=types),
            )
        except (OSError, ValueError, csv.Error) as error:
            raise self._damaged(name, error) from error
        if fingerprint(path) != self._manifest["table_sha256"][name]:
            self._edited_tables.add(name)
            log.warning(f"{self.path / name} has been edited, so the run's other tables may no longer agree with it.")
        # A recording that failed has no counts.
        return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if name == layout.FILES else None)

    def _read_parquet(self, name: str, call_ids: list[str] | None = None) -> "pd.DataFrame":
        from pyarrow import compute, parquet

        wanted = None if call_ids is None else compute.field("call_id").isin(pa.array(call_ids, pa.string()))
        try:
            points = parquet.read_table(self._table_path(name), filters=wanted).to_pandas()
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from error
        return self._corrected.kept_points(points, name, call_ids) if self._corrected else points
