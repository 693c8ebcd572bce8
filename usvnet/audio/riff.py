"""Find the chunks of a WAV file, and where its audio really ends.

libsndfile cannot do this job: it hands out no GUANO, stops where a stale header says to, and reads trailing
metadata as audio when the header promises too much.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from usvnet.audio.source import damaged

_FILE_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
_SIZE_WRAP = 1 << 32
_ID3V1_BYTES = 128
# How far back from the end of an unfinished file metadata is looked for.
_TAIL_BYTES = 1 << 20
# Up to this many unexplained bytes after the audio are debris (8 ms at 250 kHz); more are audio.
_DEBRIS_BYTES = 4096

_NAME = re.compile(rb"[ -~]{4}")
# A name followed by a size under 16 MB. The look-ahead lets matches overlap.
_SMALL_CHUNK = re.compile(rb"(?=[ -~]{4}...\x00)", re.DOTALL)
# Names that are believed even when the sizes around them do not add up.
_KNOWN_NAMES = frozenset(
    b"fmt |data|ds64|fact|guan|wamd|LIST|bext|iXML|axml|cue |smpl|id3 |ID3 |PEAK|JUNK|junk|PAD |_PMX|RIFF".split(b"|")
)


class Chunk(NamedTuple):
    """A chunk's name, the offset of its content and the size it declares."""

    name: bytes
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class Layout:
    """The audio of a WAV file at its real size, and the chunks around it."""

    audio: Chunk
    others: list[Chunk]
    warnings: tuple[str, ...]


