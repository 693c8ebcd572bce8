"""The few seconds of a recording that are checked, and the calls in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from usvnet._util.arrays import Doubles, Flags, Floats, Indices
from usvnet._util.spans import Spans
from usvnet.detections import Detections
from usvnet.measure.spectra import WINDOW_S

EXCERPT_S = 5.0
N_SPREAD, N_AT_CALLS = 4, 2
_SILENCE = 1e-20
# Low, so that a bout of long calls at one pitch is not taken for noise.
_FLOOR_QUANTILE = 0.2
_LINE_BINS, _CLIP_S = 41, 1


@dataclass(frozen=True)
class TracedCall:
    """A call's edges and contour. Only a call of the run has a `call_id`."""

    start_s: float
    end_s: float
    time_s: Doubles
    freq_hz: Doubles
    call_id: str = ""

    def moved(self, by_s: float) -> Self:
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s, time_s=self.time_s + by_s)

    def between(self, start_s: float, end_s: float) -> Self:
        """The part within a stretch, timed from its start."""
        inside = (self.time_s >= start_s) & (self.time_s <= end_s)
        part = replace(self, start_s=max(self.start_s, start_s), end_s=min(self.end_s, end_s))
        return replace(part, time_s=self.time_s[inside], freq_hz=self.freq_hz[inside]).moved(-start_s)

    @property
    def pitch_hz(self) -> float:
        return float(np.median(self.freq_hz)) if len(self.freq_hz) else np.nan


# From samples and their rate to the calls that one method finds in them.
CallFinder = Callable[[Floats, int], list[TracedCall]]


def traces_of(found: Detections) -> list[TracedCall]:
    points = (slice(*bounds) for bounds in pairwise(found.contours.offsets))
    return [
        TracedCall(
            float(start_s), float(end_s), found.contours["time_s"][own], found.contours["freq_hz"][own].astype(float)
        )
        for start_s, end_s, own in zip(found.calls["start_s"], found.calls["end_s"], points, strict=True)
    ]


def edges_s(traces: Sequence[TracedCall]) -> Doubles:
    """Rows of start and end."""
    return np.array([(trace.start_s, trace.end_s) for trace in traces]).reshape(-1, 2)


def covered(traces: Sequence[TracedCall], margin_s: float = 0) -> Spans:
    starts_s, ends_s = edges_s(traces).T
    return Spans.union(starts_s - margin_s, ends_s + margin_s)


def choose_excerpts(duration_s: float, call_times_s: Doubles) -> list[tuple[float, float]]:
    """All of a short recording. Of a long one, some spread evenly, and then some around its calls. None overlap."""
    n_parts = max(round(duration_s / EXCERPT_S), 1)
    parts = list(range(n_parts))
    if n_parts > N_SPREAD + N_AT_CALLS:
        parts = [int((index + 0.5) * n_parts / N_SPREAD) for index in range(N_SPREAD)]
        of_calls = np.sort((call_times_s * n_parts / duration_s).astype(int).clip(0, n_parts - 1))
        for index in range(N_AT_CALLS):
            if len(left := of_calls[~np.isin(of_calls, parts)]):
                parts.append(int(left[int((index + 0.5) * len(left) / N_AT_CALLS)]))
    return [(part * duration_s / n_parts, (part + 1) * duration_s / n_parts) for part in parts]


def _without_lines(floor: Floats) -> Floats:
    return ndimage.median_filter(floor, _LINE_BINS, mode="nearest")


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A stretch of one channel, which begins `offset_s` into its recording. All other times count from there.

    Attributes:
        calls: The run's calls that touch it, on this channel. `other_channels` holds the rest.
    """

    samples: Floats
    sample_rate_hz: int
    offset_s: float
    calls: list[TracedCall]
    other_channels: list[TracedCall]

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz

    @property
    def _hop(self) -> int:
        return round(WINDOW_S * self.sample_rate_hz / 2)

    @property
    def step_s(self) -> float:
        return self._hop / self.sample_rate_hz

    @property
    def bin_hz(self) -> float:
        return self.sample_rate_hz / (2 * self._hop)

    @cached_property
    def power(self) -> Floats:
        """A spectrogram `[frames, bins]`, in which a sine at full scale reads 1, as in a call's `peak_power_db`."""
        window = signal.windows.hann(2 * self._hop, sym=False).astype(np.float32)
        frames = sliding_window_view(self.samples, len(window))[:: self._hop]
        return np.abs(fft.rfft(frames * (2 * window / window.sum()))) ** 2 + np.float32(_SILENCE)

    @cached_property
    def is_silent(self) -> Flags:
        """The frames of digital silence."""
        return self.power[:, 2:].mean(axis=1) < 100 * _SILENCE

    @cached_property
    def floor(self) -> Floats:
        """Each bin's mean power without calls, with any steady line. In a clip, a line may be the call."""
        sounding = self.power if self.is_silent.all() else self.power[~self.is_silent]
        floor = np.quantile(sounding[::2], _FLOOR_QUANTILE, axis=0) / -np.log1p(-_FLOOR_QUANTILE)
        return _without_lines(floor) if self.duration_s < _CLIP_S else floor

    @cached_property
    def hiss(self) -> Floats:
        return _without_lines(self.floor)

    def frames(self, time_s: Doubles | float) -> Indices:
        return np.clip(np.rint(np.divide(time_s, self.step_s)).astype(np.intp) - 1, 0, len(self.power) - 1)

    def bins(self, freq_hz: Doubles | float) -> Indices:
        return np.clip(np.rint(np.divide(freq_hz, self.bin_hz)).astype(np.intp), 0, self.power.shape[1] - 1)

    def noise_dbfs(self, low_hz: float, high_hz: float) -> float:
        return float(10 * np.log10(np.median(self.floor[self.bins(low_hz) : self.bins(high_hz) + 1])))


# What the run's method finds in an excerpt as it is. That costs a detection, so it is asked only where it matters.
DetectedCalls = Callable[[Excerpt], Sequence[TracedCall]]
