"""A run as every later step reads it: the detector's output with a person's corrections applied."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from usvnet._util.files import AnyPath
from usvnet.audio import Recording
from usvnet.store import folder as layout
from usvnet.store.detector_output import DetectorOutput

if TYPE_CHECKING:
    import pandas as pd

    from usvnet.store.corrected import CorrectedRun


log = logging.getLogger("usvnet")


class RunStore:
    """A run with its corrections.

    Tables are read when first used. `steps.py` reads and writes what later steps add, and `usvnet.Run` wraps this.

    Attributes:
        detected: The tables without corrections.
        path, folder, audio, manifest: As in `DetectorOutput`.
    """

    def __init__(self, path: AnyPath, audio: AnyPath | None = None) -> None:
        self._take(DetectorOutput(path, audio))

    @classmethod
    def at(cls, revision: "CorrectedRun") -> Self:
        """The run at one revision of its corrections, without reading anything again."""
        run = cls.__new__(cls)
        run._take(revision.detected)
        run.review = revision
        return run

    def _take(self, detected: DetectorOutput) -> None:
        self.detected = detected
        self.path, self.folder = detected.path, detected.folder
        self.audio, self.manifest = detected.audio, detected.manifest

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.manifest["settings"])

    @cached_property
    def files(self) -> "pd.DataFrame":
        return self.corrected.files.copy() if self.corrected else self.detected.read_csv(layout.FILES)

    @cached_property
    def calls(self) -> "pd.DataFrame":
        if self.corrected:
            return self.corrected.tables().kept_calls
        # A review has read them already.
        return self.detected.calls.copy() if self.review else self.detected.read_csv(layout.CALLS)

    @property
    def _has_unread_calls(self) -> bool:
        """Whether some columns of `calls` are to be had more quickly from `review` than the whole table."""
        return "calls" not in vars(self) and self.review is not None

    @property
    def memo(self) -> dict[object, Any]:
        """For what is worked out from `call_columns`. Nothing is kept once a script may have changed `calls`."""
        return self.review.memo if self.review and self._has_unread_calls else {}

    def call_columns(self, names: Sequence[str]) -> "pd.DataFrame":
        """Some columns of `calls`, but not `burst_id`. `label` is empty in a run that has none."""
        if self.review and self._has_unread_calls:
            states = self.review.states
            return states.table(states.kept(states.rows), names)
        return self.calls.reindex(columns=names, fill_value="")

    @cached_property
    def bursts(self) -> "pd.DataFrame":
        return self.corrected.tables().bursts.copy() if self.corrected else self.detected.read_csv(layout.BURSTS)

    @cached_property
    def contours(self) -> "pd.DataFrame":
        return self.points(layout.CONTOURS)

    @cached_property
    def masks(self) -> "pd.DataFrame":
        return self.points(layout.MASKS)

    def points(self, name: str, call_ids: list[str] | None = None) -> "pd.DataFrame":
        """The contours or the masks of some calls, or of all."""
        points = self.detected.read_parquet(name, call_ids)
        return self.corrected.kept_points(points, name, call_ids) if self.corrected else points

    def points_of(self, name: str, call_ids: list[str]) -> "pd.DataFrame":
        """As `points`, for calls that the run is known to have. It is the quicker way to ask again and again."""
        return self.corrected.points(name, call_ids) if self.corrected else self.detected.points(name, call_ids)

    def recording(self, file: str) -> Recording:
        return self.detected.recording(file)

    def content_sha256(self, file: str) -> str:
        """Of a recording that was analysed. Copies of one recording share it."""
        return str(self.manifest["audio"][file]["sha256"])

    def reopened(self) -> "RunStore":
        """The run as it is on the disk now."""
        return RunStore(self.folder, self.audio)

    @cached_property
    def review(self) -> "CorrectedRun | None":
        """The corrections as they stood when first needed, so that all tables agree however long a step takes."""
        if not (self.folder / layout.CORRECTIONS).exists():
            if (self.folder / layout.CORRECTIONS_NOTICE).exists():
                log.warning(f"{self.path}: was reviewed, but {layout.CORRECTIONS} is gone. The calls are uncorrected.")
            return None
        # Imported here, since a run without corrections can do without pandas.
        from usvnet.store.corrected import read_corrected

        return read_corrected(self.detected)

    @property
    def corrected(self) -> "CorrectedRun | None":
        """None unless some correction is in force."""
        return self.review if self.review and self.review.patches_of_file else None

    def refresh(self) -> None:
        """Drop the tables that were read before the latest correction."""
        if "review" not in vars(self):
            return
        if self.review.is_old if self.review else (self.folder / layout.CORRECTIONS).exists():
            for name in ("review", "files", "calls", "bursts", "contours", "masks"):
                vars(self).pop(name, None)
