"""Read FLAC, and the rarer lossless formats, through libsndfile."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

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
_FLAC_COUNT = slice(21, 26)  # The count is the low 36 bits of these bytes.
# Counting an unfinished file in steps this small loses at most 4 ms at 250 kHz.
_COUNT_STEP = 1024
# libsndfile mentions a wrong size only in its log.
_WRONG_SIZE = re.compile(r"^\s*(FORM|SSND|RIFF|RIFX|riff|data) *: \d+ \(should be", re.MULTILINE)


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after every read, which decodes FLAC frames twice and fails at the end of an
        # unfinished file. Explicit seeks still work.
        return False


class _FinishedFlac(io.FileIO):
    """A FLAC file as it would read with the right length in its header. Without that, a seek can take seconds."""

    def __init__(self, path: Path, n_samples: int) -> None:
        super().__init__(path)
        self._head = bytearray(super().read(_FLAC_COUNT.stop))
        if self._head.startswith(b"fLaC"):
            other_bits = int.from_bytes(self._head[_FLAC_COUNT]) & -_MAX_FLAC_SAMPLES
            self._head[_FLAC_COUNT] = (other_bits | n_samples).to_bytes(5)
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        position = self.tell()
        count = super().readinto(buffer) or 0
        if head := self._head[position : position + count]:
            buffer[0 : len(head)] = head
        return count


@dataclass(frozen=True)
class SndfileSource:
    """Samples that libsndfile decodes to `dtype`. `flac_length` stands in for an unfinished FLAC header's count."""

    path: Path
    dtype: str
    sample_rate_hz: int
    flac_length: int | None = None

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """See `Source.blocks`."""
        position = start
        try:
            with _open(self.path, self.flac_length) as decoder:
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
            is_declared = 0 < n_samples < _MAX_FLAC_SAMPLES
            if decoder.format == "FLAC" and not (is_declared and source.has_sample(n_samples - 1)):
                n_samples = _count_decodable(path, decoder)
                source = replace(source, flac_length=n_samples)
                warnings = (_unfinished_warning(n_samples, decoder.frames if is_declared else None),)
            elif _WRONG_SIZE.search(decoder.extra_info):
                warnings = ("The file is not the size its header says, so the end of the recording may be missing.",)
            return Header(source, decoder.samplerate, n_samples, decoder.channels, warnings=warnings)
    except soundfile.LibsndfileError as error:
        raise _unrecognised(path) from error


def _count_decodable(path: Path, decoder: _Decoder) -> int:
    """Decode from the start to the end or the first fault, and return the number of samples."""
    n_samples = 0
    block = np.empty((_COUNT_STEP, decoder.channels), np.int16)
    with suppress(soundfile.LibsndfileError):
        while count := decoder.buffer_read_into(block, "int16"):
            n_samples += count
    if n_samples == 0:
        raise damaged(path, "no audio can be decoded from its start")
    return n_samples


def _unfinished_warning(n_samples: int, declared: int | None) -> str:
    if declared is None:
        return (
            f"The header gives no length, as when a recorder crashes. The {n_samples:,} samples that decode were read."
        )
    return (
        f"Only the first {n_samples:,} of the {declared:,} samples the header promises can be decoded, "
        "as when a copy is interrupted. The rest is missing."
    )


@contextmanager
def _open(path: Path, flac_length: int | None = None) -> Iterator[_Decoder]:
    # Python opens the file first because its errors say what is wrong; libsndfile's do not.
    with _FinishedFlac(path, flac_length) if flac_length else path.open("rb", buffering=0) as file:
        file.name = ""
        # A path is the fastest way in, but soundfile takes any name ending in .raw for a file without a header.
        by_path = not flac_length and path.suffix.lower() != ".raw"
        name = str(path) if sys.platform == "win32" else os.fsencode(path)
        with _Decoder(name if by_path else file, "r") as decoder:
            yield decoder


def _unrecognised(path: Path) -> InputError:
    return InputError(
        f"{path}: not a WAV or FLAC recording, or its header is damaged. Copy it again from the original, or export "
        "it from the recorder's program as uncompressed WAV (MP3, M4A and other lossy formats hold no ultrasound)."
    )
