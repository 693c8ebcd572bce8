"""Call shapes after Miranda et al., from a detected contour or from a row of frequencies, and manual overrides."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from usvnet._util.ragged import Ragged
from usvnet.errors import InputError, UsageError
from usvnet.measure.settings import MeasureSettings

if TYPE_CHECKING:
    import pandas as pd

SHAPES = ("flat", "upward", "downward", "peak", "u-shaped", "sinusoidal", "short", "frequency-jump", "unknown")
_FLAT, _UPWARD, _DOWNWARD, _PEAK, _U_SHAPED, _SINUSOIDAL, _SHORT, _JUMP, _UNKNOWN = range(len(SHAPES))
_NAMES = np.array(SHAPES, dtype=object)

# The paper's Table 3, with its sinusoidal states merged. A flat step changes no state.
# Rows: flat, upward, downward, peak, u-shaped, sinusoidal.
_AFTER_RISE = (_UPWARD, _UPWARD, _U_SHAPED, _SINUSOIDAL, _U_SHAPED, _SINUSOIDAL)
_AFTER_FALL = (_DOWNWARD, _PEAK, _DOWNWARD, _PEAK, _SINUSOIDAL, _SINUSOIDAL)

_JUMP_MAX_MS = 2.6  # The LMT detector's smoothing spreads a jump over three of its frames.
_JUMP_HOLD_MS = 2.5  # A shorter excursion is a stray contour point.
_MIN_GLIDE_HZ_PER_MS = 250.0  # Too slow to be read from a short flank, yet it adds up over a long dropout.
_SLACK = 1e-6  # In ms or Hz: keeps float error from deciding a value that sits on a cut-off.


def shapes_of_contours(
    contours: Ragged, start_s: NDArray[Any], duration_ms: NDArray[Any], settings: MeasureSettings
) -> NDArray[np.object_]:
    """The shape of each detected call, from `time_s` and `freq_hz` of its contour."""
    time_ms = (contours["time_s"] - np.repeat(start_s, contours.counts)) * 1000
    return _shapes(contours.offsets, time_ms, contours["freq_hz"], duration_ms, settings, settings.shape_min_jump_hz)


def shape_of_steps(
    freqs_hz: Sequence[float] | NDArray[Any], duration_s: float, settings: MeasureSettings | None = None
) -> str:
    """The shape of a call given as one frequency per step, as in a row of an Avisoft table.

    Never `frequency-jump`: between samples 10 ms apart, a jump cannot be told from a sweep.

    Args:
        freqs_hz: One value every `settings.shape_step_ms`. NaN and 0 mean not measured.
        duration_s: The call's duration, which only decides whether it is short.
        settings: The cut-offs.

    Raises:
        InputError: The duration is missing or negative, or the frequencies are not in hertz.
    """
    settings = settings or MeasureSettings()
    freqs = np.asarray(freqs_hz, dtype=np.float64)
    if not 0 <= duration_s < np.inf:
        raise InputError(f"a call lasts {duration_s} s; give each call's duration in seconds")
    steps = np.flatnonzero(~np.isnan(freqs) & (freqs != 0))
    freqs = freqs[steps]
    implausible = (freqs < 1000) | np.isinf(freqs)
    if implausible.any():
        raise InputError(f"a call has a frequency of {freqs[implausible][0]:g} Hz; give frequencies in Hz, not kHz")
    if duration_s * 1000 < settings.shape_short_duration_ms - _SLACK:
        return SHAPES[_SHORT]
    # Every value counts, even one that Avisoft took just after the call's end.
    time_ms = steps * settings.shape_step_ms
    span_ms = max(time_ms.max(initial=0), settings.shape_short_duration_ms)
    return str(_shapes(np.array([0, len(freqs)]), time_ms, freqs, np.array([span_ms]), settings, np.inf)[0])


def override_shapes(calls: "pd.DataFrame", manual: "pd.DataFrame", tolerance_s: float = 0.005) -> "pd.DataFrame":
    """Replace automatic shapes by manual labels, each of which goes to the call that starts nearest to it.

    Args:
        calls: Calls of one recording, with `start_s`, `end_s` and `shape`.
        manual: Labels with `start_s` and `shape` (any text), and optionally `end_s`.
        tolerance_s: How far apart the two starts may be. Of two labels for one call, the nearer wins.

    Returns:
        The calls sorted by start, with `shape_source`: `automatic`, `manual`, or `manual-unmatched` on the row that
        is added for a label that got no call.

    Raises:
        InputError: A label has no start or no shape.
        UsageError: The tolerance is negative.
    """
    import pandas as pd

    if not tolerance_s >= 0:
        raise UsageError(f"the tolerance is {tolerance_s} s; give zero or more")
    label_starts = manual["start_s"].to_numpy(dtype=np.float64, na_value=np.nan)
    blank = (manual["shape"].astype("string").fillna("").str.strip() == "").to_numpy(dtype=bool)
    incomplete = np.flatnonzero(blank | ~np.isfinite(label_starts))
    if len(incomplete):
        raise InputError(f"manual label {incomplete[0] + 1} lacks a start time or a shape; fill it in or remove it")

    calls = calls.sort_values("start_s", kind="stable", ignore_index=True)
    call_starts = calls["start_s"].to_numpy(dtype=np.float64)
    shapes = calls["shape"].to_numpy(dtype=object, copy=True)
    sources = np.full(len(calls), "automatic", dtype=object)
    unmatched = np.ones(len(manual), dtype=bool)
    if len(calls):
        nearest = np.searchsorted((call_starts[:-1] + call_starts[1:]) / 2, label_starts)
        distance_s = np.abs(call_starts[nearest] - label_starts)
        labels = np.argsort(distance_s, kind="stable")
        labels = labels[distance_s[labels] <= tolerance_s + _SLACK / 1000]
        rows, winners = np.unique(nearest[labels], return_index=True)
        shapes[rows] = manual["shape"].to_numpy(dtype=object)[labels[winners]]
        sources[rows] = "manual"
        unmatched[labels[winners]] = False
    calls = calls.assign(shape=shapes, shape_source=sources)
    if not unmatched.any():
        return calls

    added = manual.loc[unmatched, manual.columns.intersection(calls.columns)].assign(shape_source="manual-unmatched")
    # Nullable types, or the empty cells of added rows would turn call numbers into floats.
    whole = calls.select_dtypes(["integer", "bool"]).convert_dtypes().dtypes.to_dict()
    return pd.concat([calls.astype(whole), added]).sort_values("start_s", kind="stable", ignore_index=True)


def _shapes(
    offsets: NDArray[Any],
    time_ms: NDArray[Any],
    freq_hz: NDArray[Any],
    duration_ms: NDArray[Any],
    settings: MeasureSettings,
    min_jump_hz: float,
) -> NDArray[np.object_]:
    time_ms, freq_hz = np.asarray(time_ms, np.float64), np.asarray(freq_hz, np.float64)
    bounds, times, freqs = offsets.tolist(), time_ms.tolist(), freq_hz.tolist()
    jumps = _possible_jumps(offsets, time_ms, freq_hz, min_jump_hz)
    codes = np.empty(len(duration_ms), np.int64)
    for call, own_ms in enumerate(duration_ms.tolist()):
        contour = times[bounds[call] : bounds[call + 1]], freqs[bounds[call] : bounds[call + 1]]
        if own_ms < settings.shape_short_duration_ms - _SLACK:
            codes[call] = _SHORT
        elif len(contour[0]) < 2:
            codes[call] = _UNKNOWN
        elif any(_is_jump(*contour, before, after, min_jump_hz) for before, after in jumps.get(call, ())):
            codes[call] = _JUMP
        else:
            codes[call] = _follow_steps(*contour, own_ms, settings.shape_step_ms, settings.shape_min_change_hz)
    return _NAMES[codes]


def _follow_steps(
    times: list[float], freqs: list[float], duration_ms: float, step_ms: float, min_change_hz: float
) -> int:
    """Run the state table over the contour, interpolated at each whole step from the call's start."""
    n_steps = int((duration_ms + _SLACK) / step_ms)
    state, point, previous = _FLAT, 0, 0.0
    for step in range(n_steps + 1):
        point = bisect_left(times, step * step_ms, point + 1, len(times) - 1) - 1
        share = (step * step_ms - times[point]) / max(times[point + 1] - times[point], _SLACK)
        freq = freqs[point] + max(0.0, min(share, 1.0)) * (freqs[point + 1] - freqs[point])
        if step > 0 and abs(freq - previous) >= min_change_hz - _SLACK:
            state = _AFTER_RISE[state] if freq > previous else _AFTER_FALL[state]
        previous = freq
    return state if n_steps else _UNKNOWN


