"""A stretch of a recording as it should sound when it is played slowly."""

import numpy as np
from scipy import signal

from usvnet._util.arrays import Floats

FADE_S = 0.0005
# Cage noise under this is often far louder than the calls, and would set the volume.
_LOWEST_HZ = 15_000
_PEAK = 0.7


def for_listening(samples: Floats, rate_hz: int) -> Floats:
    """Without the audible noise, faded at both ends, and loud. `rate_hz` is the rate before slowing."""
    high_pass = signal.butter(4, _LOWEST_HZ, "highpass", fs=rate_hz, output="sos")
    samples, _ = signal.sosfilt(high_pass, samples, zi=signal.sosfilt_zi(high_pass) * samples[0])
    fade = np.linspace(0, 1, int(FADE_S * rate_hz))
    samples[: len(fade)] *= fade
    samples[-len(fade) :] *= fade[::-1]
    return samples * (_PEAK / (np.abs(samples).max() or 1))
