"""The power spectrogram, by an FFT that takes eight frames at once, one in each lane of a vector.

The FFT libraries work on one frame at a time, and take twice as long for frames this short.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from usvnet.detectors.net.cpu.vectors import LANES, filled, load, prefetch, spread, store, transpose, zeros
from usvnet.detectors.net.layout import FIRST_BIN, FRAME_RATE_HZ, N_BINS
from usvnet.detectors.net.peaks import Floats
from usvnet.kernels import inlined


@cache
def _plan(hop: int) -> tuple[Floats, NDArray[np.int64], Floats, NDArray[np.int64]]:
    """The window; and for a complex FFT of `hop` points its radices, `2 * hop` roots of one, and each bin's place."""
    radices, rest = [], hop
    while rest > 1:
        radices.append(next(factor for factor in range(2, rest + 1) if rest % factor == 0))
        rest //= radices[-1]
    places, digits, span = np.zeros(hop + 1, np.int64), np.arange(hop + 1), hop
    for radix in radices:
        span //= radix
        places, digits = places + digits % radix * span, digits // radix
    angles = np.pi * np.arange(2 * hop) / hop
    window = (1 - np.cos(angles)) / (2 * hop)
    twiddles = np.column_stack([np.cos(angles), -np.sin(angles)])
    return window.astype(np.float32), np.array(radices), twiddles.astype(np.float32), places


@inlined
def _get(points: Floats, at: int) -> Any:
    return load(points, (0, 2 * LANES * at), zeros(LANES)), load(points, (0, 2 * LANES * at + LANES), zeros(LANES))


@inlined
def _turned(real: Any, imaginary: Any, twiddles: Floats, turn: int) -> Any:
    cos, sin = spread(twiddles, (0, 2 * turn), real), spread(twiddles, (0, 2 * turn + 1), real)
    return real * cos - imaginary * sin, real * sin + imaginary * cos


@inlined
def _put(points: Floats, at: int, value: Any) -> None:
    store(points, (0, 2 * LANES * at), value[0])
    store(points, (0, 2 * LANES * at + LANES), value[1])


@inlined
def _radix_2(points: Floats, at: int, span: int, twiddles: Floats, turn: int) -> None:
    (a, b), (c, d) = _get(points, at), _get(points, at + span)
    _put(points, at, (a + c, b + d))
    _put(points, at + span, _turned(a - c, b - d, twiddles, turn))


@inlined
def _radix_3(points: Floats, at: int, span: int, twiddles: Floats, turn: int) -> None:
    (r0, i0), (r1, i1), (r2, i2) = _get(points, at), _get(points, at + span), _get(points, at + 2 * span)
    half, sin = filled(0.5, r0), filled(np.sin(np.pi / 3), r0)
    a, b, c, d = r0 - half * (r1 + r2), i0 - half * (i1 + i2), sin * (i1 - i2), sin * (r1 - r2)
    _put(points, at, (r0 + (r1 + r2), i0 + (i1 + i2)))
    _put(points, at + span, _turned(a + c, b - d, twiddles, turn))
    _put(points, at + 2 * span, _turned(a - c, b + d, twiddles, 2 * turn))


@inlined
def _radix_5(points: Floats, at: int, span: int, twiddles: Floats, turn: int) -> None:
    (r0, i0), (r1, i1), (r2, i2) = _get(points, at), _get(points, at + span), _get(points, at + 2 * span)
    (r3, i3), (r4, i4) = _get(points, at + 3 * span), _get(points, at + 4 * span)
    cos1, cos2 = filled(np.cos(0.4 * np.pi), r0), filled(np.cos(0.8 * np.pi), r0)
    sin1, sin2 = filled(np.sin(0.4 * np.pi), r0), filled(np.sin(0.8 * np.pi), r0)
    r1, r4, r2, r3, i1, i4, i2, i3 = r1 + r4, r1 - r4, r2 + r3, r2 - r3, i1 + i4, i1 - i4, i2 + i3, i2 - i3
    _put(points, at, (r0 + r1 + r2, i0 + i1 + i2))
    a, b, c, d = r0 + cos1 * r1 + cos2 * r2, i0 + cos1 * i1 + cos2 * i2, sin1 * i4 + sin2 * i3, sin1 * r4 + sin2 * r3
    _put(points, at + span, _turned(a + c, b - d, twiddles, turn))
    _put(points, at + 4 * span, _turned(a - c, b + d, twiddles, 4 * turn))
    a, b, c, d = r0 + cos2 * r1 + cos1 * r2, i0 + cos2 * i1 + cos1 * i2, sin2 * i4 - sin1 * i3, sin2 * r4 - sin1 * r3
    _put(points, at + 2 * span, _turned(a + c, b - d, twiddles, 2 * turn))
    _put(points, at + 3 * span, _turned(a - c, b + d, twiddles, 3 * turn))


