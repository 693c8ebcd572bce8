"""Every lossless form of a recording gives the same samples; what is not one is refused."""

import os
import wave
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from usvnet.audio import find_recordings, open_recording
from usvnet.errors import InputError

from .wavs import FLOAT, RATE, chunk, encoded, fmt, guano, noise, opened, pcm24, rf64, riff, scaled, wav, whole


def lossless_forms(samples):
    def described(**options):
        return fmt(channels=samples.shape[1], **options)

    def plain(audio, **options):
        return riff(described(**options), chunk(b"data", audio))

    head, data = described(), chunk(b"data", samples.tobytes())
    pcm32, floats = (samples.astype("<i4") << 16).tobytes(), samples / 32768
    return {
        "16-bit": wav(samples),
        "24-bit": plain(pcm24(samples), bits=24),
        "32-bit": plain(pcm32, bits=32),
        "float": wav(floats.astype("<f4")),
        "double": wav(floats),
        "extensible": plain(samples.tobytes(), valid_bits=16),
        "extensible 24 in 32": plain(pcm32, bits=32, valid_bits=24),
        "extensible float": plain(floats.astype("<f4").tobytes(), bits=32, valid_bits=32, tag=FLOAT),
        "RF64": rf64(head, samples.tobytes(), guano()),
        "unknown chunks": riff(chunk(b"dXML", bytes(9000)), head, chunk(b"TIME", b""), data, chunk(b"abcd", b"xy")),
        "odd chunks": riff(chunk(b"abcd", b"xyz"), head, chunk(b"bext", b"x"), data, chunk(b"efgh", b"x" * 9001)),
        "space as pad": riff(head, chunk(b"abcd", b"x", pad=b" "), chunk(b"efgh", b"x", pad=b" "), data),
        "no pad before": riff(head, chunk(b"abcd", b"x", pad=b""), chunk(b"efgh", b"x" * 65, pad=b""), data),
        "no pad at the end": riff(head, data, chunk(b"abcd", b"xyz", pad=b"")),
        "no pad after audio": riff(described(bits=24), chunk(b"data", pcm24(samples), pad=b""), guano()),
        "format last": riff(data, head),
        "wrong RIFF size": riff(head, data, chunk(b"abcd", b"xy" * 5000), size=0),
        "ID3v1 appended": wav(samples) + b"TAG" + b"x" * 125,
        "ID3v2 appended": wav(samples) + b"ID3\3\0" + b"x" * 9000,
        "padded to a sector": wav(samples) + bytes(300),
        "libsndfile RF64": encoded(samples, "RF64"),
        "libsndfile extensible": encoded(samples, "WAVEX", "PCM_24"),
        "big-endian": encoded(samples, "WAV", endian="BIG"),
        "Wave64": encoded(samples, "W64"),
        "AIFF": encoded(samples, "AIFF"),
        "FLAC": encoded(samples),
        "FLAC 24-bit": encoded(samples, subtype="PCM_24"),
    }


SAMPLES = {channels: noise(channels=channels) for channels in (1, 3)}
FORMS = {channels: lossless_forms(samples) for channels, samples in SAMPLES.items()}


@pytest.mark.parametrize("channels", SAMPLES)
@pytest.mark.parametrize("form", FORMS[1])
def test_lossless_forms_read_identically(tmp_path, form, channels):
    recording = opened(tmp_path, FORMS[channels][form])
    assert (recording.sample_rate_hz, recording.channels, recording.warnings) == (RATE, channels, ())
    assert recording.duration_s == 6001 / RATE
    assert_array_equal(whole(recording), scaled(SAMPLES[channels]))
    assert_array_equal(recording.read(4099, 5000), scaled(SAMPLES[channels][4099:5000]))


@pytest.mark.parametrize("name", ["a.uvd", "a.WAV", "a.flac", "a.raw", "a.mp3", "a", "souris é.wav"])
@pytest.mark.parametrize("form", ["16-bit", "FLAC"])
def test_content_decides_not_the_name(tmp_path, form, name):
    assert_array_equal(whole(opened(tmp_path, FORMS[1][form], name)), scaled(SAMPLES[1]))


