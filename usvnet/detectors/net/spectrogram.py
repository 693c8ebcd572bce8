"""A spectrogram that is the same in seconds and hertz at every sample rate."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from usvnet._util.arrays import Floats
from usvnet._util.kernels import kernel
from usvnet.detectors.net.layout import CHUNK_FRAMES, FIRST_BIN, FRAME_RATE_HZ, N_BINS, n_frames

# Few enough to stay in the processor's cache.
BLOCK_FRAMES = 256


@cache
def _window(length: int) -> Floats:
    return (np.hanning(length + 1)[:-1] * (4 / length)).astype(np.float32)


@kernel
def _cut_frames(samples: Floats, window: Floats, frames: Floats) -> None:
    for frame in range(len(frames)):
        # Unsigned, so that no check for negative indices keeps the loop from being vectorised.
        first = np.uint64(frame * (len(window) // 2))
        for k in range(len(window)):
            frames[frame, k] = samples[first + np.uint64(k)] * window[k]


@kernel
def _square(spectra: Floats, n_bins: int, power: Floats) -> None:
    for frame in range(len(spectra)):
        source, row = spectra[frame, 2 * FIRST_BIN :], power[frame]
        for k in range(n_bins):
            real, imaginary = source[np.uint64(2 * k)], source[np.uint64(2 * k + 1)]
            row[k] = real * real + imaginary * imaginary


def power_spectrogram(samples: NDArray[Any], sample_rate_hz: int, out: Floats | None = None) -> Floats:
    """Power `[frames, N_BINS]`; a unit sine gives one. Frame `t` is centred `t + 1` ms into `samples`."""
    samples, hop = np.ascontiguousarray(samples, np.float32), sample_rate_hz // FRAME_RATE_HZ
    power = np.empty((n_frames(len(samples), sample_rate_hz), N_BINS), np.float32) if out is None else out
    frames = np.empty((BLOCK_FRAMES, 2 * hop), np.float32)
    n_bins = max(0, min(N_BINS, hop + 1 - FIRST_BIN))
    power[:, n_bins:] = 0
    for first in range(0, len(power), BLOCK_FRAMES):
        block = frames[: len(power) - first]
        _cut_frames(samples[first * hop :], _window(2 * hop), block)
        _square(fft.rfft(block).view(np.float32), n_bins, power[first:])
    return power


def chunk_means(power: Floats) -> Floats:
    """The mean of each whole chunk. Fewer frames than two chunks give their own mean twice."""
    if len(power) < 2 * CHUNK_FRAMES:
        return np.tile(power.sum(axis=0) / max(len(power), 1), (2, 1))
    n_chunks = len(power) // CHUNK_FRAMES
    return np.einsum("ijk->ik", power[: n_chunks * CHUNK_FRAMES].reshape(n_chunks, CHUNK_FRAMES, N_BINS)) / CHUNK_FRAMES
