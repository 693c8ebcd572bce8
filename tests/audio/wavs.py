"""WAV files built byte by byte, so that the tests share no code with the reader."""

import io
import struct

import numpy as np
import soundfile

from usvnet.audio import open_recording

RATE = 250_000
PCM, FLOAT = 1, 3


def noise(n=6001, channels=1, peak=32767, seed=0):
    """16-bit samples as [n, channels]."""
    return np.random.default_rng(seed).integers(-peak - 1, peak + 1, (n, channels)).astype("<i2")


def scaled(samples):
    """What `read` should give for 16-bit samples."""
    return samples.T / 32768


def chunk(name, content, *, size=None, pad=b"\0"):
    return name + struct.pack("<I", len(content) if size is None else size) + content + pad * (len(content) % 2)


def fmt(*, rate=RATE, channels=1, bits=16, tag=PCM, valid_bits=None):
    """The format chunk; in its extensible form if `valid_bits` is given."""
    frame = channels * bits // 8
    fields = struct.pack("<HIIHH", channels, rate, rate * frame, frame, bits)
    if valid_bits is None:
        return chunk(b"fmt ", struct.pack("<H", tag) + fields)
    guid = struct.pack("<H", tag) + bytes.fromhex("000000001000800000aa00389b71")
    return chunk(b"fmt ", b"\xfe\xff" + fields + struct.pack("<HHI", 22, valid_bits, 0) + guid)


def riff(*chunks, size=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), size=size, pad=b"")


def rf64(description, audio, *after, size=None):
    rest = description + chunk(b"data", audio, size=0xFFFFFFFF) + b"".join(after)
    sizes = struct.pack("<QQQI", 40 + len(rest), len(audio) if size is None else size, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", sizes) + rest


def guano(*lines, pad=b"\0"):
    return chunk(b"guan", "\n".join(["GUANO|Version: 1.0", *lines]).encode(), pad=pad)


def wav(samples, *after, rate=RATE):
    tag, bits = FLOAT if samples.dtype.kind == "f" else PCM, 8 * samples.itemsize
    description = fmt(rate=rate, channels=samples.shape[1], tag=tag, bits=bits)
    return riff(description, chunk(b"data", samples.tobytes()), *after)


def pcm24(samples):
    return b"".join((int(value) * 256).to_bytes(3, "little", signed=True) for value in samples.ravel())


def encoded(samples, format="FLAC", subtype="PCM_16", *, rate=RATE, **options):
    """A file as libsndfile writes it."""
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, subtype, format=format, **options)
    return buffer.getvalue()


def opened(folder, content, name="rec.wav", **options):
    (folder / name).write_bytes(content)
    return open_recording(folder / name, **options)


def whole(recording):
    return recording.read(0, recording.n_samples)
