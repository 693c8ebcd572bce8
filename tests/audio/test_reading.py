"""Spans, at the recording's own rate and resampled."""

import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from usvnet.audio import open_recording

from .wavs import RATE, chunk, encoded, fmt, noise, opened, pcm24, riff, scaled, wav, whole

TARGET = 300_000
RATES = [96_000, 192_000, 195_312, 250_000, 250_007, 384_000, 500_000, 1_000_000]
STEREO = noise(140_000, channels=2)  # More than two of the reader's blocks.


@pytest.fixture(scope="module", params=["16-bit", "24-bit", "float", "FLAC"])
def stereo(request, tmp_path_factory):
    build = {
        "16-bit": wav,
        "24-bit": lambda samples: riff(fmt(channels=2, bits=24), chunk(b"data", pcm24(samples))),
        "float": lambda samples: wav((samples / 32768).astype("<f4")),
        "FLAC": encoded,
    }
    return opened(tmp_path_factory.mktemp("stereo"), build[request.param](STEREO))


@pytest.fixture(scope="module", params=RATES)
def resampled(request, tmp_path_factory):
    """A recording, and all of it resampled in one go."""
    samples = noise(request.param // 10 + 1, channels=2, peak=16_000)
    recording = opened(tmp_path_factory.mktemp("rates"), wav(samples, rate=request.param))
    return recording, soxr.resample((samples / 32768).astype(np.float32), request.param, TARGET, "HQ").T


def cuts(length):
    """Chunk boundaries from 500 before the start to 500 after the end, often right at the edges."""
    position = st.integers(-500, length + 500) | st.sampled_from([-1, 0, 1, length - 1, length, length + 1])
    return st.lists(position, max_size=6).map(lambda inner: sorted([-500, *inner, length + 500]))


def padded(samples):
    return np.pad(samples, ((0, 0), (500, 500)))


@settings(max_examples=20)
@given(cuts(len(STEREO)))
def test_any_chunking_of_read_equals_the_whole(stereo, bounds):
    pieces = [stereo.read(start, stop) for start, stop in pairwise(bounds)]
    assert all(piece.dtype == np.float32 and piece.flags.c_contiguous and piece.flags.writeable for piece in pieces)
    assert np.array_equal(np.hstack(pieces), padded(scaled(STEREO)))


@settings(max_examples=15)
@given(st.data())
def test_any_chunking_of_read_at_equals_the_whole(resampled, drawn):
    recording, expected = resampled
    assert recording.n_samples_at(TARGET) == expected.shape[1]
    pieces = [recording.read_at(TARGET, *span) for span in pairwise(drawn.draw(cuts(expected.shape[1])))]
    assert all(piece.dtype == np.float32 and piece.flags.c_contiguous and piece.flags.writeable for piece in pieces)
    assert np.abs(np.hstack(pieces) - padded(expected)).max() < 3e-6


@pytest.mark.parametrize("rate", [200_000, 250_000, 600_000])
def test_resampled_length_rounds_as_soxr_does(tmp_path, rate):
    for length in range(1, 13):
        expected = len(soxr.resample(np.zeros(length, np.float32), rate, TARGET))
        assert opened(tmp_path, wav(noise(length), rate=rate)).n_samples_at(TARGET) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
@pytest.mark.parametrize("rate", RATES)
def test_tone_hours_into_a_file_keeps_its_level_and_phase_in_little_memory(tmp_path, rate):
    def tone(sample_rate):
        return 0.5 * np.sin(2 * np.pi * 0.45 * min(rate, TARGET) * np.arange(sample_rate // 50) / sample_rate)

    seconds, path = 3 * 3600, tmp_path / "long.wav"
    with path.open("wb") as file:
        file.write(riff(fmt(rate=rate), chunk(b"data", b"", size=0)))
        file.seek(2 * seconds * rate, 1)
        file.write(np.round(tone(rate) * 32768).astype("<i2").tobytes())
    tracemalloc.start()
    samples = open_recording(path).read_at(TARGET, seconds * TARGET + 1001, seconds * TARGET + 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert_allclose(samples[0], tone(TARGET)[1001:5000], atol=1e-3)
    assert peak < 8e6


def test_downsampling_does_not_fold_high_tones_into_the_band(tmp_path):
    tone = np.sin(2 * np.pi * 230_000 * np.arange(20_000) / 500_000)[:, None]
    assert np.abs(opened(tmp_path, wav(tone, rate=500_000)).read_at(TARGET, 1000, 11_000)).max() < 1e-5


def test_read_at_the_own_rate_changes_nothing(stereo):
    assert stereo.n_samples_at(RATE) == len(STEREO)
    assert_array_equal(stereo.read_at(RATE, 5, 900), scaled(STEREO[5:900]))


def test_non_finite_samples_are_zero_and_do_not_spread(tmp_path):
    recording = opened(tmp_path, wav(np.array([[np.nan], [np.inf], [-np.inf], [1e300], [0.0]])))
    assert whole(recording).tolist() == [[0] * 5]
    assert recording.read_at(TARGET, 0, 6).tolist() == [[0] * 6]


def test_threads_share_a_recording(stereo):
    with ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(lambda start: stereo.read(start, start + 3500), range(0, len(STEREO), 3500)))
    assert np.array_equal(np.hstack(pieces), scaled(STEREO))


def test_recording_can_be_sent_to_another_process(stereo):
    assert_array_equal(pickle.loads(pickle.dumps(stereo)).read(7, 99), scaled(STEREO[7:99]))


def test_backward_span_is_refused(stereo):
    with pytest.raises(ValueError, match="before it starts"):
        stereo.read(10, 5)
