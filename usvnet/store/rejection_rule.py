"""Limits on the score, frequency and duration of calls. They are stored with each call that they rejected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags

# For each limit: its column, and its words with a place for the number, which is divided by the last entry.
_LIMITS = {
    "score_under": ("score", "a score under {}", 1),
    "freq_under_hz": ("mean_freq_hz", "a mean frequency under {} kHz", 1000),
    "freq_over_hz": ("mean_freq_hz", "a mean frequency over {} kHz", 1000),
    "duration_under_ms": ("duration_ms", "a duration under {} ms", 1),
    "duration_over_ms": ("duration_ms", "a duration over {} ms", 1),
}
RULE_COLUMNS = tuple(dict.fromkeys(column for column, *_ in _LIMITS.values()))


@dataclass(frozen=True)
class RejectionRule:
    """A call that breaks any one limit is rejected. One that lacks the value breaks none."""

    score_under: float | None = None
    freq_under_hz: float | None = None
    freq_over_hz: float | None = None
    duration_under_ms: float | None = None
    duration_over_ms: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit for name, limit in vars(self).items() if limit is not None}

    def __str__(self) -> str:
        limits = ((_LIMITS[name], limit) for name, limit in self.limits.items())
        return " or ".join(words.format(f"{limit / unit:.12g}") for (_, words, unit), limit in limits)

    def is_broken_by(self, calls: pd.DataFrame) -> Flags:
        is_broken = np.zeros(len(calls), bool)
        for name, limit in self.limits.items():
            values = calls[_LIMITS[name][0]].to_numpy(float)
            is_broken |= values < limit if "_under" in name else values > limit
        return is_broken
