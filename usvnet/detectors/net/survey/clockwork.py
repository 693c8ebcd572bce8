"""Sounds that repeat exactly, several times within a tile: pulses, beeps and fast sweeps."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from usvnet._util.arrays import Floats, Indices
from usvnet._util.kernels import kernel
from usvnet.detectors.net.layout import N_BINS, N_ROWS, ROW_BINS, bin_freq_hz
from usvnet.detectors.net.survey.machines import Machine, sounds_like_a_call

LONGEST_PERIOD_MS = 800
_SHORTEST_PERIOD_MS, _FEWEST_REPEATS, _SHORTEST_RUN_MS = 8, 6, 2000
_MOST_TRIES = 4
_ENVELOPE_STEP = 2
# An animal's rhythm holds for a breath or two, so the first repeat is not asked.
_ASKED_REPEATS = np.arange(2, 6)
# A few repeats may keep time by chance, so they must keep it better.
_RHYTHM, _CHANCE_RHYTHM, _SHARED_RHYTHM = 0.2, 2.0, 0.3
# The features of hiss stay under this, once averaged over three frames and three bins and taken from several repeats.
_LIT = 1.2
# A repeat may be this much fainter (6 dB), and this share must not be.
_TOLERANCE, _EXACT_SHARE = 1.4, 0.9
_WRONG_PERIOD, _CHANCE_SHARE = 0.618, 0.6
_HEADROOM, _SWEEP_HZ = 0.7, 2000
# A skirt is covered from this power on, as a share of the floor's.
_LOWEST_SKIRT_RATIO = 0.95


@kernel
def _fill_envelopes(features: Floats, sums: Floats, envelopes: Floats) -> None:
    """Half a row is summed at every bin, not at every fourth, since only that uses vector instructions."""
    for step in range(envelopes.shape[1]):
        for k in range(N_BINS):
            sums[0, k] = features[2 * step, k] + features[2 * step + 1, k]
        for k in range(N_BINS):
            sums[1, k] = (sums[0, k] + sums[0, k + 1]) + (sums[0, k + 2] + sums[0, k + 3])
        for row in range(N_ROWS):
            envelopes[row, step] = sums[1, row * ROW_BINS] + sums[1, row * ROW_BINS + 4]


def _autocorrelation(features: Floats, n_lags: int) -> Floats:
    """`[lag, row]`, at steps of the envelopes."""
    envelopes = np.empty((N_ROWS, len(features) // _ENVELOPE_STEP), np.float32)
    _fill_envelopes(features, np.zeros((2, N_BINS + ROW_BINS), np.float32), envelopes)
    # Capped, so that loud calls in the same row do not drown a faint rhythm.
    np.minimum(envelopes, 5 * ROW_BINS, out=envelopes)
    envelopes -= envelopes.mean(axis=1, keepdims=True)
    length = envelopes.shape[1]
    size = fft.next_fast_len(length + n_lags, real=True)
    spectrum = fft.rfft(envelopes, size)
    sums = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :n_lags]
    return np.ascontiguousarray((sums / (sums[:, :1] + 1e-6) * (length / (length - np.arange(n_lags, dtype="f")))).T)


def _rhythm(correlation: Floats, periods_ms: NDArray[np.float64]) -> Floats:
    """`[period, row]`: how much more alike a row is after whole periods than half-way between."""

    repeats = np.array([_ASKED_REPEATS, _ASKED_REPEATS - 0.5])[..., None]
    whole, between = correlation[np.rint(repeats * periods_ms / _ENVELOPE_STEP).astype(int)].mean(axis=1)
    return whole - between


def _around(values: Floats, largest: bool) -> Floats:
    """The maximum or the mean of each three frames by three bins."""
    combine, padded = np.maximum if largest else np.add, np.pad(values, 1, "edge")
    columns = combine(combine(padded[:-2], padded[1:-1]), padded[2:])
    result = combine(combine(columns[:, :-2], columns[:, 1:-1]), columns[:, 2:])
    return result if largest else result / 9


@kernel
def _keep_lowest(levels: Floats, rows: Indices, lowest: Floats, result: Floats) -> None:
    """For each frame, the third lowest of its `rows` of `levels`. A row of -1 is none."""
    for frame in range(len(rows)):
        for k in range(levels.shape[1]):
            lowest[0, k] = lowest[1, k] = result[frame, k] = np.inf
        for row in rows[frame]:
            for k in range(levels.shape[1] if row >= 0 else 0):
                result[frame, k] = min(result[frame, k], max(lowest[1, k], levels[row, k]))
                lowest[1, k] = min(lowest[1, k], max(lowest[0, k], levels[row, k]))
                lowest[0, k] = min(lowest[0, k], levels[row, k])


def _repeated(levels: Floats, period_ms: float) -> Floats:
    """At each pixel, the level that four of the six nearest other repeats reach."""
    frames = np.arange(len(levels))[:, None]
    n_before, n_after = (frames / period_ms).astype(np.int64), (frames[::-1] / period_ms).astype(np.int64)
    repeats = np.arange(7) - np.minimum(n_before, np.maximum(3, 6 - n_after))
    rows = np.where((repeats != 0) & (repeats <= n_after), np.rint(frames + repeats * period_ms), -1).astype(np.int64)
    result = np.empty_like(levels)
    _keep_lowest(levels, rows, np.empty((2, levels.shape[1]), np.float32), result)
    return result


def _as_machine(repeated: Floats, bins: NDArray[np.intp], period_ms: float) -> Machine | None:
    power = np.expm1(repeated) * (repeated >= _LIT)
    loudness = power.max(axis=1)
    sounding = np.flatnonzero(loudness > 0.03 * np.quantile(loudness[loudness > 0], 0.9))
    if len(np.unique(sounding // period_ms)) < max(
        _FEWEST_REPEATS, min(_SHORTEST_RUN_MS, 0.9 * len(power)) / period_ms
    ):
        return None
    # Squared, so that the strongest partial decides.
    weights, phases = power[sounding].astype(float) ** 2, (sounding % period_ms).astype(int)
    counts = np.bincount(phases)
    centres = np.bincount(phases, weights @ bins / weights.sum(axis=1))[counts > 0] / counts[counts > 0]
    is_usual = counts[counts > 0] >= counts.max() / 2
    low_hz, high_hz = map(float, bin_freq_hz(np.quantile(centres[is_usual], [0.05, 0.95])))
    if sounds_like_a_call((low_hz + high_hz) / 2, high_hz - low_hz, int(is_usual.sum()), period_ms):
        return None
    kind = "swept" if high_hz - low_hz > _SWEEP_HZ else "pulsed"
    return Machine(kind, low_hz, high_hz, int(sounding[0]), int(sounding[-1]) + 1, period_ms)


def _is_exact(levels: Floats, repeated: Floats, period_ms: float) -> bool:
    """Whether the repeats come true, and foretell the sound far better than those of a wrong period do."""
    is_lit = repeated >= _LIT
    own, foretold = levels[is_lit], repeated[is_lit]
    if not len(own) or np.average(own >= foretold - _TOLERANCE, weights=foretold**2) < _EXACT_SHARE:
        return False
    by_chance = _repeated(levels, _WRONG_PERIOD * period_ms)[is_lit]
    return bool(np.abs(own - foretold).mean() <= _CHANCE_SHARE * np.abs(own - by_chance).mean())


def _cover(features: Floats, bins: NDArray[np.intp], period_ms: float) -> Machine | None:
    own = np.ascontiguousarray(features[:, bins])
    levels = _around(own, False)
    repeated = _repeated(levels, period_ms)
    if not _is_exact(levels, repeated, period_ms):
        return None
    if machine := _as_machine(repeated, bins, period_ms):
        peaks = _repeated(_around(own, True), period_ms)
        cover = np.expm1(peaks + _HEADROOM) * (_around(repeated, True) >= _LIT)
        # A throbbing band of noise has soft skirts, too faint to be lit but enough to look like ridges.
        skirt = np.expm1(np.minimum(_around(_around(repeated, False), True), _LIT))
        cover = np.maximum(cover, (skirt / _LOWEST_SKIRT_RATIO) ** 2)
        features[:, bins] = np.log1p(np.expm1(own) / np.maximum(cover, 1))
    return machine


def cover_clockwork(features: Floats) -> list[Machine]:
    """Lower `features` to the floor where a machine repeats. What is louder than the machine there stays over it."""
    periods_ms = np.arange(_SHORTEST_PERIOD_MS, min(LONGEST_PERIOD_MS, len(features) / (_FEWEST_REPEATS + 1)), 0.5)
    correlation = _autocorrelation(features, int((periods_ms[-1] + 2) * _ASKED_REPEATS[-1]) // _ENVELOPE_STEP + 2)
    rhythm, machines = _rhythm(correlation, periods_ms), []
    rhythm[rhythm < (_RHYTHM + _CHANCE_RHYTHM * periods_ms / len(features))[:, None]] = 0
    for _ in range(_MOST_TRIES):
        best, row = np.unravel_index(rhythm.argmax(), rhythm.shape)
        if not rhythm[best, row]:
            break
        # Three periods fit as well as one.
        near = periods_ms[np.argmax(rhythm[:, row] >= 0.75 * rhythm[best, row])]
        nearby_ms = np.arange(near - 1, min(1.15 * near + 1, periods_ms[-1] + 1), 0.05)
        fine = _rhythm(correlation, nearby_ms)
        top = np.flatnonzero(fine[:, row] == fine[:, row].max())
        chosen = top[len(top) // 2]
        shares_it = fine[chosen] >= _SHARED_RHYTHM * min(fine[chosen, row], 2 * _RHYTHM)
        rows = np.convolve(shares_it, np.ones(5), "same") > 0
        if machine := _cover(features, np.arange(N_BINS)[rows.repeat(ROW_BINS)], float(nearby_ms[chosen])):
            machines.append(machine)
        rhythm[:, shares_it], rhythm[:, row] = 0, 0
    return machines
