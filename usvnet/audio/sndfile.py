"""Read FLAC, and the other lossless formats libsndfile knows."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from usvnet.audio.source import BLOCK_VALUES, Header, damaged, lossy
from usvnet.errors import InputError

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


@dataclass(frozen=True)
class SndfileSource:
    """Samples that libsndfile decodes to `dtype`."""

    path: Path
    dtype: str

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """See `Source.blocks`."""
        try:
            with _open(self.path) as file:
                step = BLOCK_VALUES // file.channels
                file.seek(start)
                for position in range(start, stop, step):
                    count = min(step, stop - position)
                    block = file.read(count, self.dtype, always_2d=True)
                    if len(block) != count:
                        raise damaged(self.path, "it ends early")
                    yield block
        except soundfile.LibsndfileError as error:
            raise damaged(self.path, "part of its audio cannot be decoded") from error


def read_sndfile_header(path: Path) -> Header:
    """Describe a file that is not a little-endian WAV."""
    try:
        with _open(path) as file:
            if file.subtype not in _DTYPES:
                raise lossy(path, file.subtype_info)
            source = SndfileSource(path.absolute(), _DTYPES[file.subtype])
            return Header(source, file.samplerate, file.frames, file.channels)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: not a WAV or FLAC recording. Export it as uncompressed WAV.") from error


def _open(path: Path) -> soundfile.SoundFile:
    return soundfile.SoundFile(str(path) if sys.platform == "win32" else os.fsencode(path))