def is_wav(head: bytes) -> bool:
    """Tell from its first bytes whether a file is a little-endian WAV."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


class RiffFile:
    """An open WAV file, seen as a row of chunks."""

    def __init__(self, path: Path, file: BinaryIO, size: int) -> None:
        self._path = path
        self._file = file
        self._size = size
        self._declared_end = _CHUNK_HEADER_BYTES + self._integer(4, 4)

    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes from `offset`, or as many as there are."""
        if offset >= self._size:
            return b""
        self._file.seek(offset)
        return self._file.read(min(size, self._size - offset))

    def layout(self) -> Layout:
        """Locate the audio and every other chunk."""
        before = []
        chunk = self._chunk_at(_FILE_HEADER_BYTES)
        while chunk and chunk.name != b"data":
            before.append(chunk)
            chunk = self._chunk_after(chunk)
        if chunk is None:
            raise damaged(self._path, "its header breaks off before the audio begins")
        if before and before[0].name == b"ds64":  # RF64 keeps its sizes here, in 64 bits.
            self._declared_end = _CHUNK_HEADER_BYTES + self._integer(before[0].start, 8)
            if chunk.size == _SIZE_WRAP - 1:
                chunk = chunk._replace(size=self._integer(before[0].start + 8, 8))

        audio, after, warnings = self._settle_size(chunk)
        if any(other.name in (b"data", b"RIFF") for other in after):
            warnings.append("The file holds more than one recording, joined end to end. Only the first was read.")
        return Layout(audio, before + after, tuple(warnings))

    def _settle_size(self, declared: Chunk) -> tuple[Chunk, list[Chunk], list[str]]:
        """Return the audio at its real size, the chunks after it, and warnings."""
        # A recorder that writes past 4 GB without RF64 keeps only the low 32 bits of the size.
        for size in range(declared.size, self._size - declared.start + 1, _SIZE_WRAP):
            audio = declared._replace(size=size)
            after = self._metadata_after(audio)
            if after is not None:
                wrapped = "The recording is longer than the 4 GB its WAV header can count. It was read to its end."
                return audio, after, [] if audio == declared else [wrapped]

        end, after = self._metadata_at_end(declared.start)
        extra = end - declared.end
        if declared.size and 0 <= extra <= _DEBRIS_BYTES:
            is_padding = not any(self.read(declared.end, extra))
            return declared, after, [] if is_padding else [f"{extra} stray bytes after the audio were ignored."]
        audio = declared._replace(size=end - declared.start)
        if declared.size in (0, _SIZE_WRAP - 1):
            problem = "The header gives no length, as when a recorder crashes."
        elif extra < 0:
            problem = (
                f"The file holds {audio.size:,} of the {declared.size:,} bytes of audio its header promises, "
                "as when a recorder crashes or a copy is interrupted."
            )
        else:
            problem = (
                f"The header counts only {declared.size:,} of the {audio.size:,} bytes of audio in the file, "
                "as when a recorder crashes."
            )
        return audio, after, [f"{problem} It was read as far as the audio goes."]

    def _metadata_after(self, audio: Chunk) -> list[Chunk] | None:
        """Return the chunks that follow `audio`, or None if what follows may be more audio."""
        padded_end = audio.end + audio.size % 2
        if padded_end >= self._size or self._is_id3_tag(audio.end) or self._is_id3_tag(padded_end):
            return []
        chunks = []
        last = audio
        while chunk := self._chunk_after(last):
            chunks.append(chunk)
            last = chunk
        # Loud audio can spell a name by chance, but not a known one, nor one whose size leads to the file's end.
        ends = (self._size, self._size - 1, self._declared_end, self._declared_end - 1)
        return chunks if any(chunk.name in _KNOWN_NAMES or chunk.end in ends for chunk in chunks) else None

    def _metadata_at_end(self, audio_start: int) -> tuple[int, list[Chunk]]:
        """Work back from the end of the file; return where its closing metadata begins, and the chunks in it."""
        end = self._size
        if end - _ID3V1_BYTES >= audio_start and self._is_id3_tag(end - _ID3V1_BYTES):
            end -= _ID3V1_BYTES
        offset = max(audio_start, end - _TAIL_BYTES)
        tail = self.read(offset, end - offset)
        chunks: list[Chunk] = []
        # A list ends where its last member does, so each boundary found stays a possible end for an earlier chunk.
        boundaries = {end}
        for at in reversed([match.start() for match in _SMALL_CHUNK.finditer(tail)]):
            chunk = _parse_chunk(tail[at : at + _CHUNK_HEADER_BYTES], offset + at)
            joins_up = chunk.size > 0 and not boundaries.isdisjoint((chunk.end, chunk.end + chunk.size % 2))
            if joins_up or chunk.name in _KNOWN_NAMES:
                chunks.insert(0, chunk)
                boundaries.add(offset + at)
        return min(boundaries), chunks

    def _is_id3_tag(self, offset: int) -> bool:
        """Tell whether a tag of the kind music players append, outside any chunk, starts here."""
        head = self.read(offset, 5)
        if head.startswith(b"TAG"):
            return self._size - offset == _ID3V1_BYTES
        return head in (b"ID3\2\0", b"ID3\3\0", b"ID3\4\0")

    def _chunk_after(self, chunk: Chunk) -> Chunk | None:
        if chunk.size % 2 == 0:
            return self._chunk_at(chunk.end)
        # An odd size should be followed by a pad byte, but some recorders leave it out.
        found = filter(None, (self._chunk_at(chunk.end + 1), self._chunk_at(chunk.end)))
        return max(found, key=lambda c: (c.name in _KNOWN_NAMES, c.end <= self._size, -c.size), default=None)

    def _chunk_at(self, offset: int) -> Chunk | None:
        header = self.read(offset, _CHUNK_HEADER_BYTES)
        return _parse_chunk(header, offset) if len(header) == _CHUNK_HEADER_BYTES and _NAME.match(header) else None

    def _integer(self, offset: int, size: int) -> int:
        return int.from_bytes(self.read(offset, size), "little")


def _parse_chunk(header: bytes, offset: int) -> Chunk:
    return Chunk(header[:4], offset + _CHUNK_HEADER_BYTES, int.from_bytes(header[4:], "little"))
