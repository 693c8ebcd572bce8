"""What every detector returns, so that nothing downstream knows which one ran."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from usvnet.ragged import Columns, Ragged, concat_columns, take_rows


@dataclass(frozen=True)
class Detections:
    """Some calls of one recording. Times are seconds from the start of the file, at the window's centre.

    Attributes:
        calls: `start_s`, `end_s`, `score`, and any column of the detector's own.
        contours: `time_s`, `freq_hz` of the fundamental: at most one point per frame, none in a silent gap.
        masks: `time_s`, `low_freq_hz`, `high_freq_hz`, `harmonic`: runs of adjacent bins in one frame, ends included.
        frame_step_s: Time between frames.
    """

    calls: Columns
    contours: Ragged
    masks: Ragged
    frame_step_s: float

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        return cls(
            concat_columns([part.calls for part in parts]),
            Ragged.concat([part.contours for part in parts]),
            Ragged.concat([part.masks for part in parts]),
            parts[0].frame_step_s,
        )

    def __len__(self) -> int:
        return len(self.contours)

    def take(self, calls: NDArray[Any]) -> Self:
        return type(self)(
            take_rows(self.calls, calls), self.contours.take(calls), self.masks.take(calls), self.frame_step_s
        )
