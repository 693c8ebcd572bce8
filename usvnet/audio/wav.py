"""Read WAV files. Their samples go straight into NumPy, which is several times faster than libsndfile."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from usvnet.audio.metadata import parse_d500x_time, parse_guano
from usvnet.audio.riff import RiffFile
from usvnet.audio.source import BLOCK_VALUES, Header, damaged, lossy
from usvnet.errors import InputError

_FORMAT = struct.Struct("<HHIIHH")
_PCM, _FLOAT, _EXTENSIBLE = 0x0001, 0x0003, 0xFFFE
_SUBFORMAT_TAG = slice(24, 26)
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
_LOSSY_TAGS = {0x02: "ADPCM", 0x06: "A-law", 0x07: "µ-law", 0x11: "ADPCM", 0x31: "GSM", 0x50: "MPEG", 0x55: "MP3"}
_MAX_METADATA_BYTES = 1 << 20

# A Pettersson D500X starts the data chunk with its own metadata. Offsets count from the start of that chunk's content.
_D500X_BYTES = 980
_D500X_TIME = slice(180, 195)
_D500X_MARKER = slice(196, 201)


@dataclass(frozen=True)
class WavSource:
    """Interleaved little-endian samples of `width` bytes each, from `offset` on."""

    path: Path
    offset: int
    channels: int
    width: int
    is_float: bool

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """See `Source.blocks`."""
        frame_bytes = self.channels * self.width
        step = BLOCK_VALUES // self.channels
        # The spare byte lets the last 24-bit sample be loaded as 32 bits.
        buffer = np.empty(min(step, stop - start) * frame_bytes + 1, np.uint8)
        with self.path.open("rb") as file:
            file.seek(self.offset + start * frame_bytes)
            for position in range(start, stop, step):
                count = min(step, stop - position)
                if file.readinto(buffer.data[: count * frame_bytes]) != count * frame_bytes:
                    raise InputError(
                        f"{self.path}: the file became shorter while it was being read. "
                        "Wait until nothing else is writing to it, then try again."
                    )
                yield self._decode(buffer, count * self.channels).reshape(count, self.channels)

    def _decode(self, buffer: np.ndarray, count: int) -> np.ndarray:
        if self.width == 1:  # 8-bit WAV alone is unsigned.
            return (buffer[:count] ^ 0x80).view(np.int8)
        if self.width == 3:  # Overlapping 32-bit loads; the shift drops the byte that belongs to the next sample.
            values = np.ndarray(count, "<i4", buffer, strides=(3,)).copy()
            values <<= 8
            return values
        return buffer[: count * self.width].view(f"<{'f' if self.is_float else 'i'}{self.width}")


def read_wav_header(path: Path, file: BinaryIO, size: int) -> Header:
    """Describe the WAV file of `size` bytes that is open as `file`."""
    riff = RiffFile(path, file, size)
    layout = riff.layout()
    warnings = layout.warnings

    def content(name: bytes) -> bytes:
        chunk = next((chunk for chunk in layout.others if chunk.name == name), None)
        return riff.read(chunk.start, min(chunk.size, _MAX_METADATA_BYTES)) if chunk else b""

    description = content(b"fmt ")
    if len(description) < _FORMAT.size:
        raise damaged(path, "its header does not say how the samples are stored")
    tag, channels, rate_hz, bytes_per_s, frame_bytes, bits = _FORMAT.unpack_from(description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[_SUBFORMAT_TAG], "little")
    if tag in _LOSSY_TAGS:
        raise lossy(path, _LOSSY_TAGS[tag])
    if tag not in _WIDTHS:
        raise InputError(
            f"{path}: the samples are in an unknown encoding (WAV format {tag:#06x}). "
            "Export the recording from the program that made it as uncompressed (PCM) WAV."
        )
    width = (bits + 7) // 8
    if channels == 0 or width not in _WIDTHS[tag] or frame_bytes != channels * width:
        raise damaged(path, f"its header puts {channels} channel(s) of {bits} bits in {frame_bytes} bytes")
    if bytes_per_s != rate_hz * frame_bytes:
        warnings += (
            f"The header gives a sample rate of {rate_hz} Hz, which was used, but a data rate that means "
            f"{bytes_per_s // frame_bytes} Hz. Check the rate against the recorder's settings.",
        )

    offset, start_time = layout.audio.start, None
    opening = riff.read(offset, min(layout.audio.size, _D500X_BYTES))
    if opening[_D500X_MARKER] == b"D500X":
        offset += len(opening)
        start_time = parse_d500x_time(opening[_D500X_TIME])
    return Header(
        source=WavSource(path.absolute(), offset, channels, width, tag == _FLOAT),
        sample_rate_hz=rate_hz,
        n_samples=(layout.audio.end - offset) // frame_bytes,
        channels=channels,
        guano=parse_guano(content(b"guan")),
        start_time=start_time,
        warnings=warnings,
    )
