"""CPU loops for the steps around the network, where torch would make a pass over memory for each operation."""

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from usvnet.detectors.net.frontend import FIRST_BIN, FRAME_RATE_HZ, window_for

Floats = NDArray[np.float32]

_BLOCK_FRAMES = 256
_ROOT_HALF_BITS = np.float32(0.5**0.5).view(np.int32)


@njit(cache=True, nogil=True, fastmath=True)
def _cut_pairs(samples: Floats, window: Floats, pairs: Floats) -> None:
    """Two frames become the real and the imaginary part of one row, as one complex FFT is faster than two real ones."""
    hop = len(window) // 2
    for index in range(len(pairs)):
        first, pair = samples[2 * index * hop :], pairs[index]
        second = first[hop:] if len(first) >= 3 * hop else first
        for sample in range(len(window)):
            pair[2 * sample] = first[sample] * window[sample]
            pair[2 * sample + 1] = second[sample] * window[sample]


@njit(cache=True, nogil=True, fastmath=True)
def _part_pairs(spectra: Floats, power: Floats) -> None:
    """The even part of a pair's spectrum is its first frame's, and the odd part its second's."""
    n_fft = spectra.shape[1] // 2
    n_bins = min(power.shape[1], n_fft // 2 + 1 - FIRST_BIN)
    spare = np.empty(n_bins, np.float32)
    for index in range(len(spectra)):
        source, first = spectra[index], power[2 * index]
        second = power[2 * index + 1] if 2 * index + 1 < len(power) else spare
        for k in range(n_bins):
            # Unsigned, so that no check for negative indices keeps the loop from being vectorised.
            up, down, one = np.uint64(2 * (FIRST_BIN + k)), np.uint64(2 * (n_fft - FIRST_BIN - k)), np.uint64(1)
            a, b, c, d = source[up], source[up + one], source[down], source[down + one]
            first[k] = (a + c) * (a + c) + (b - d) * (b - d)
            second[k] = (a - c) * (a - c) + (b + d) * (b + d)


def fill_power(samples: Tensor, sample_rate_hz: int, power: Tensor) -> None:
    """Write `frontend.power_spectrogram(samples)` into `power`, which holds zeros and has just as many frames."""
    window, source, rows = window_for(sample_rate_hz, samples.device).numpy() / 2, samples.numpy(), power.numpy()
    pairs = np.empty((_BLOCK_FRAMES // 2, len(window)), np.complex64)
    for at in range(0, len(rows), _BLOCK_FRAMES):
        block = pairs[: (len(rows) - at + 1) // 2]
        _cut_pairs(source[at * (sample_rate_hz // FRAME_RATE_HZ) :], window, block.view(np.float32))
        _part_pairs(torch.fft.fft(torch.from_numpy(block)).numpy().view(np.float32), rows[at:])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def whitened_frames(power: Floats, floor: Floats, frames: NDArray[np.intp]) -> Floats:
    """`frontend.whiten` of some frames. The logarithm is spelled out, as numba does not vectorise its own."""
    features, ratios, weights = np.empty((len(frames), len(floor)), np.float32), np.empty_like(floor), 1 / floor
    bits, exponents, one = ratios.view(np.int32), np.empty(len(floor), np.int32), np.float32(1)
    for index in range(len(frames)):
        source, row = power[frames[index]], features[index]
        for k in range(len(floor)):
            ratios[k] = one + source[k] * np.float32(weights[k])
        for k in range(len(floor)):
            exponents[k] = (bits[k] - _ROOT_HALF_BITS) >> 23
            bits[k] -= exponents[k] << 23
        for k in range(len(floor)):
            z = (ratios[k] - one) / (ratios[k] + one)
            series = np.float32(2) + z * z * (
                np.float32(2 / 3) + z * z * (np.float32(2 / 5) + z * z * np.float32(2 / 7))
            )
            row[k] = np.float32(exponents[k]) * np.float32(np.log(2)) + z * series
    return features
