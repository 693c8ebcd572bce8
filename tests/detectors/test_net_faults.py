"""Faults that users report of other tools, on audio from closed forms."""

import numpy as np
import pytest

import usvnet

from detecting import find, intervals, net
from signals import CALL_FREE, RATE, alarm, call_free, hiss, mixed, save, seconds, sweep, whistle


@pytest.fixture
def analyse(tmp_path):
    def analyse(samples, **settings):
        return usvnet.detect(save(tmp_path / "a.wav", samples), tmp_path / "run", overwrite=True, **settings)

    return analyse


def assert_edges(calls, expected, tolerance_s=0.003):
    np.testing.assert_allclose(calls[["start_s", "end_s"]], expected, atol=tolerance_s)


@pytest.mark.parametrize("file_s", [1.7, 6])
def test_a_22_khz_call_with_dropouts_is_one_call(analyse, file_s):
    call = alarm(1.5)
    for at in (0.3, 0.55, 0.9, 1.2):
        call[round(at * RATE) : round((at + 0.01) * RATE)] = 0
    calls = analyse(mixed(hiss(file_s), (0.1, call)), preset="rat").calls
    assert_edges(calls, [(0.1, 1.6)], 0.005)
    assert calls.mean_freq_hz[0] == pytest.approx(22_050, abs=200)


def test_a_bout_of_long_22_khz_calls_is_not_taken_for_the_floor(analyse):
    calls = analyse(mixed(hiss(10), *((at, alarm(3.1)) for at in (0.1, 3.35, 6.6))), preset="rat").calls
    assert_edges(calls, [(0.1, 3.2), (3.35, 6.45), (6.6, 9.7)], 0.005)


def test_22_and_50_khz_calls_come_from_one_pass_even_when_they_overlap(analyse):
    samples = mixed(hiss(3), (0.5, alarm(1)), (0.9, sweep(50e3, 60e3, 0.04)), (2, sweep(48e3, 54e3, 0.03)))
    calls = analyse(samples, preset="rat").calls
    assert_edges(calls, [(0.5, 1.5), (0.9, 0.94), (2, 2.03)], 0.006)
    np.testing.assert_allclose(calls.mean_freq_hz, [22_050, 55_000, 51_000], atol=600)


def test_the_mouse_preset_says_that_it_left_out_a_22_khz_call(analyse):
    run = analyse(mixed(hiss(3), (0.5, alarm(0.8))))
    assert run.calls.empty
    assert "--preset rat" in run.files.warnings[0]


@pytest.mark.parametrize("preset", ["mouse", "pup"])
def test_a_sound_under_the_band_does_not_remove_lengthen_or_join_calls(analyse, preset):
    starts = np.array([0.48, 0.8, 1.0, 1.47])
    samples = mixed(hiss(3), (0.5, alarm(1)), *((at, sweep(60e3, 72e3, 0.05)) for at in starts))
    calls = analyse(samples, preset=preset).calls
    assert_edges(calls, np.column_stack([starts, starts + 0.05]), 0.006)
    np.testing.assert_allclose(calls.mean_freq_hz, 66_000, atol=1000)


def test_calls_are_found_through_a_steady_tone_which_the_contour_ignores(analyse):
    tone = 0.05 * np.sin(2 * np.pi * 50_000 * seconds(3))
    run = analyse(mixed(hiss(3) + tone, (0.5, sweep(40e3, 60e3, 0.06, 0.02)), (1.5, sweep(62e3, 70e3, 0.06, 0.01))))
    assert_edges(run.calls, [(0.5, 0.56), (1.5, 1.56)])
    true_hz = np.interp(run.contours.time_s, [0.5, 0.56, 1.5, 1.56], [40e3, 60e3, 62e3, 70e3])
    assert np.abs(run.contours.freq_hz - true_hz).max() < 1000


@pytest.mark.parametrize("harmonic", [0.005, 0.03, 0.045])
def test_a_harmonic_is_reported_apart_from_the_fundamental(analyse, harmonic):
    run = analyse(mixed(hiss(2), (0.5, sweep(40e3, 40e3, 0.06, 0.03) + sweep(80e3, 80e3, 0.06, harmonic))))
    (call,) = run.calls.itertuples()
    assert (call.mean_freq_hz, call.max_freq_hz, call.harmonic_freq_hz) == pytest.approx((40e3, 40e3, 80e3), abs=300)
    assert call.harmonic_power_db == pytest.approx(20 * np.log10(harmonic), abs=1)
    assert run.masks.groupby("harmonic").low_freq_hz.median().tolist() == pytest.approx([40e3, 80e3], abs=1500)


