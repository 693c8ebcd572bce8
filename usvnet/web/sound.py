"""A stretch of a recording, slowed down until people can hear it."""

from io import BytesIO

import numpy as np
import soundfile
from scipy import signal

import usvnet
from usvnet.errors import UsageError

SLOWDOWNS = (20, 10)
LONGEST_SOUND_S = 15
# Cage noise under this is often far louder than the calls, and would set the volume.
_LOWEST_HZ = 15_000
_SLOWEST_PLAYABLE_HZ = 8000
_PEAK = 0.7
_FADE_S = 0.0005


def slowed_wav(recording: usvnet.Audio, channel: int, start_s: float, end_s: float, slowdown: int) -> bytes:
    if slowdown not in SLOWDOWNS or not 1 <= channel <= recording.channels:
        raise UsageError("There is no such speed or channel.")
    if not (0 <= start_s < recording.duration_s and start_s + 2 * _FADE_S < end_s <= start_s + LONGEST_SOUND_S + 1e-6):
        raise UsageError(f"Play between 1 ms and {LONGEST_SOUND_S} s, inside the recording.")
    played_hz = max(-(-recording.sample_rate_hz // slowdown), _SLOWEST_PLAYABLE_HZ)
    rate_hz = played_hz * slowdown
    samples = recording.read(start_s, end_s, channel=channel, sample_rate_hz=rate_hz)
    high_pass = signal.butter(4, _LOWEST_HZ, "highpass", fs=rate_hz, output="sos")
    samples, _ = signal.sosfilt(high_pass, samples, zi=signal.sosfilt_zi(high_pass) * samples[0])
    fade = np.linspace(0, 1, int(_FADE_S * rate_hz))
    samples[: len(fade)] *= fade
    samples[-len(fade) :] *= fade[::-1]
    wav = BytesIO()
    soundfile.write(wav, samples * (_PEAK / (np.abs(samples).max() or 1)), played_hz, "PCM_16", format="WAV")
    return wav.getvalue()