def _possible_jumps(
    offsets: NDArray[Any], time_ms: NDArray[Any], freq_hz: NDArray[Any], min_jump_hz: float
) -> dict[int, list[tuple[int, int]]]:
    """By call, the pairs of its points that lie far apart in pitch, and within `_JUMP_MAX_MS` or across a dropout."""
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    pairs: dict[int, list[tuple[int, int]]] = {}
    lag, before = 1, np.flatnonzero(owners[1:] == owners[:-1])
    while len(before):
        for point in before[np.abs(freq_hz[before + lag] - freq_hz[before]) >= min_jump_hz].tolist():
            own = point - int(offsets[owners[point]])
            pairs.setdefault(int(owners[point]), []).append((own, own + lag))
        lag += 1
        before = before[before + lag < offsets[owners[before] + 1]]
        before = before[time_ms[before + lag] - time_ms[before] <= _JUMP_MAX_MS]
    return pairs


def _is_jump(times: list[float], freqs: list[float], before: int, after: int, min_jump_hz: float) -> bool:
    """Whether the contour moves much further between two points than its flanks explain."""
    # Doubled, because a trill is about that much faster in mid-swing than on its flanks.
    glide = 2 * max(_flank_speed(times, freqs, before, after), _flank_speed(times, freqs, after, before))
    explained_hz = max(glide, _MIN_GLIDE_HZ_PER_MS) * (times[after] - times[before])
    return abs(freqs[after] - freqs[before]) - explained_hz >= min_jump_hz


def _flank_speed(times: list[float], freqs: list[float], edge: int, other: int) -> float:
    """How fast, in Hz/ms, the contour beyond `edge` moves the way of the step between `edge` and `other`.

    Infinite, which rules a jump out, if the flank ends or falls back halfway within `_JUMP_HOLD_MS`.
    """
    outward = 1 if edge > other else -1
    away = 1.0 if freqs[edge] > freqs[other] else -1.0
    # The longer the step, the more the jitter between two adjacent points would be magnified.
    baseline_ms = min(abs(times[edge] - times[other]) / 3, _JUMP_HOLD_MS) + _SLACK
    speed = 0.0
    point = edge + outward
    while 0 <= point < len(times):
        elapsed_ms, moved_hz = abs(times[point] - times[edge]), away * (freqs[point] - freqs[edge])
        if moved_hz < -abs(freqs[edge] - freqs[other]) / 2:
            break
        speed = max(speed, moved_hz / max(elapsed_ms, baseline_ms))
        if elapsed_ms >= _JUMP_HOLD_MS - _SLACK:
            return speed
        point += outward
    return np.inf
