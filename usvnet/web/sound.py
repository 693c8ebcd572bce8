"""A stretch of a recording, slowed down until people can hear it."""

from io import BytesIO

import soundfile

import usvnet
from usvnet._util.listening import FADE_S, for_listening
from usvnet.errors import UsageError

SLOWDOWNS = (20, 10)
LONGEST_SOUND_S = 15
_SLOWEST_PLAYABLE_HZ = 8000


def slowed_wav(recording: usvnet.Audio, channel: int, start_s: float, end_s: float, slowdown: int) -> bytes:
    if slowdown not in SLOWDOWNS or not 1 <= channel <= recording.channels:
        raise UsageError("There is no such speed or channel.")
    if not (0 <= start_s < recording.duration_s and start_s + 2 * FADE_S < end_s <= start_s + LONGEST_SOUND_S + 1e-6):
        raise UsageError(f"Play between 1 ms and {LONGEST_SOUND_S} s, inside the recording.")
    played_hz = max(-(-recording.sample_rate_hz // slowdown), _SLOWEST_PLAYABLE_HZ)
    rate_hz = played_hz * slowdown
    samples = for_listening(recording.read(start_s, end_s, channel=channel, sample_rate_hz=rate_hz), rate_hz)
    wav = BytesIO()
    soundfile.write(wav, samples, played_hz, "PCM_16", format="WAV")
    return wav.getvalue()
