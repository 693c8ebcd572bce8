"""Calls as objects: beside other sounds, without a ridge, low, overloaded and cut short."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import usvnet
from usvnet.detectors.net.layout import N_ROWS
from usvnet.detectors.net.objects import find_objects, trimmed
from usvnet.detectors.net.overlaps import part_overlaps

from detecting import find, intervals, net
from signals import RATE, alarm, hiss, mixed, noise_band, save, seconds, sweep, whistle


@pytest.fixture
def analyse(tmp_path):
    def analyse(samples, **settings):
        return usvnet.detect(save(tmp_path / "a.wav", samples), tmp_path / "run", overwrite=True, **settings)

    return analyse


@given(seed=st.integers(0, 1000), share=st.floats(0.02, 0.5))
def test_objects_are_the_connected_regions_of_the_map(seed, share):
    picture = np.random.default_rng(seed).random((60, N_ROWS))
    frame, row = np.nonzero(picture < 0.7)
    spots = {"frame": frame, "row": row.astype(np.int8), "call": 1 - picture[frame, row]}
    spots["stands_out"] = spots["ridge"] = spots["contrast"] = np.zeros(len(frame), bool)
    objects, painted = find_objects(spots, 1 - share), np.zeros(picture.shape, int)
    painted[frame[objects.members["spot"]], row[objects.members["spot"]]] = objects.members.owners + 1
    np.testing.assert_array_equal(painted, ndimage.label(1 - picture >= 1 - share, np.ones((3, 3)))[0])


def test_calls_are_in_order_after_a_doubtful_start_is_cut():
    picture = np.zeros((40, N_ROWS))
    picture[0:10, 5], picture[10:30, 5], picture[4:20, 15] = 0.5, 1, 1
    frame, row = np.nonzero(picture)
    spots = dict.fromkeys(("stands_out", "ridge", "contrast", "overlap"), np.zeros(len(frame), bool))
    spots |= {"frame": frame, "row": row.astype(np.int8), "call": picture[frame, row]}
    calls, origins = part_overlaps(spots, trimmed(find_objects(spots, 0.4), spots))
    assert (calls.first.tolist(), calls.last.tolist(), origins.tolist()) == ([4, 10], [19, 29], [1, 0])


def test_two_animals_far_apart_in_pitch_give_two_calls(analyse):
    calls = analyse(mixed(hiss(2), (0.5, sweep(44e3, 52e3, 0.09)), (0.53, sweep(85e3, 76e3, 0.1)))).calls
    np.testing.assert_allclose(calls[["start_s", "end_s"]], [(0.5, 0.59), (0.53, 0.63)], atol=0.006)
    np.testing.assert_allclose(calls.mean_freq_hz, [48_000, 80_500], atol=700)


def test_the_steps_and_the_harmonic_of_a_call_are_one_call(analyse):
    steps_hz = np.concatenate([np.linspace(*ends, RATE // 40) for ends in ((48e3, 52e3), (70e3, 68e3), (50e3, 47e3))])
    (call,) = analyse(
        mixed(hiss(2), (0.5, whistle(steps_hz) + whistle(2 * steps_hz) * (steps_hz < 60e3)))
    ).calls.itertuples()
    assert (call.n_jumps, call.duration_ms) == (2, pytest.approx(75, abs=3))
    assert (call.min_freq_hz, call.max_freq_hz) == pytest.approx((47e3, 70e3), abs=700)


def test_a_sound_over_the_band_or_too_long_is_left_out_alone(analyse):
    for other, limit in (
        (sweep(88e3, 100e3, 0.5), {"max_freq_hz": 80_000}),
        (alarm(0.5), {"preset": "rat", "max_duration_ms": 300}),
    ):
        samples = mixed(hiss(2), (0.4, other), (0.6, sweep(50e3, 62e3, 0.05)))
        np.testing.assert_allclose(analyse(samples, **limit).calls[["start_s", "end_s"]], [(0.6, 0.65)], atol=0.004)


@pytest.mark.parametrize(
    ("low_hz", "high_hz", "duration_s"), [(60e3, 75e3, 0.03), (58e3, 95e3, 0.08), (80e3, 100e3, 0.05)]
)
def test_a_band_of_noise_is_a_harsh_call_with_its_band_and_centre(analyse, low_hz, high_hz, duration_s):
    tonal = sweep(60e3, 75e3, 0.04)
    calls = analyse(mixed(hiss(2), (0.4, tonal), (0.5, noise_band(low_hz, high_hz, duration_s)), (0.65, tonal))).calls
    assert list(calls.is_harsh) == [False, True, False]
    call = calls.iloc[1]
    assert (call.start_s, call.end_s) == pytest.approx((0.5, 0.5 + duration_s), abs=0.008)
    assert call.mean_freq_hz == pytest.approx((low_hz + high_hz) / 2, abs=2500)
    assert (call.min_freq_hz, call.max_freq_hz) == pytest.approx((low_hz, high_hz), abs=7000)
    assert call.n_jumps == 0


def test_noise_that_reaches_down_to_low_frequencies_is_rustle(analyse):
    assert analyse(
        mixed(hiss(2), *((0.2 * index, noise_band(5e3, 1e4 * index, 0.05)) for index in range(4, 10)))
    ).calls.empty


def test_a_call_is_followed_to_its_end_under_a_squeak(analyse):
    cycles = np.cumsum(3700 + 500 * np.sin(np.pi * seconds(0.2) / 0.2)) / RATE
    squeak = sum(0.15 * 0.88**number * np.sin(2 * np.pi * number * cycles + number**2) for number in range(1, 28))
    call = whistle(62_000 + 14_000 * np.sin(np.pi * seconds(0.12) / 0.15), 0.05)
    calls = analyse(mixed(hiss(2), (0.5, call), (0.55, squeak * signal.windows.tukey(len(squeak), 0.1)))).calls
    np.testing.assert_allclose(calls[["start_s", "end_s"]], [(0.5, 0.62)], atol=0.006)


@pytest.mark.parametrize("gain", [1, 40])
@pytest.mark.parametrize("pitch_hz", [14_500, 19_000])
def test_a_low_call_is_one_call_on_its_fundamental(analyse, pitch_hz, gain):
    freq_hz = pitch_hz + 800 * np.sin(np.pi * seconds(0.15) / 0.1)
    call = sum(whistle(number * freq_hz, level, ramp_s=0.008) for number, level in enumerate((0.1, 0.12, 0.04), 1))
    samples = np.clip(mixed(hiss(1.5), (0.5, gain * call)), -1, 1)
    assert analyse(samples, min_freq_hz=12_000).calls.mean_freq_hz.tolist() == pytest.approx([freq_hz.mean()], abs=300)
    assert analyse(samples).calls.empty


@pytest.mark.parametrize("overload", [2, 6])
def test_clipping_products_are_neither_calls_nor_contours(analyse, overload):
    pitches_hz = [hz + 7000 * np.sin(np.pi * seconds(0.05) / 0.055) for hz in range(52_000, 84_000, 4000)]
    calls = [(0.2 + 0.23 * index, whistle(freq_hz, overload, ramp_s=0.003)) for index, freq_hz in enumerate(pitches_hz)]
    found = analyse(np.clip(mixed(hiss(2.2), *calls), -1, 1)).calls
    np.testing.assert_allclose(found.min_freq_hz, [freq_hz.min() for freq_hz in pitches_hz], atol=1000)
    np.testing.assert_allclose(found.max_freq_hz, [freq_hz.max() for freq_hz in pitches_hz], atol=1000)


@pytest.mark.parametrize(("duration_s", "margin_s"), [(0.004, 0), (0.008, 0.001), (0.03, 0), (0.03, 0.1), (0.3, 0.002)])
def test_a_clip_gives_the_call_that_a_long_recording_gives(duration_s, margin_s):
    samples = mixed(hiss(3), (1, sweep(62e3, 62e3 + min(4e5 * duration_s, 15e3), duration_s)))
    clip = samples[round((1 - margin_s) * RATE) : round((1 + duration_s + margin_s) * RATE)]
    whole, cut = find(net(), samples, RATE), find(net(), clip, RATE)
    np.testing.assert_allclose(intervals(whole), [(1, 1 + duration_s)], atol=0.002)
    np.testing.assert_allclose(intervals(cut) + 1 - margin_s, intervals(whole), atol=0.002)
    assert cut.contours["freq_hz"].mean() == pytest.approx(whole.contours["freq_hz"].mean(), abs=300)


def test_two_calls_that_cross_are_parted(analyse):
    arch = whistle(68_000 + 5000 * np.sin(np.pi * seconds(0.12) / 0.12))
    rise = whistle(84_000 - 34_000 * np.exp(-seconds(0.07) / 0.03))
    calls = analyse(mixed(hiss(2), (0.5, arch), (0.58, rise))).calls
    # Which of them goes on after the crossing is not promised.
    np.testing.assert_allclose([calls.start_s, sorted(calls.end_s)], [(0.5, 0.58), (0.62, 0.65)], atol=0.006)


def test_two_loud_tones_that_start_together_are_not_both_lost(analyse):
    calls = analyse(mixed(hiss(1), (0.5, sweep(45e3, 50e3, 0.04, 0.01) + sweep(80e3, 72e3, 0.04)))).calls
    assert len(calls) in (1, 2)
    np.testing.assert_allclose(calls[["start_s", "end_s"]] - [0.5, 0.54], 0, atol=0.004)
