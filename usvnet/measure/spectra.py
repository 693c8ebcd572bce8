"""What the audio says at each contour point: power, spectral width and second harmonic.

In a plain spectrum a fast sweep looks both fainter and wider than a flat call of the same amplitude. So each window's
sweep is undone first: we climb to the frequency and sweep rate at which the peak is highest and measure there.
Undoing a sweep is a short convolution of the spectrum, so one FFT per point serves every rate that is tried.

Inside the kernels, frequencies are counted in half bins (about 250 Hz) and sweep rates in cycles per squared FFT
length (about 0.25 kHz/ms).
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Doubles, Floats, Indices
from usvnet._util.kernels import inlined, kernel, subroutine
from usvnet._util.ragged import Columns

WINDOW_S = 0.002
# Just over the window's own width 20 dB under its peak (1650 Hz), so that every pure call reads the same.
PURE_TONE_WIDTH_HZ = 1800.0

_WIDTH_UNDER_PEAK = 10 ** (-20 / 10)
_WIDTH_OVER_NOISE = 10 ** (7 / 10)
_HARMONIC_OVER_NOISE = 10 ** (13 / 10)
_HARMONIC_UNDER_PEAK = 10 ** (-50 / 10)  # Anything fainter may be the recorder's own distortion.

_TAPS = 64
_PAD_BINS = _TAPS // 2 + 1
_MAX_SWEEP = 64
_PEAK_REACH = 4  # How far from the contour the peak of a flat call may lie.
_SHARP_WIDTH = 12
_NOISE_BLOCK_BINS = 8
_NOISE_BLOCKS = 16
_POINTS_PER_FFT = 128  # Keeps frames and spectra in the processor's cache.
_COLUMNS = ("power_db", "width_hz", "harmonic_freq_hz", "harmonic_power_db")


def measure_points(samples: Floats, sample_rate_hz: int, time_s: NDArray[Any], freq_hz: NDArray[Any]) -> Columns:
    """Measure the audio at some points of a spectrogram, each independently of the others.

    Args:
        samples: One channel, with full scale at 1.
        sample_rate_hz: Its sample rate.
        time_s: Window centres, from `samples[0]`. A window that overhangs an end is slid inside, so a caller that
            streams should pass `WINDOW_S` of audio beyond its first and last points.
        freq_hz: The contour's frequencies, which may be 1 kHz off the peak (more in a sweep).

    Returns:
        Float32 `power_db` (a sine of amplitude 1 reads 0), `width_hz`, `harmonic_freq_hz` and `harmonic_power_db`.
        The last two are NaN where no second harmonic stands out. All are NaN in digital silence and for a point
        outside the audio.
    """
    samples = np.ascontiguousarray(samples, dtype=np.float32)
    time_s = np.ascontiguousarray(time_s, dtype=np.float64)
    freq_hz = np.ascontiguousarray(freq_hz, dtype=np.float64)
    if samples.ndim != 1 or time_s.ndim != 1 or time_s.shape != freq_hz.shape:
        raise ValueError("measure_points needs one channel of samples and one frequency per time")

    window = _window(sample_rate_hz)
    n_fft = len(window)
    n_rows = min(len(time_s), _POINTS_PER_FFT)
    frames = np.empty((n_rows, n_fft), np.float32)
    spectra: NDArray[Any] = np.zeros((n_rows, n_fft // 2 + 1 + 2 * _PAD_BINS), np.complex64)
    levels = np.empty(_NOISE_BLOCKS)
    firsts, counts = _spans(time_s * sample_rate_hz, n_fft, len(samples))
    measured = np.full((len(time_s), len(_COLUMNS)), np.nan, np.float32)
    for first in range(0, len(time_s), _POINTS_PER_FFT):
        rows = slice(first, first + _POINTS_PER_FFT)
        n_rows = len(time_s[rows])
        frames[:n_rows][counts[rows] < n_fft] = 0
        _cut_frames(samples, firsts[rows], counts[rows], window, frames)
        # With the default norm, NumPy takes a slower path through float64.
        np.fft.rfft(frames[:n_rows], norm="forward", out=spectra[:n_rows, _PAD_BINS:-_PAD_BINS])
        half_bin_hz = sample_rate_hz / n_fft / 2
        _measure_spectra(spectra.view(np.float32), freq_hz[rows], half_bin_hz, _unsweep_taps(), levels, measured[rows])
    return dict(zip(_COLUMNS, np.ascontiguousarray(measured.T), strict=True))


@cache
def _window(sample_rate_hz: int) -> Floats:
    """A Hann window centred in a length that transforms quickly, scaled so that a sine's peak is its amplitude."""
    n_fft = max(2, round(WINDOW_S * sample_rate_hz))
    while n_fft % 2 or 30**20 % n_fft:  # Even, with no prime factor above 5.
        n_fft += 1
    position = (np.arange(n_fft) - n_fft // 2) / (WINDOW_S * sample_rate_hz)
    window = np.where(np.abs(position) < 0.5, np.cos(np.pi * position) ** 2, 0)
    return (window * 2 / window.mean()).astype(np.float32)


@cache
def _unsweep_taps() -> Floats:
    """Taps `[sweep, half bin, real or imaginary result, tap]` for a spectrum with interleaved real and imaginary."""
    position = np.arange(_TAPS) / _TAPS
    sweep = np.arange(-_MAX_SWEEP, _MAX_SWEEP + 1)[:, None, None]
    half_bin = np.arange(2)[:, None]
    phase = np.pi * (sweep * (position - 0.5) ** 2 + half_bin * position)
    taps = np.fft.fftshift(np.fft.ifft(np.exp(-1j * phase)), axes=-1).conj()
    return np.ascontiguousarray(np.stack([taps, 1j * taps], axis=2), dtype=np.complex64).view(np.float32)


def _spans(centres: Doubles, n_fft: int, n_samples: int) -> tuple[Indices, Indices]:
    """Each window's first sample, and how many of its samples there are."""
    is_inside = (centres > -n_fft / 2) & (centres < n_samples + n_fft / 2)
    # Sliding inside, not padding: an abrupt end would read as a fainter and wider call. The offset from one half keeps
    # float error from deciding where a centre that falls between two samples goes.
    firsts = np.floor(np.where(is_inside, centres, 0) + 0.501).astype(np.int64) - n_fft // 2
    return firsts.clip(0, max(n_samples - n_fft, 0)), is_inside * min(n_fft, n_samples)


@kernel
def _cut_frames(samples: Floats, firsts: Indices, counts: Indices, window: Floats, frames: Floats) -> None:
    for row in range(len(firsts)):
        for i in range(counts[row]):
            frames[row, i] = samples[np.uint64(firsts[row] + i)] * window[i]


@inlined
def _power(spectrum: Floats, taps: Floats, freq: int, sweep: int) -> float:
    """The power at a frequency once a sweep is undone."""
    # Unsigned, so that no check for negative indices keeps the loop from being vectorised.
    first = np.uint64(2 * (freq // 2 + _PAD_BINS - _TAPS // 2))
    row, half = np.uint64(sweep + _MAX_SWEEP), np.uint64(freq % 2)
    real = imaginary = np.float32(0)
    for tap in range(2 * _TAPS):
        value = spectrum[first + np.uint64(tap)]
        real += value * taps[row, half, 0, tap]
        imaginary += value * taps[row, half, 1, tap]
    return np.float64(real) * real + np.float64(imaginary) * imaginary


@subroutine
def _highest_near(spectrum: Floats, taps: Floats, freq: int, sweep: int, nyquist: int) -> int:
    best, peak = freq, 0.0
    for candidate in range(freq - _PEAK_REACH, freq + _PEAK_REACH + 1):
        power = _power(spectrum, taps, candidate, sweep) if 0 < candidate < nyquist else 0.0
        if power > peak:
            best, peak = candidate, power
    return best


@subroutine
def _climb(spectrum: Floats, taps: Floats, contour: int, sweep: int, nyquist: int) -> tuple[int, int, float]:
    """Frequency, sweep rate and power of the peak that a local search reaches from the contour."""
    freq = _highest_near(spectrum, taps, contour, sweep, nyquist)
    peak = _power(spectrum, taps, freq, sweep)
    origin = freq, sweep, peak
    for stride in (4, 1):
        moved = True
        while moved:
            moved = False
            for sign in (-1, 1):
                while abs(sweep + sign * stride) <= _MAX_SWEEP:
                    power = _power(spectrum, taps, freq, sweep + sign * stride)
                    if not power > peak:
                        break
                    sweep, peak, moved = sweep + sign * stride, power, True
                # In a sweep, a contour that is slightly early or late is far off in frequency.
                while 0 < freq + sign < nyquist and abs(freq + sign - contour) <= _PEAK_REACH + abs(sweep):
                    power = _power(spectrum, taps, freq + sign, sweep)
                    if not power > peak:
                        break
                    freq, peak, moved = freq + sign, power, True
    # A climb that ends too far away for its sweep rate has wandered off to a louder neighbour.
    return (freq, sweep, peak) if abs(freq - contour) <= 2 * _PEAK_REACH + abs(sweep) else origin


@subroutine
def _best_rate(spectrum: Floats, taps: Floats, contour: int, peak: float) -> tuple[int, bool]:
    """The sweep rate that gives most power at the contour, and whether that is more than `peak`."""
    start, best = 0, peak
    for rate in range(-_MAX_SWEEP, _MAX_SWEEP + 1, 4):
        power = _power(spectrum, taps, contour, rate)
        if power > best:
            start, best = rate, power
    return start, best > peak


@subroutine
def _vertex(spectrum: Floats, taps: Floats, freq: int, sweep: int) -> tuple[float, float]:
    """Frequency and power of a peak, from a parabola through the levels around it."""
    peak = _power(spectrum, taps, freq, sweep)
    below, above = _power(spectrum, taps, freq - 1, sweep), _power(spectrum, taps, freq + 1, sweep)
    # Next to a null, the levels are no parabola.
    if not (0.1 * peak < below < peak and 0.1 * peak < above < peak):
        return float(freq), peak
    left, right = math.log(below / peak), math.log(above / peak)
    shift = 0.5 * (left - right) / (left + right)
    return freq + shift, peak * math.exp(0.25 * (right - left) * shift)


@subroutine
def _noise(spectrum: Floats, freq: int, nyquist: int, n_blocks: int, levels: NDArray[np.float64]) -> float:
    """The noise power around a frequency: the median over blocks of about 4 kHz, few of which a call fills."""
    n_levels = 0
    for block in range(-(n_blocks // 2), n_blocks // 2):
        first = freq // 2 + block * _NOISE_BLOCK_BINS
        if first < 0 or first + _NOISE_BLOCK_BINS > nyquist // 2:
            continue
        level = 0.0
        for i in range(2 * _NOISE_BLOCK_BINS):
            value = np.float64(spectrum[np.uint64(2 * (first + _PAD_BINS) + i)])
            level += value * value
        place = n_levels
        while place > 0 and levels[place - 1] > level:
            levels[place] = levels[place - 1]
            place -= 1
        levels[place] = level
        n_levels += 1
    return levels[n_levels // 2] / _NOISE_BLOCK_BINS if n_levels else math.inf


@subroutine
def _width(spectrum: Floats, taps: Floats, freq: int, sweep: int, nyquist: int, noise: float) -> float:
    """The width of the unbroken band around `freq` whose power is over a threshold."""
    peak = _power(spectrum, taps, freq, sweep)
    # The noise term keeps a faint call from merging with the noise around it into one wide band.
    threshold = max(peak * _WIDTH_UNDER_PEAK, noise * _WIDTH_OVER_NOISE)
    if not peak > threshold:
        return 0.0
    width = 0.0
    for sign in (-1, 1):
        edge, inside = freq + sign, peak
        while 0 <= edge <= nyquist:
            power = _power(spectrum, taps, edge, sweep)
            if not power > threshold:
                width += (math.sqrt(inside) - math.sqrt(threshold)) / (math.sqrt(inside) - math.sqrt(power) + 1e-300)
                break
            edge, inside, width = edge + sign, power, width + 1
    return width


@kernel
def _measure_spectra(
    spectra: Floats, freq_hz: NDArray[np.float64], half_bin_hz: float, taps: Floats, levels: Doubles, measured: Floats
) -> None:
    nyquist = spectra.shape[1] - 4 * _PAD_BINS - 2
    for row in range(len(freq_hz)):
        if not 1 <= freq_hz[row] / half_bin_hz <= nyquist:
            continue
        spectrum = spectra[row]
        contour = int(freq_hz[row] / half_bin_hz + 0.5)
        noise = _noise(spectrum, contour, nyquist, len(levels), levels)
        # A literal 0 would make numba compile every callee twice.
        freq, sweep, start, width, peak = contour, 0 * row, 0 * row, 0.0, 0.0
        # Noise can stop a climb from a flat call far short of a fast sweep, so a second starts from the best rate.
        for attempt in range(2):
            own_freq, own_sweep, own_peak = _climb(spectrum, taps, contour, start, nyquist)
            own_width = _width(spectrum, taps, own_freq, own_sweep, nyquist, noise)
            # A fast rate also smears a loud neighbour over the contour, but only a true sweep becomes sharp.
            if attempt == 0 or (own_peak > 2 * peak and own_width < _SHARP_WIDTH):
                freq, sweep, width, peak = own_freq, own_sweep, own_width, own_peak
            if attempt == 0:
                start, is_better = _best_rate(spectrum, taps, contour, peak)
                if not is_better:
                    break
        exact_freq, peak = _vertex(spectrum, taps, freq, sweep)
        if not 0 < peak < math.inf:
            continue
        measured[row, 0] = 10 * math.log10(peak)
        measured[row, 1] = max(width * half_bin_hz, PURE_TONE_WIDTH_HZ)

        double = int(2 * exact_freq + 0.5)
        if double > nyquist - _PEAK_REACH:
            continue
        sweep = max(-_MAX_SWEEP, min(2 * sweep, _MAX_SWEEP))
        freq = _highest_near(spectrum, taps, double, sweep, nyquist)
        exact_freq, power = _vertex(spectrum, taps, freq, sweep)
        # A maximum at the end of the search is the skirt of some other sound.
        if abs(freq - double) == _PEAK_REACH or power <= peak * _HARMONIC_UNDER_PEAK:
            continue
        if power > _noise(spectrum, freq, nyquist, len(levels) // 2, levels) * _HARMONIC_OVER_NOISE:
            measured[row, 2] = exact_freq * half_bin_hz
            measured[row, 3] = 10 * math.log10(power)
