"""A stretch of a recording as it should sound when it is played slowly."""

import numpy as np
from scipy import signal

from usvnet._util.arrays import Floats
from usvnet.audio.recording import Recording

FADE_S = 0.0005
# Cage noise under this is often far louder than the calls, and would set the volume.
_LOWEST_HZ = 15_000
_PEAK = 0.7


def slowed_samples(recording: Recording, channel: int, start_s: float, end_s: float, rate_hz: int) -> Floats:
    """At `rate_hz`, which is the rate of playing times the slowdown. `channel` counts from 1."""
    (samples,) = recording.read_at(
        rate_hz, round(start_s * rate_hz), round(end_s * rate_hz), slice(channel - 1, channel)
    )
    high_pass = signal.butter(4, _LOWEST_HZ, "highpass", fs=rate_hz, output="sos")
    samples, _ = signal.sosfilt(high_pass, samples, zi=signal.sosfilt_zi(high_pass) * samples[0])
    fade = np.linspace(0, 1, int(FADE_S * rate_hz))
    samples[: len(fade)] *= fade
    samples[-len(fade) :] *= fade[::-1]
    return samples * (_PEAK / (np.abs(samples).max() or 1))
