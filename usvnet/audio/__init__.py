"""Find recordings and read their samples, whatever recorder wrote them.

A file is recognised by its content. WAV may be 8 to 32-bit, float or double, extensible or RF64, with unknown or
odd-sized chunks, missing pad bytes or ID3 tags. A Pettersson D500X's 980 bytes of metadata are not read as audio. M4A,
Ogg, ADPCM and µ-law are lossy, like MP3. A DC offset does no harm.

- A WAV length that is missing, too long, stale or wrapped past 4 GB is repaired. So is a FLAC that is cut short or has
  no length, which is decoded once on opening. In Wave64, AIFF and big-endian WAV, a wrong size only gives a warning.
- A FLAC that is corrupt in the middle, a drive error, and a file that shrinks while it is read are errors.
- NaN and infinite samples are read as 0, with a warning. A sample within 1% of full scale counts as clipped.
- Sound that ends abruptly under 41 kHz, with no call above, is an error. Up to 76 kHz, or on some channels only, it is
  a warning.
- The true rate is the header's times the time expansion, to the nearest hertz. Without a given factor, it comes from
  the GUANO fields `TE` and `Samplerate`, and a header that already holds the true rate is left alone.
- A name whose digits are ambiguous, such as `m_250430145009.wav`, gives no start time. No name gives a time zone.
- soxr resamples without a time shift. It is flat to 93% of the lower Nyquist frequency, and 3 dB down at 95%. Traits
  are always measured at the file's own rate.
"""

from usvnet.audio.files import find_recordings, fingerprint
from usvnet.audio.memory import recording_in_memory
from usvnet.audio.quality import Quality, inspect_samples
from usvnet.audio.rates import MIN_SAMPLE_RATE_HZ
from usvnet.audio.recording import Recording, open_recording

__all__ = [
    "MIN_SAMPLE_RATE_HZ",
    "Quality",
    "Recording",
    "find_recordings",
    "fingerprint",
    "inspect_samples",
    "open_recording",
    "recording_in_memory",
]
