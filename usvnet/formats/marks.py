"""What every annotation reader returns, before the rows are chosen and checked."""

import math
from dataclasses import dataclass, field

from usvnet.formats.columns import Column

# A frequency outside these is in another unit than its heading says.
LOWEST_PLAUSIBLE_HZ = 1000
HIGHEST_PLAUSIBLE_HZ = 1_000_000


@dataclass(frozen=True)
class Mark:
    """One row of an annotation file, in seconds and hertz.

    Attributes:
        place: File and line, for messages.
        accepted: False if the tool's own flag rejects the row.
        recording: The audio file that the row says it belongs to, if the file's format has a place for it.
        channels: Those that it is marked on, counted from 1. Empty if the row does not say.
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
    channels: frozenset[int] = frozenset()


@dataclass(frozen=True)
class MarkedFile:
    """All rows of an annotation file, the name of its format, and what its reader guessed or passed over.

    Attributes:
        spare_columns: Those that the reader did not use, with one cell for each mark. One may name the recordings.
        name_column: The labels' column if it is headed `name`, which may as well mean the recordings' names.
    """

    format: str
    marks: list[Mark]
    warnings: list[str] = field(default_factory=list)
    spare_columns: list[Column] = field(default_factory=list)
    name_column: Column | None = None