@inlined
def _any_radix(points: Floats, at: int, span: int, twiddles: Floats, turn: int, radix: int, spare: Floats) -> None:
    for term in range(radix):
        _put(spare, term, _get(points, at + term * span))
    for output in range(radix):
        (real, imaginary), root = _get(spare, 0), 0
        for term in range(1, radix):
            root += output - (radix if root + output >= radix else 0)
            a, b = _get(spare, term)
            a, b = _turned(a, b, twiddles, root * (len(twiddles) // radix))
            real, imaginary = real + a, imaginary + b
        _put(points, at + output * span, _turned(real, imaginary, twiddles, output * turn))


@inlined
def _transform(points: Floats, radices: NDArray[np.int64], twiddles: Floats, spare: Floats) -> None:
    """In place, by decimation in frequency, which leaves the bins in digit-reversed order."""
    size = len(points)
    for radix in radices:
        span, turn = size // radix, len(twiddles) // size
        for first in range(0, len(points), size):
            if radix == 5:
                for offset in range(span):
                    _radix_5(points, first + offset, span, twiddles, offset * turn)
            elif radix == 3:
                for offset in range(span):
                    _radix_3(points, first + offset, span, twiddles, offset * turn)
            elif radix == 2:
                for offset in range(span):
                    _radix_2(points, first + offset, span, twiddles, offset * turn)
            else:
                for offset in range(span):
                    _any_radix(points, first + offset, span, twiddles, offset * turn, radix, spare)
        size = span


@njit(cache=True, nogil=True, error_model="numpy")
def _spectra(
    source: Floats,
    window: Floats,
    radices: NDArray[np.int64],
    twiddles: Floats,
    places: NDArray[np.int64],
    power: Floats,
    means: Floats,
) -> None:
    hop, zero = len(window) // 2, zeros(LANES)
    points, spare = np.empty((hop, 2 * LANES), np.float32), np.empty((hop, 2 * LANES), np.float32)
    # Lane `i` holds the `i`th hop, so that a frame's second half lies one lane on.
    hops, bins = np.zeros((hop, 2 * LANES), np.float32), np.zeros((N_BINS, LANES), np.float32)
    for first in range(0, len(power), LANES):
        n_frames = min(LANES, len(power) - first)
        n_turned = hop - hop % LANES if n_frames == LANES else 0
        for at in range(0, n_turned, LANES):
            transpose(source, (first, at), hops, (at, 0))
        for lane in range(n_frames + 1):
            for at in range(n_turned if lane < LANES else 0, hop):
                hops[np.uint64(at), np.uint64(lane)] = source[np.uint64(first + lane), np.uint64(at)]
        # Even samples are the real part, and odd ones the imaginary.
        for at in range(hop):
            prefetch(source, (first + LANES + 1, at * LANES))
            store(points, (0, at * LANES), load(hops, (at, 0), zero) * spread(window, (at,), zero))
            store(points, (0, (hop + at) * LANES), load(hops, (at, 1), zero) * spread(window, (hop + at,), zero))
        _transform(points, radices, twiddles, spare)
        for k in range(FIRST_BIN, min(FIRST_BIN + N_BINS, hop + 1)):
            prefetch(power, (first + LANES, (k - FIRST_BIN) * LANES))
            (a, b), (c, d) = _get(points, places[np.uint64(k)]), _get(points, places[np.uint64(hop - k)])
            real, imaginary = _turned(b + d, c - a, twiddles, k)
            real, imaginary = real + (a + c), imaginary + (b - d)
            store(bins, (k - FIRST_BIN, 0), real * real + imaginary * imaginary)
        for k in range(0, N_BINS if n_frames == LANES else 0, LANES):
            transpose(bins, (k, 0), power, (first, k))
        for lane in range(n_frames % LANES):
            for k in range(N_BINS):
                power[first + lane, k] = bins[k, lane]
        for k in range(0, N_BINS, LANES):
            total = zero
            for lane in range(n_frames):
                total = total + load(power, (first + lane, k), zero)
            store(means, (first // LANES, k), total * filled(1 / LANES, zero))


def fill_power(samples: Floats, sample_rate_hz: int, power: Floats) -> Floats:
    """Write `frontend.power_spectrogram(samples)` into `power`, and return the mean of each LANES frames.

    Zeros fill up the last mean, and one more.
    """
    hop, means = sample_rate_hz // FRAME_RATE_HZ, np.empty((len(power) // LANES + 2, N_BINS), np.float32)
    means[-2:] = 0
    if len(power):
        hops = np.ascontiguousarray(samples[: (len(power) + 1) * hop]).reshape(len(power) + 1, hop)
        _spectra(hops, *_plan(hop), power, means)
    return means
