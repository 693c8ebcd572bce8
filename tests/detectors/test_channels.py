import numpy as np
import pandas as pd
import pytest

import usvnet

from signals import call_train, hiss, mixed, save, sweep

pytestmark = pytest.mark.parametrize("method", ["net", "lmt"])


def detect(tmp_path, channels, method, **settings):
    path = save(tmp_path / "a.wav", np.column_stack(channels))
    return usvnet.detect(path, tmp_path / "run", method=method, overwrite=True, **settings)


def test_opposite_phases_do_not_cancel_and_count_once(tmp_path, method):
    samples, starts = call_train(14, period_s=0.171)
    mono = detect(tmp_path, [samples], method).calls
    stereo = detect(tmp_path, [samples, -samples], method).calls
    assert len(mono) == len(starts)
    pd.testing.assert_frame_equal(stereo[["start_s", "end_s"]], mono[["start_s", "end_s"]])


def test_a_call_on_one_channel_is_found_and_measured_there(tmp_path, method):
    channels = [hiss(1, 1), np.zeros(250_000), mixed(hiss(1, 2), (0.4, sweep(60e3, 70e3, 0.04, 0.02)))]
    (call,) = detect(tmp_path, channels, method).calls.itertuples()
    assert call.channel == 3
    assert call.peak_power_db == pytest.approx(20 * np.log10(0.02), abs=0.7)
    assert detect(tmp_path, channels, method, channel=1).calls.empty


def test_different_calls_at_one_time_are_both_kept(tmp_path, method):
    low, high = (mixed(hiss(1, seed), (0.4, sweep(hz, hz + 8000, 0.04))) for seed, hz in ((1, 45e3), (2, 75e3)))
    calls = detect(tmp_path, [low, high], method).calls.sort_values("channel")
    np.testing.assert_allclose(calls.mean_freq_hz, [49e3, 79e3], atol=1000)


def test_calls_that_only_cross_are_both_kept_and_the_user_is_told_of_the_rule(tmp_path, method):
    channels = [mixed(hiss(1, seed), (0.4, sweep(*hz, 0.06))) for seed, hz in enumerate([(50e3, 80e3), (80e3, 50e3)])]
    run = detect(tmp_path, channels, method)
    assert sorted(run.calls.channel) == [1, 2]
    assert "--channel" in run.files.warnings[0]


def test_a_missing_channel_is_an_error_row(tmp_path, method):
    assert "no channel 3" in detect(tmp_path, [hiss(0.1), hiss(0.1)], method, channel=3).files.error[0]
