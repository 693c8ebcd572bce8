"""Where a corrected call lies, and whether that makes sense."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from usvnet.detectors.base import LONGEST_HELD_S
from usvnet.errors import UsageError
from usvnet.store.applying import ADDED, EDITED
from usvnet.store.journal import Patches

SHORTEST_S = 0.001
_TIME_DECIMALS = 7
# A box in kilohertz by mistake.
LOWEST_TOP_HZ = 1000


def finite_number(value: object, meaning: str) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise UsageError(f"{meaning} must be a number, not {value!r}.")
    return float(value)


def _outermost(edges: list[float | None], pick: np.ufunc) -> float | None:
    """Of the calls' boxes, if each has one."""
    return None if pd.isna(edges).any() else float(pick.reduce(np.array(edges)))


@dataclass(frozen=True)
class CallBox:
    """A call to be measured. Its box is what a person drew.

    Attributes:
        room_hz: Keeps its contour off another animal's call.
        sources: The detector's calls that it came from.
    """

    file: str
    start_s: float
    end_s: float
    low_freq_hz: float | None = None
    high_freq_hz: float | None = None
    channel: int | None = None
    score: float = math.nan
    label: str = ""
    origin: str = ADDED
    room_hz: tuple[float, float] = (math.nan, math.nan)
    sources: tuple[str, ...] = ()

    @classmethod
    def replacing(cls, parents: pd.DataFrame, patches: Patches, calls: pd.DataFrame, span: tuple[float, float]) -> Self:
        """A call over `span` that takes after some of a recording's `calls`."""
        own = [
            patches.get(call["call_id"], {}).get("measured", {"row": call, "sources": [call["call_id"]]})
            for call in parents.to_dict("records")
        ]
        labels = set(parents.label) - {""}
        channel = int(parents.channel.iloc[parents.n_points.argmax()])
        others = calls[(calls.start_s < span[1]) & (calls.end_s > span[0]) & (calls.channel == channel)]
        # Only a call that already sounded with these is another voice; one that the new edge reaches is not.
        others = others[(others.start_s < parents.end_s.max()) & (others.end_s > parents.start_s.min())]
        low_hz, high_hz = parents.min_freq_hz.min(), parents.max_freq_hz.max()
        under_hz = others.max_freq_hz[others.max_freq_hz < low_hz].max()
        over_hz = others.min_freq_hz[others.min_freq_hz > high_hz].min()
        return cls(
            parents.file.iloc[0],
            *span,
            _outermost([one["row"].get("low_freq_hz") for one in own], np.minimum),
            _outermost([one["row"].get("high_freq_hz") for one in own], np.maximum),
            channel,
            float(parents.score.max()),
            labels.pop() if len(labels) == 1 else "",
            ADDED if all(one.get("origin") == ADDED for one in own) else EDITED,
            ((under_hz + low_hz) / 2, (over_hz + high_hz) / 2),
            tuple(sorted({source for one in own for source in one["sources"]})),
        )

    @property
    def band_hz(self) -> tuple[float, float]:
        """Where to trace the contour. NaN sets no limit."""
        low_hz, high_hz = self.low_freq_hz, self.high_freq_hz
        return self.room_hz[0] if low_hz is None else low_hz, self.room_hz[1] if high_hz is None else high_hz

    def checked(self, recording: pd.Series) -> Self:
        """Cut to fit the recording, which is its row of files.csv."""
        if self.end_s <= self.start_s:
            raise UsageError("A call must end after it starts.")
        if self.end_s <= 0 or self.start_s >= recording.duration_s:
            raise UsageError(f"That lies outside {self.file}, which lasts {recording.duration_s:g} s.")
        start_s, end_s = max(self.start_s, 0.0), min(self.end_s, float(recording.duration_s))
        if round(end_s - start_s, _TIME_DECIMALS) < SHORTEST_S:
            raise UsageError(f"A call must last at least {1000 * SHORTEST_S:g} ms.")
        if end_s - start_s > LONGEST_HELD_S:
            raise UsageError(f"A call may last at most {LONGEST_HELD_S} s.")
        if self.channel is not None and self.channel not in range(1, recording.channels + 1):
            raise UsageError(f"{self.file} has {recording.channels} channel(s), counted from 1; not {self.channel}.")
        return replace(self, start_s=start_s, end_s=end_s)


def frequency_band(low_freq_hz: object, high_freq_hz: object, recording: pd.Series) -> tuple[float, float]:
    """A box's bottom and top, cut to fit the recording. None sets no limit."""
    highest_hz = recording.sample_rate_hz / 2
    low_hz = 0.0 if low_freq_hz is None else max(finite_number(low_freq_hz, "The lower frequency"), 0.0)
    high_hz = highest_hz if high_freq_hz is None else finite_number(high_freq_hz, "The upper frequency")
    if low_hz >= highest_hz:
        raise UsageError(f"This recording holds nothing above {highest_hz / 1000:g} kHz.")
    if high_hz <= low_hz or high_hz < LOWEST_TOP_HZ:
        raise UsageError("Give the frequencies in hertz, the lower one first.")
    return round(low_hz, 1), round(float(min(high_hz, highest_hz)), 1)
