"""What every annotation reader returns, before the rows are chosen and checked."""

import math
from dataclasses import dataclass, field

# A frequency outside these is in another unit than its heading says.
LOWEST_PLAUSIBLE_HZ = 1000
HIGHEST_PLAUSIBLE_HZ = 1_000_000

_NOISE_LABELS = {"noise", "noise_dist", "reject", "rejected"}


@dataclass(frozen=True)
class Mark:
    """One row of an annotation file, in seconds and hertz.

    Attributes:
        place: File and line, for messages.
        accepted: False if the tool's own flag rejects the row.
        recording: The audio file that the row says it belongs to, if it says.
    """

    place: str
    start_s: float
    end_s: float
    low_freq_hz: float = math.nan
    high_freq_hz: float = math.nan
    label: str = ""
    score: float = math.nan
    accepted: bool = True
    recording: str = ""

    @property
    def is_call(self) -> bool:
        """Whether the row is neither rejected nor labelled as noise."""
        return self.accepted and self.label.casefold() not in _NOISE_LABELS


@dataclass(frozen=True)
class MarkedFile:
    """All rows of an annotation file, the name of its format, and what its reader guessed or passed over."""

    format: str
    marks: list[Mark]
    warnings: list[str] = field(default_factory=list)