def test_8_bit_is_unsigned(tmp_path):
    recording = opened(tmp_path, riff(fmt(bits=8), chunk(b"data", bytes([0, 64, 128, 192, 255]))))
    assert whole(recording).tolist() == [[-1, -0.5, 0, 0.5, 127 / 128]]


def test_24_bit_keeps_its_lowest_bit(tmp_path):
    recording = opened(tmp_path, riff(fmt(bits=24), chunk(b"data", bytes.fromhex("010000 ffffff ffff7f 000080"))))
    assert (whole(recording) * 2**23).tolist() == [[1, -1, 2**23 - 1, -(2**23)]]


def test_d500x_metadata_is_not_audio(tmp_path):
    content = bytearray(riff(fmt(rate=500_000), chunk(b"data", b"\x55" * 0x3D4 + SAMPLES[1].tobytes())))
    content[0xE0:0xEF] = b"140612 22:05:09"
    content[0xF0:0xF5] = b"D500X"
    recording = opened(tmp_path, content)
    assert_array_equal(whole(recording), scaled(SAMPLES[1]))
    assert recording.start_time == datetime(2014, 6, 12, 22, 5, 9)


@pytest.mark.parametrize(("folder", "count"), [("mouse-labelled", 4), ("unlabelled", 3), ("rat-clips", 135)])
def test_real_recordings_match_libsndfile(data, folder, count):
    paths = find_recordings([data / folder])
    assert len(paths) == count
    for path in paths.values():
        recording = open_recording(path)
        expected, rate = soundfile.read(path, dtype="float32", always_2d=True)
        assert (recording.sample_rate_hz, recording.warnings) == (rate, ())
        assert np.array_equal(whole(recording), expected.T)


def test_file_from_the_standard_library(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((3, 2, 192_000, 0, "NONE", ""))
        file.writeframes(SAMPLES[3].tobytes())
    assert_array_equal(whole(open_recording(tmp_path / "a.wav")), scaled(SAMPLES[3]))


REFUSED = {
    "0 bytes": (b"", "empty"),
    "0 samples": (wav(noise(0)), "no audio"),
    "metadata only": (wav(noise(0), guano("Make: x")), "no audio"),
    "text": (b"start,end\n1,2\n" * 50, "not a WAV or FLAC"),
    "MATLAB": (encoded(noise(), "MAT5"), "not a WAV or FLAC"),
    "M4A": (b"\0\0\0\x20ftypM4A " + bytes(500), "lossy"),
    "µ-law": (encoded(noise(), "WAV", "ULAW"), "µ-law, which removes or distorts"),
    "ADPCM": (encoded(noise(), "WAV", "IMA_ADPCM"), "ADPCM, which removes or distorts"),
    "Vorbis": (encoded(noise(), "OGG", "VORBIS", rate=192_000), "Vorbis, which removes or distorts"),
    "unknown encoding": (riff(fmt(tag=0x1234), chunk(b"data", bytes(8))), "unknown encoding"),
    "no format": (riff(chunk(b"data", bytes(8))), "damaged"),
    "no channels": (riff(fmt(channels=0), chunk(b"data", bytes(8))), "damaged"),
    "no rate": (wav(noise(), rate=0), "damaged"),
    "absurd rate": (wav(noise(), rate=2_000_000_000), "damaged"),
    "half a header": (wav(noise())[:30], "damaged"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_file_and_cause(tmp_path, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=rf"rec\.wav: .*{cause}"):
        opened(tmp_path, content)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match=r"gone\.wav: no such file"):
        open_recording(tmp_path / "gone.wav")
    with pytest.raises(InputError, match="is a folder"):
        open_recording(tmp_path)


@pytest.mark.parametrize("form", ["16-bit", "FLAC"])
@pytest.mark.parametrize(("code", "cause"), [(13, "permission denied"), (5, "cannot be read")])
def test_system_errors_are_explained(tmp_path, monkeypatch, form, code, cause):
    recording = opened(tmp_path, FORMS[1][form])

    def fail(*args, **kwargs):  # File modes would not stop a test run as root.
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "open", fail)
    with pytest.raises(InputError, match=cause):
        open_recording(recording.path)
    with pytest.raises(InputError, match=cause):
        recording.read(0, 10)
