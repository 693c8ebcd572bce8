"""Audio that lost its ultrasound on the way, but kept a high sample rate."""

import numpy as np
import pytest
from scipy import signal

import usvnet

from signals import RATE, call_free, call_train, hiss, save


def through(samples, rate_hz):
    return signal.resample_poly(signal.resample_poly(samples, rate_hz, RATE), RATE, rate_hz)


def row(tmp_path, samples, subtype="PCM_16", **settings):
    save(tmp_path / "audio" / "a.wav", samples, subtype=subtype)
    save(tmp_path / "audio" / "b.wav", hiss(0.5))
    return usvnet.detect(tmp_path / "audio", tmp_path / "run", **settings).files.fillna({"warnings": ""}).iloc[0]


@pytest.mark.parametrize(
    ("rate_hz", "subtype", "method"),
    [(44_100, "PCM_16", "net"), (48_000, "FLOAT", "net"), (32_000, "PCM_16", "usvseg")],
)
def test_a_sound_cards_audio_is_an_error_and_not_zero_calls(tmp_path, rate_hz, subtype, method):
    file = row(tmp_path, through(call_train(2)[0], rate_hz), subtype, method=method)
    assert (file.status, "holds no ultrasound" in file.error) == ("error", True)
    assert float(file.error.split("nothing above ")[1].split()[0]) == pytest.approx(rate_hz / 2000, abs=1.5)


def test_audio_that_passed_through_96_khz_gets_the_warning_of_a_96_khz_file(tmp_path):
    file = row(tmp_path, through(hiss(2), 96_000))
    assert (file.status, "Higher calls are missed" in file.warnings) == ("ok", True)


def test_one_dead_channel_is_named(tmp_path):
    file = row(tmp_path, np.column_stack([call_train(1)[0], through(hiss(1), 44_100)]))
    assert (file.n_calls, "Channel 2 holds nothing above" in file.warnings) == (4, True)


def test_calls_over_a_loudspeakers_noise_give_no_warning(tmp_path):
    file = row(tmp_path, call_train(1.5)[0] + through(hiss(1.5, 1, level=0.2), 44_100))
    assert (file.n_calls, file.warnings) == (6, "")


def test_a_quiet_cage_with_a_falling_spectrum_is_no_error(tmp_path):
    file = row(tmp_path, 5 * (call_free("brown", 2) - hiss(2)).clip(-0.19, 0.19))
    assert (file.status, "nothing above" in file.warnings) == ("ok", False)
