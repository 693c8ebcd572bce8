"""CPU loops for the steps around the network, where torch would make a pass over memory for each operation."""

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from usvnet.detectors.net.frontend import FIRST_BIN, FRAME_RATE_HZ, window_for

Floats = NDArray[np.float32]

_BLOCK_FRAMES = 256


@njit(cache=True, nogil=True, fastmath=True)
def _cut_frames(samples: Floats, window: Floats, frames: Floats) -> None:
    for index in range(len(frames)):
        source, frame = samples[index * (len(window) // 2) :], frames[index]
        for sample in range(len(window)):
            frame[sample] = source[sample] * window[sample]


@njit(cache=True, nogil=True, fastmath=True)
def _square(parts: Floats, power: Floats) -> None:
    """`parts` is a spectrum with real and imaginary parts interleaved."""
    for index in range(len(parts)):
        source, row = parts[index, 2 * FIRST_BIN :], power[index]
        for k in range(min(len(row), len(source) // 2)):
            row[k] = source[2 * k] * source[2 * k] + source[2 * k + 1] * source[2 * k + 1]


def fill_power(samples: Tensor, sample_rate_hz: int, power: Tensor) -> None:
    """Write `frontend.power_spectrogram(samples)` into `power`, which holds zeros and has just as many frames."""
    window, source, rows = window_for(sample_rate_hz, samples.device).numpy(), samples.numpy(), power.numpy()
    frames = np.empty((_BLOCK_FRAMES, len(window)), np.float32)
    for at in range(0, len(rows), _BLOCK_FRAMES):
        block = frames[: len(rows) - at]
        _cut_frames(source[at * (sample_rate_hz // FRAME_RATE_HZ) :], window, block)
        _square(torch.fft.rfft(torch.from_numpy(block)).numpy().view(np.float32), rows[at:])
