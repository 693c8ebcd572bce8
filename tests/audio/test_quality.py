"""Counts of clipped, non-finite and silent samples."""

from itertools import pairwise

import numpy as np
import pytest

from usvnet.audio import Quality, inspect_samples

from .wavs import chunk, encoded, fmt, noise, opened, pcm24, riff, wav


def inspected(folder, content):
    recording = opened(folder, content)
    return inspect_samples(recording, -10, recording.n_samples + 10)


def test_clean_recording(tmp_path):
    quality = inspected(tmp_path, wav(noise(5000, channels=2, peak=30_000)))
    assert quality == Quality(n_samples=10_000)
    assert quality.warnings() == Quality().warnings() == ()


@pytest.mark.parametrize(
    "build",
    [
        wav,
        encoded,
        lambda samples: wav(samples / 32768),
        lambda samples: riff(fmt(bits=24), chunk(b"data", pcm24(samples))),
        lambda samples: riff(fmt(bits=8), chunk(b"data", (samples // 256 + 128).astype(np.uint8).tobytes())),
    ],
    ids=["16-bit", "FLAC", "double", "24-bit", "8-bit"],
)
def test_clipping_counts_alike_in_every_form(tmp_path, build):
    samples = noise(1000, peak=30_000)
    samples[10:13], samples[500:502] = 32767, -32768
    quality = inspected(tmp_path, build(samples))
    assert quality == Quality(n_samples=1000, n_clipped=5)
    assert "Clipping in 5 of 1,000 samples (0.5%)" in quality.warnings()[0]


def test_non_finite_samples_are_not_counted_as_clipped(tmp_path):
    quality = inspected(tmp_path, wav(np.array([[0.1], [np.nan], [np.inf], [-np.inf], [1e300], [1.5]])))
    assert quality == Quality(n_samples=6, n_clipped=1, n_non_finite=4)
    assert "NaN or infinite values in 4 of 6" in quality.warnings()[1]


@pytest.mark.parametrize("levels", [[0], [120], [0, -7]])
def test_silence_at_any_offset(tmp_path, levels):
    quality = inspected(tmp_path, wav(np.full((150_000, len(levels)), levels, "<i2")))
    assert quality.is_silent
    assert "recording is digital silence" in quality.warnings()[0]


@pytest.mark.parametrize("changed", [slice(0, 1), slice(70_000, 70_001), slice(65_536, None), slice(-1, None)])
def test_any_change_on_one_channel_is_not_silence(tmp_path, changed):
    samples = np.zeros((150_000, 2), "<i2")
    samples[changed, 1] = 1
    assert inspected(tmp_path, wav(samples)).n_silent == 0


def test_drop_out_is_reported_but_a_tiny_span_is_not(tmp_path):
    samples = noise(8000, peak=100)
    samples[2000:4000] = 0
    recording = opened(tmp_path, wav(samples))
    total = sum((inspect_samples(recording, start, start + 2000) for start in range(0, 8000, 2000)), Quality())
    assert not total.is_silent
    assert "2,000 of 8,000 samples (25%) are digital silence" in total.warnings()[0]
    assert (inspect_samples(recording, 0, 7999) + inspect_samples(recording, 7999, 8000)).warnings() == ()


@pytest.mark.parametrize("rate", [195_312, 300_000, 500_000])
def test_spans_at_another_rate_cover_each_sample_once(tmp_path, rate):
    samples = noise(6002)
    recording = opened(tmp_path, wav(samples, rate=rate))
    bounds = [0, 333, 1000, 2999, recording.n_samples_at(300_000)]
    total = sum((inspect_samples(recording, *span, rate_hz=300_000) for span in pairwise(bounds)), Quality())
    assert total == Quality(n_samples=6002, n_clipped=np.count_nonzero(np.abs(samples / 32768) >= 0.99))
