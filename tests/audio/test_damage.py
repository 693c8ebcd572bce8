"""Damaged files give their audio with a warning, or an InputError."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from usvnet.audio import inspect_samples, open_recording
from usvnet.errors import InputError

from .wavs import chunk, encoded, fmt, guano, noise, opened, pcm24, rf64, riff, scaled, wav, whole

SAMPLES = noise(20_000)
AUDIO = SAMPLES.tobytes()
STAMP = "Timestamp: 2024-09-03T20:26:15"
TAILS = {
    "nothing": b"",
    "GUANO": guano(STAMP),
    "GUANO without pad": guano(STAMP + " ", pad=b""),
    "GUANO cut short": guano(STAMP, "Note: " + "x" * 50)[:-20],
    "several": chunk(b"abcd", b"x" * 5001) + chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"abc")) + guano(STAMP),
    "unknown": chunk(b"abcd", b"x" * 5001),
    "ID3v1": b"TAG" + b"x" * 125,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 0x7FFFFFFF, len(AUDIO) + 10, 1000, 1001])
def test_unfinished_header_is_read_as_far_as_the_audio_goes(tmp_path, size, tail):
    content = riff(fmt(), chunk(b"data", AUDIO, size=size), TAILS[tail], size=min(size + 36, 0xFFFFFFFF))
    recording = opened(tmp_path, content)
    assert_array_equal(whole(recording), scaled(SAMPLES))
    (warning,) = recording.warnings
    assert "as far as the audio goes" in warning
    assert (recording.start_time is not None) == (b"guan" in TAILS[tail])
    assert recording.path.read_bytes() == content


def test_unfinished_rf64(tmp_path):
    recording = opened(tmp_path, rf64(fmt(), AUDIO, guano(), size=0))
    assert_array_equal(whole(recording), scaled(SAMPLES))
    assert "no length" in recording.warnings[0]


@pytest.mark.parametrize("lookalike", [b"abcd\x10\0\0\0", b"TAGx\x10\0\0\0", bytes(8)])
def test_audio_that_looks_like_a_chunk_is_still_audio(tmp_path, lookalike):
    audio = AUDIO[:1000] + lookalike + AUDIO[1008:]
    recording = opened(tmp_path, riff(fmt(), chunk(b"data", audio, size=1000), size=1036))
    assert_array_equal(whole(recording)[0], np.frombuffer(audio, "<i2") / 32768)


def test_partial_last_sample_is_dropped(tmp_path):
    samples = noise(channels=2)
    recording = opened(tmp_path, riff(fmt(channels=2, bits=24), chunk(b"data", pcm24(samples)))[:-2])
    assert_array_equal(whole(recording), scaled(samples[:-1]))
    assert "36,004 of the 36,006 bytes" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (wav(SAMPLES) + b"\xff" * 100, "100 stray bytes"),
        (wav(SAMPLES) + wav(noise(seed=1)), "more than one recording"),
        (wav(SAMPLES)[:28] + (50_000).to_bytes(4, "little") + wav(SAMPLES)[32:], "data rate that means 25000 Hz"),
    ],
    ids=["debris", "joined", "two rates"],
)
def test_oddities_are_stated(tmp_path, content, warning):
    recording = opened(tmp_path, content)
    assert_array_equal(whole(recording), scaled(SAMPLES))
    assert warning in recording.warnings[0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
@pytest.mark.parametrize("form", ["wrapped", "unfinished", "RF64"])
def test_more_than_4_gb(tmp_path, form):
    size = 2**32 + 2 * len(AUDIO)
    headers = {
        "wrapped": riff(fmt(), chunk(b"data", b"", size=size % 2**32)),
        "unfinished": riff(fmt(), chunk(b"data", b"", size=0xFFFFFFFF)),
        "RF64": rf64(fmt(), b"", size=size),
    }
    path = tmp_path / "long.wav"
    with path.open("wb") as file:
        file.write(headers[form])
        file.seek(size - len(AUDIO), 1)
        file.write(AUDIO + guano(STAMP))
    recording = open_recording(path)
    assert (recording.n_samples, len(recording.warnings)) == (size // 2, form != "RF64")
    assert_array_equal(recording.read(size // 2 - len(SAMPLES), size // 2), scaled(SAMPLES))
    path.unlink()


@pytest.mark.parametrize("content", [wav(SAMPLES), encoded(SAMPLES)], ids=["WAV", "FLAC"])
def test_file_that_shrinks_after_opening(tmp_path, content):
    recording = opened(tmp_path, content)
    recording.path.write_bytes(content[:20_000])
    with pytest.raises(InputError, match=r"rec\.wav"):
        whole(recording)


def test_flac_without_a_length(tmp_path):
    samples = noise(150_001)
    content = bytearray(encoded(samples))
    content[22:26] = bytes(4)  # The low 32 bits of STREAMINFO's sample count.
    recording = opened(tmp_path, content)
    assert_array_equal(whole(recording), scaled(samples))
    assert_array_equal(recording.read(149_990, 150_001), scaled(samples[149_990:]))
    assert "no length" in recording.warnings[0]


@pytest.mark.parametrize("format", ["FLAC", "AIFF", "W64"])
def test_truncated_file_keeps_its_start(tmp_path, format):
    recording = opened(tmp_path, encoded(SAMPLES, format)[:30_000])
    # Noise does not compress, so nearly 15,000 samples remain, less a partial FLAC frame of up to 4,096.
    assert 15_000 - 4096 < recording.n_samples < 15_000
    assert_array_equal(whole(recording), scaled(SAMPLES[: recording.n_samples]))
    assert len(recording.warnings) == 1


FLAC = encoded(SAMPLES)


@settings(max_examples=150)
@given(at=st.integers(200, len(FLAC) - 1), lost=st.sampled_from([0, 1, 9000]), start=st.integers(0, 19_999))
def test_corrupt_flac_never_gives_wrong_samples(folder, at, lost, start):
    content = FLAC[:at] + bytes([FLAC[at] ^ 0x5A]) + FLAC[at + 1 + lost :]
    try:
        recording = opened(folder, content)
        stop = min(start + 5000, recording.n_samples)
        samples = recording.read(min(start, stop), stop)
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert_array_equal(samples, scaled(SAMPLES[start:stop]))
        assert recording.n_samples == len(SAMPLES) or recording.warnings


SHORT = noise(300, channels=2)
INTACT = [
    wav(SHORT, guano("TE: 10", "Samplerate: 250000", STAMP), rate=25_000),
    wav((SHORT / 32768).astype("<f4")),
    riff(chunk(b"JUNK", b"abc"), fmt(channels=2, bits=24, valid_bits=24), chunk(b"data", pcm24(SHORT))),
    rf64(fmt(channels=2), SHORT.tobytes()),
    encoded(SHORT),
    encoded(SHORT, "AIFF"),
    encoded(SHORT, "W64"),
]


@pytest.mark.parametrize("content", INTACT[1:5], ids=["float", "extensible", "RF64", "FLAC"])
def test_every_truncation_gives_a_warned_prefix_or_an_input_error(tmp_path, content):
    for length in [*range(130), *range(130, len(content) - 1, 37)]:
        try:
            recording = opened(tmp_path, content[:length])
        except InputError:
            continue
        assert recording.warnings
        assert_array_equal(whole(recording), scaled(SHORT[: recording.n_samples]))


@settings(max_examples=400)
@given(
    content=st.sampled_from(INTACT),
    edits=st.lists(
        st.tuples(st.integers(-90, 100), st.binary(min_size=1, max_size=4) | st.sampled_from([bytes(4), b"\xff" * 4])),
        min_size=1,
        max_size=3,
    ),
    cut=st.just(0) | st.integers(0, 1300),
)
def test_mangled_header_gives_audio_or_an_input_error(folder, content, edits, cut):
    mangled = bytearray(content)
    for at, replacement in edits:
        at %= len(content)
        mangled[at : at + len(replacement)] = replacement
    try:
        recording = opened(folder, mangled[: len(mangled) - cut])
        samples, resampled = whole(recording), recording.read_at(300_000, -5, 400)
        quality = inspect_samples(recording, 0, recording.n_samples)
    except InputError as error:
        assert "rec.wav" in str(error)
    else:
        assert samples.size == quality.n_samples > 0
        assert np.isfinite(samples).all() and np.isfinite(resampled).all()
