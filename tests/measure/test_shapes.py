from itertools import product

import numpy as np
import pandas as pd
import pytest

from usvnet.errors import InputError
from usvnet.measure.settings import MeasureSettings
from usvnet.measure.shapes import override_shapes, shape_of_steps

# Miranda et al., supplementary method: duration and frequencies from Table 1, category from Table 5.
PUBLISHED = [
    (0.0253, [49600, 56400, 65000], "upward"),
    (0.0393, [49300, 56600, 63700, 63300, 52100], "peak"),
    (0.0226, [50600, 60100, 67100], "upward"),
    (0.0333, [49300, 54700, 55100, 52600], "peak"),
    (0.0266, [49500, 60300, 66700], "upward"),
    (0.0233, [51100, 58500, 64600], "upward"),
    (0.1146, [51000, 60100, 68600, 69900, 70100, 65600, 51300, 51100, 52800, 50400, 47000, 48100], "sinusoidal"),
    (0.0786, [49100, 57500, 66500, 67800, 60700, 57900, 57000, 51700], "peak"),
]


@pytest.mark.parametrize(("duration_s", "freqs_hz", "shape"), PUBLISHED)
def test_published_calls_as_rows_and_as_contours(trace, duration_s, freqs_hz, shape):
    assert shape_of_steps(freqs_hz, duration_s) == shape
    steps_ms = np.arange(len(freqs_hz)) * 10
    assert trace(lambda ms: np.interp(ms, steps_ms, freqs_hz) / 1000, steps_ms[-1] + 1)["shape"] == shape


def test_every_sequence_follows_the_published_state_table():
    table = {"F": "ADF", "A": "APA", "D": "UDD", "P": "SPP", "U": "USU", "S": "SSS"}  # After A, D, F.
    names = {"F": "flat", "A": "upward", "D": "downward", "P": "peak", "U": "u-shaped", "S": "sinusoidal"}
    for steps in product(range(3), repeat=5):
        state = "F"
        for step in steps:
            state = table[state][step]
        freqs_hz = np.cumsum([60_000, *([1500, -1500, 1499][step] for step in steps)])
        assert shape_of_steps(freqs_hz, 0.055) == names[state]


@pytest.mark.parametrize(
    ("freqs_hz", "duration_s", "shape"),
    [
        ([50_000, 60_000], 0.0099, "short"),
        ([], 0.005, "short"),
        ([50_000, 60_000], 0.01, "upward"),
        ([50_000], 0.012, "unknown"),
        ([50_000, 60_000, np.nan, np.nan], 0.015, "upward"),
        ([50_000, 0, 56_000, 0], 0.035, "upward"),
        ([50_000, np.nan, 52_000], 0.025, "flat"),
        ([50_000, 50_000, 80_000, 80_000], 0.035, "upward"),
    ],
)
def test_odd_rows(freqs_hz, duration_s, shape):
    assert shape_of_steps(freqs_hz, duration_s) == shape


def test_the_threshold_is_a_setting():
    assert shape_of_steps([50_000, 52_000], 0.015, MeasureSettings(shape_min_change_hz=3000)) == "flat"


@pytest.mark.parametrize(("freqs", "duration_s"), [([49.6, 56.4], 0.02), ([5e4, 6e4], np.nan), ([5e4, 6e4], -1)])
def test_wrong_units_and_missing_durations_are_refused(freqs, duration_s):
    with pytest.raises(InputError):
        shape_of_steps(freqs, duration_s)


def without(start_ms, end_ms, khz_of_ms):
    return lambda ms: np.where((ms > start_ms) & (ms < end_ms), np.nan, khz_of_ms(ms))


def jitter(ms):
    return np.random.default_rng(0).normal(0, 0.1, len(ms))


JUMPS = {
    "up": lambda ms: 50 + 10.0 * (ms > 20),
    "down": lambda ms: 80 - 25.0 * (ms > 20),
    "within a sweep": lambda ms: 40 + ms + 15 * (ms > 20),
    "against a sweep": lambda ms: 40 + ms - 15 * (ms > 20),
    "across a dropout": without(15, 25, lambda ms: 50 + 15 * (ms > 20) + jitter(ms)),
    "there and back": lambda ms: 50 + 20.0 * ((ms > 22) & (ms < 28)),
    "with a point in between": lambda ms: 50 + 6.0 * np.clip(np.cumsum(ms > 20), 0, 2),
}
NO_JUMPS = {
    "fast sweep": lambda ms: np.interp(ms, [15, 23], [40, 100]),
    "dropout in a sweep": without(10, 30, lambda ms: 40 + 1.5 * ms),
    "long dropout in a slow sweep": without(5, 45, lambda ms: np.round((40 + 0.22 * ms) / 0.3) * 0.3),
    "trill": lambda ms: 60 + 10 * np.sin(2 * np.pi * ms / 10),
    "dropout in a trill": without(18, 22, lambda ms: 60 + 10 * np.sin(2 * np.pi * ms / 20)),
    "stray point": lambda ms: 50 + 30.0 * (np.cumsum(ms > 24) == 1),
    "stray first point": lambda ms: 50 + 30.0 * (ms == 0),
    "small step": lambda ms: 50 + 5.0 * (ms > 20),
}


@pytest.mark.parametrize("name", [*JUMPS, *NO_JUMPS])
def test_only_a_discontinuity_is_a_jump(trace, name):
    assert (trace((JUMPS | NO_JUMPS)[name], 50)["shape"] == "frequency-jump") == (name in JUMPS)


def test_a_jump_survives_the_smoothing_of_the_lmt_detector(traits_of):
    freq_hz = np.convolve(np.repeat([50_000, 62_000], 20), np.ones(3) / 3, "valid")
    assert traits_of(np.arange(2, 40) * 256 / 300_000, freq_hz, 256 / 300_000)["shape"] == "frequency-jump"


@pytest.fixture
def calls():
    return pd.DataFrame({"number": [1, 2, 3], "start_s": [1.0, 2, 3], "end_s": [1.1, 2.1, 3.1], "shape": "flat"})


def test_manual_labels_override_and_none_is_lost(calls):
    manual = pd.DataFrame({"start_s": [2.004, 2.5, 1.999, 3.005], "shape": ["second", "stray", "harmonic", "peak"]})
    result = override_shapes(calls, manual)
    assert result[["start_s", "shape", "shape_source"]].to_numpy().tolist() == [
        [1, "flat", "automatic"],
        [2, "harmonic", "manual"],
        [2.004, "second", "manual-unmatched"],
        [2.5, "stray", "manual-unmatched"],
        [3, "peak", "manual"],
    ]
    assert result["number"].to_csv(index=False, header=False).split() == ["1", "2", '""', '""', "3"]
    assert list(calls["shape"]) == ["flat"] * 3


def test_override_with_nothing_on_one_side(calls):
    manual = pd.DataFrame({"start_s": [2.0], "shape": ["peak"]})
    assert list(override_shapes(calls, manual[:0])["shape_source"]) == ["automatic"] * 3
    assert list(override_shapes(calls[:0], manual)["shape_source"]) == ["manual-unmatched"]


@pytest.mark.parametrize(("start_s", "shape"), [(np.nan, "peak"), (1.0, None), (1.0, " ")])
def test_an_incomplete_label_is_refused(calls, start_s, shape):
    with pytest.raises(InputError, match="manual label 1"):
        override_shapes(calls, pd.DataFrame({"start_s": [start_s], "shape": [shape]}))