def test_an_empty_cage_gives_zero_calls(analyse):
    run = analyse(hiss(30))
    assert run.calls.empty
    assert (run.files.status[0], run.files.n_calls[0]) == ("ok", 0)


def test_under_one_false_call_a_minute_in_noises_that_the_simulator_did_not_make():
    false_calls = {kind: len(find(net(), call_free(kind, 15, seed=7), RATE)) for kind in CALL_FREE}
    assert sum(false_calls.values()) < len(CALL_FREE) * 15 / 60, false_calls


def test_duration_does_not_shrink_when_a_call_is_15_db_quieter(analyse):
    call = whistle(65_000 + 8000 * np.sin(np.pi * seconds(0.06) / 0.06), 0.04, ramp_s=0.004)
    calls = analyse(mixed(hiss(2), (0.5, call), (1.5, call * 10 ** (-15 / 20)))).calls
    assert calls.duration_ms.tolist() == pytest.approx([60, 60], abs=4)
    assert abs(np.diff(calls.duration_ms)[0]) <= 2
    assert np.diff(calls.peak_power_db)[0] == pytest.approx(-15, abs=1)


def test_every_time_lies_inside_the_file(analyse):
    call = sweep(60e3, 75e3, 0.06)
    run = analyse(mixed(hiss(1.0003), (0, call[7000:]), (0.97, call)))
    assert len(run.calls) == 2
    for times in (run.calls.start_s, run.calls.end_s, run.contours.time_s, run.masks.time_s):
        assert times.between(0, 1.0003).all()


def test_calls_15_ms_apart_stay_apart_unless_the_gap_is_widened():
    starts = 0.5 + 0.055 * np.arange(10)
    samples = mixed(hiss(2), *((at, sweep(55e3 + 300 * index, 75e3, 0.04)) for index, at in enumerate(starts)))
    np.testing.assert_allclose(intervals(find(net(), samples, RATE))[:, 0], starts, atol=0.002)
    assert len(find(net(merge_gap_ms=25), samples, RATE)) == 1


def test_a_wide_merge_gap_joins_calls_and_never_deletes_them():
    samples = mixed(hiss(3), *((0.5 + 0.045 * index, sweep(60e3 + 200 * index, 75e3, 0.008)) for index in range(40)))
    found = find(net(merge_gap_ms=40), samples, RATE)
    np.testing.assert_allclose(intervals(found), [(0.5, 2.263)], atol=0.002)
    assert found.calls["score"][0] > 0.95


def test_one_flat_call_played_once_a_second_is_not_a_blinking_machine():
    samples = mixed(hiss(10), *((0.2 + index, sweep(60e3, 60e3, 0.05)) for index in range(10)))
    assert len(find(net(), samples, RATE)) == 10


def test_a_blip_of_4_ms_is_found():
    found = find(net(), mixed(hiss(1), (0.5, sweep(70e3, 73e3, 0.004))), RATE)
    np.testing.assert_allclose(intervals(found), [(0.5, 0.504)], atol=0.002)


def test_the_threshold_has_an_effect():
    calls = [(0.1 + 0.15 * index, sweep(60e3, 70e3, 0.02, level)) for index, level in enumerate([0.0007] * 40)]
    samples = mixed(hiss(6.2), *calls)
    assert len(find(net(threshold=0.3), samples, RATE)) > len(find(net(threshold=0.99), samples, RATE))


@pytest.mark.parametrize("fault", ["offset", "clipping", "no noise", "silent half"])
def test_odd_recordings_give_the_same_call(analyse, fault):
    call = (1.5, sweep(60e3, 75e3, 0.05))
    samples = {
        "offset": mixed(hiss(3), call) + 0.4,
        "clipping": np.clip(mixed(hiss(3), call) * 60, -1, 1),
        "no noise": mixed(np.zeros(3 * RATE), call),
        "silent half": mixed(hiss(3) * (seconds(3) > 1.4), call),
    }[fault]
    calls = analyse(samples).calls
    assert_edges(calls, [(1.5, 1.55)])
    assert calls.mean_freq_hz[0] == pytest.approx(67_500, abs=500)
