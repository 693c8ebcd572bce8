"""Locating one known call, to test a device."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from usvnet.detectors import known_calls
from usvnet.detectors.devices import DeviceTest, using
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.masking import Sound
from usvnet.localisation.response import pair_responses
from usvnet.localisation.search import Plane, Steering

_MICROPHONES_M = ((-0.2, -0.2, 0.3), (0.2, -0.2, 0.3), (0.2, 0.2, 0.3), (-0.2, 0.2, 0.3))
_SOURCE_M = (0.12, -0.07, 0.03)
_N_CELLS, _NOSE_SPREAD_M = 81, 0.1


def _known_place(device: torch.device) -> list[NDArray[Any]]:
    array, source_m = MicrophoneArray(microphones_m=_MICROPHONES_M), np.array(_SOURCE_M)
    delays_s = np.linalg.norm(array.positions_m - source_m, axis=1) / array.speed_m_s
    samples = [known_calls.known_samples(1, delay_s - delays_s[0], seed) for seed, delay_s in enumerate(delays_s)]
    start_s = known_calls.known_starts_s(1)[0]
    end_s = start_s + known_calls.DURATION_S
    freq_hz = np.linspace(known_calls.START_HZ, known_calls.END_HZ, _N_CELLS)
    cells = np.column_stack([np.linspace(start_s, end_s, _N_CELLS), freq_hz, freq_hz])
    sound = Sound(np.stack(samples), known_calls.RATE_HZ, start_s, end_s, cells)
    responses = pair_responses(sound, array.longest_delay_s, device)
    with using(device):
        plane = Plane(Steering(array, device), responses, source_m[2])
        return [plane.estimate().position_m, plane.log_likelihoods_near(source_m, _NOSE_SPREAD_M)]


# The position may move by one step of the finest grid.
LOCALISATION_TEST = DeviceTest("locating calls", _known_place, tolerance=0.01)
