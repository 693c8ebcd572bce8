"""Read FLAC, and the rarer lossless formats, through libsndfile."""

import bisect
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from usvnet.audio.source import BLOCK_VALUES, Header, damaged, lossy
from usvnet.errors import InputError

# libsndfile opens many more, but would take a MATLAB table for audio too.
_FORMATS = frozenset({"FLAC", "WAV", "WAVEX", "W64", "AIFF"})
_LOSSY_FORMATS = frozenset({"MP3", "OGG"})
# The lossless encodings, each with the smallest type that holds it.
_DTYPES = {
    "PCM_S8": "int16",
    "PCM_U8": "int16",
    "PCM_16": "int16",
    "PCM_24": "int32",
    "PCM_32": "int32",
    "FLOAT": "float32",
    "DOUBLE": "float64",
}
# FLAC counts samples in 36 bits. libsndfile reports a count that was never filled in as a larger number.
_MAX_FLAC_SAMPLES = 1 << 36
# libsndfile mentions a wrong size only in its log.
_WRONG_SIZE = re.compile(r"^\s*(FORM|SSND|RIFF|RIFX|riff|data) *: \d+ \(should be", re.MULTILINE)


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which decodes FLAC frames twice and fails at the end of an
        # unfinished file. Explicit seeks still work.
        return False


@dataclass(frozen=True)
class SndfileSource:
    """Samples that libsndfile decodes to `dtype`."""

    path: Path
    dtype: str
    sample_rate_hz: int

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """See `Source.blocks`."""
        position = start
        try:
            with _open(self.path) as decoder:
                if start:
                    decoder.seek(start)
                while position < stop:
                    count = min(BLOCK_VALUES // decoder.channels, stop - position)
                    block = decoder.read(count, self.dtype, always_2d=True)
                    if len(block) < count:
                        raise self._undecodable(position)
                    yield block
                    position += count
        except soundfile.LibsndfileError as error:
            raise self._undecodable(position) from error

    def has_sample(self, position: int) -> bool:
        """Tell whether the sample at `position` can be decoded."""
        try:
            return bool(list(self.blocks(position, position + 1)))
        except InputError:
            return False

    def _undecodable(self, position: int) -> InputError:
        return damaged(self.path, f"the audio soon after {position / self.sample_rate_hz:.1f} s cannot be decoded")


def read_sndfile_header(path: Path) -> Header:
    """Describe a file that is not an ordinary, little-endian WAV."""
    try:
        with _open(path) as decoder:
            if decoder.format not in _FORMATS | _LOSSY_FORMATS:
                raise _unrecognised(path)
            if decoder.subtype not in _DTYPES:
                raise lossy(path, decoder.subtype_info)
            source = SndfileSource(path.absolute(), _DTYPES[decoder.subtype], decoder.samplerate)
            n_samples, warnings = decoder.frames, tuple[str, ...]()
            if decoder.format == "FLAC":
                n_samples, warnings = _flac_length(source, n_samples)
            elif _WRONG_SIZE.search(decoder.extra_info):
                warnings = ("The file is not the size its header says, so the end of the recording may be missing.",)
            return Header(source, decoder.samplerate, n_samples, decoder.channels, warnings=warnings)
    except soundfile.LibsndfileError as error:
        raise _unrecognised(path) from error


def _flac_length(source: SndfileSource, declared: int) -> tuple[int, tuple[str, ...]]:
    """Return how many samples a FLAC file really holds, and warnings."""
    is_declared = 0 < declared < _MAX_FLAC_SAMPLES
    if is_declared and source.has_sample(declared - 1):
        return declared, ()
    limit = 1
    while source.has_sample(limit):
        limit *= 2
    n_samples = bisect.bisect_left(range(limit), True, lo=limit // 2, key=lambda at: not source.has_sample(at))
    if n_samples == 0:
        raise damaged(source.path, "no audio can be decoded from its start")
    problem = (
        f"Only {n_samples:,} of the {declared:,} samples the header promises can be decoded, "
        "as when a copy is interrupted."
        if is_declared
        else "The header gives no length, as when a recorder crashes."
    )
    return n_samples, (f"{problem} It was read as far as the audio goes.",)


@contextmanager
def _open(path: Path) -> Iterator[_Decoder]:
    # Python opens the file first because its errors say what is wrong; libsndfile's do not.
    with path.open("rb", buffering=0) as file:
        file.name = ""
        # A path is the fastest way in, but soundfile takes any name ending in .raw for a file without a header.
        name = str(path) if sys.platform == "win32" else os.fsencode(path)
        with _Decoder(file if path.suffix.lower() == ".raw" else name, "r") as decoder:
            yield decoder


def _unrecognised(path: Path) -> InputError:
    return InputError(
        f"{path}: not a WAV or FLAC recording, or its header is damaged. Copy it again from the original, or export "
        "it from the recorder's program as uncompressed WAV (MP3, M4A and other lossy formats hold no ultrasound)."
    )
