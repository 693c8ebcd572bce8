import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from usvnet._util.ragged import Ragged
from usvnet.detections import Detections
from usvnet.measure.settings import MeasureSettings
from usvnet.measure.spectra import measure_points
from usvnet.measure.traits import TRAIT_COLUMNS, measure_calls

# 64 ms is a whole number of frames at every step: 75 of LMT's, which hold 76 points.
DURATION_MS, LMT_POINTS, LMT_BIN_HZ = 64, 76, 300_000 / 1024


def flags(traits):
    return {name for name, value in traits.items() if name.startswith(("is_", "has_")) and value}


def assert_close(traits, tolerance, **expected):
    assert {name: traits[name] for name in expected} == pytest.approx(expected, rel=tolerance, abs=1e-6)


def test_flat_call(trace):
    traits = trace(lambda ms: 60 + 0 * ms, DURATION_MS)
    at_60_khz = [f"{which}_freq_hz" for which in ("start", "end", "min", "max", "mean", "peak")]
    zero = ["freq_range_hz", "freq_tv_hz", "linearity_index", "slope_hz", "n_modulations", "n_jumps"]
    assert_close(traits, 1e-9, duration_ms=64, **dict.fromkeys(at_60_khz, 60_000), **dict.fromkeys(zero, 0))
    assert (flags(traits), traits["shape"]) == (set(), "flat")


@pytest.mark.parametrize(("sign", "flag", "shape"), [(1, "is_upward", "upward"), (-1, "is_downward", "downward")])
def test_sweep(trace, sign, flag, shape):
    traits = trace(lambda ms: 60 + sign * ms / 4, DURATION_MS)
    assert_close(
        traits,
        1e-9,
        mean_freq_hz=60_000 + sign * 8000,
        freq_range_hz=16_000,
        freq_change_hz=sign * 16_000,
        freq_tv_hz=16_000,
        mean_freq_tv_hz=16_000 / LMT_POINTS,
        slope_hz=sign * 16_000,
        slope_hz_per_ms=sign * 250,
    )
    assert traits["linearity_index"] < 0.5  # On its own grid, LMT moves the axis by up to half a frame.
    assert (flags(traits), traits["shape"]) == ({flag}, shape)


def test_stepped_call(trace):
    traits = trace(lambda ms: np.where(ms < 32.1, 50, 70), DURATION_MS)
    assert_close(traits, 1e-9, freq_tv_hz=20_000, mean_freq_tv_hz=20_000 / LMT_POINTS, n_jumps=1)
    # The least-squares line through a step at half time rises by 1.5 times the step.
    assert_close(traits, 0.02, mean_freq_hz=60_000, slope_hz=30_000)
    assert traits["is_jump"]


def test_sinusoidal_call(trace):
    traits = trace(lambda ms: 60 + 6 * np.cos(2 * np.pi * ms / 16), DURATION_MS)
    assert_close(traits, 0.015, mean_freq_hz=60_000, freq_range_hz=12_000, freq_tv_hz=4 * 4 * 6000)
    assert_close(traits, 0.015, mean_freq_tv_hz=4 * 4 * 6000 / LMT_POINTS)
    # The mean of |cos| is 2/pi. Four periods from a crest make nine excursions, and the last does not count.
    assert_close(traits, 0.02, linearity_index=6000 * 2 / np.pi / LMT_BIN_HZ, n_modulations=8, n_jumps=0)
    assert traits["slope_hz"] == pytest.approx(0, abs=1e-3)
    assert flags(traits) == {"is_modulated", "is_long_modulated"}


def test_a_jump_spread_over_one_millisecond_counts_once(trace):
    assert trace(lambda ms: np.interp(ms, [29.9, 30.7], [50, 70]), DURATION_MS)["n_jumps"] == 1


@pytest.mark.parametrize(
    ("duration_ms", "range_khz", "expected"),
    [(4, 2, {"is_short", "is_short_flat"}), (4, 8, set()), (20, 2, {"is_short_flat"}), (30, 2, set())],
)
def test_short_classes(trace, duration_ms, range_khz, expected):
    assert flags(trace(lambda ms: 60 + range_khz * ms / duration_ms, duration_ms)) == expected


def test_a_duration_on_a_cut_off_is_judged_alike_anywhere_in_a_file(traits_of):
    for start_s in np.arange(30) * 123.457:
        assert not traits_of(start_s + np.arange(6) / 1000, np.full(6, 6e4), 0.001)["is_short"]


def test_power_traits(trace):
    traits = trace(lambda ms: 60 + ms / 4, DURATION_MS, power_db=lambda ms: -20 - np.abs(ms - 16) / 2)
    assert_close(traits, 0.01, peak_power_db=-20, min_power_db=-44, mean_power_db=-30, peak_freq_hz=64_000)


@pytest.mark.parametrize(
    ("wide_ms", "duration_ms", "harsh"), [(3, 20, False), (8, 64, True), (8, 200, False), (30, 200, True)]
)
def test_harsh_needs_enough_wide_points(trace, wide_ms, duration_ms, harsh):
    traits = trace(lambda ms: 60 + 0 * ms, duration_ms, width_hz=lambda ms: np.where(ms < wide_ms, 9000, 2000))
    assert traits["is_harsh"] == harsh
    assert traits["harsh_index"] == pytest.approx(2 + 7 * wide_ms / duration_ms, rel=0.05)


def test_a_stray_harmonic_point_is_not_reported(trace):
    traits = trace(lambda ms: 40 + 0 * ms, 20, harmonic_freq_hz=lambda ms: np.where(ms < 1, 80_000, np.nan))
    assert not traits["has_harmonic"]
    assert np.isnan(traits["harmonic_freq_hz"])


@pytest.mark.parametrize("rate", [192_000, 250_000, 384_000])
def test_audio_traits_agree_across_rates_and_steps(traits_of, step_s, rate):
    t = np.arange(rate // 10) / rate - 0.05
    phase = 2 * np.pi * (40_000 * t + 100_000 * t**2 / 2)
    samples = 0.1 * np.sin(phase) + 0.01 * np.sin(2 * phase) + np.random.default_rng(0).normal(0, 1e-3, len(t))
    time_s = 0.018 + np.arange(round(0.064 / step_s) + 1) * step_s
    freq_hz = 40_000 + 100_000 * (time_s - 0.05)
    traits = traits_of(time_s, freq_hz, step_s, **measure_points(samples, rate, time_s, freq_hz))
    assert_close(traits, 0.005, mean_freq_hz=40_000, harmonic_freq_hz=80_000, harsh_index=1.8)
    assert_close(traits, 0.005, mean_power_db=-20, harmonic_power_db=-40)
    assert flags(traits) == {"has_harmonic"}


@pytest.fixture
def sparse_calls():
    """Calls of 20 ms with 0, 1, 3 (the first one silent), 0, 2 and 0 contour points."""
    contours = Ragged(
        np.array([0, 0, 1, 4, 4, 6, 6]),
        {
            "time_s": np.array([1, 2, 2.01, 2.02, 4, 4.02]),
            "freq_hz": np.array([5e4, 6e4, 7e4, 8e4, 4e4, 3e4]),
            "power_db": np.array([-10, np.nan, -20, -30, -50, -50]),
            "width_hz": np.full(6, 1800.0),
            "harmonic_freq_hz": np.full(6, np.nan),
            "harmonic_power_db": np.full(6, np.nan),
        },
    )
    return Detections({"start_s": np.arange(6.0), "end_s": np.arange(6) + 0.02}, contours, contours, 0.001)


@pytest.mark.filterwarnings("error")
def test_calls_with_few_points(sparse_calls):
    traits, nan = measure_calls(sparse_calls, MeasureSettings()), np.nan
    np.testing.assert_allclose(traits["duration_ms"], 20)
    np.testing.assert_allclose(traits["mean_freq_hz"], [nan, 5e4, 7e4, nan, 3.5e4, nan])
    np.testing.assert_allclose(traits["peak_freq_hz"], [nan, 5e4, 7e4, nan, 4e4, nan])
    np.testing.assert_allclose(traits["slope_hz_per_ms"], [nan, nan, 1000, nan, -500, nan])
    np.testing.assert_allclose(traits["mean_power_db"], [nan, -10, -25, nan, -50, nan])
    np.testing.assert_allclose(traits["min_power_db"], [nan, -10, -30, nan, -50, nan])
    assert list(traits["shape"]) == ["unknown", "unknown", "upward", "unknown", "downward", "unknown"]
    assert flags({name: values[0] for name, values in traits.items()}) == set()


def test_no_calls_give_empty_columns_of_the_same_types(sparse_calls):
    some = measure_calls(sparse_calls, MeasureSettings())
    none = measure_calls(sparse_calls.take(np.zeros(0, int)), MeasureSettings())
    assert {name: (0, v.dtype) for name, v in some.items()} == {name: (len(v), v.dtype) for name, v in none.items()}


def test_a_contour_with_nan_is_refused(traits_of):
    with pytest.raises(ValueError, match="no time or frequency"):
        traits_of(np.arange(3) / 1000, np.array([5e4, np.nan, 5e4]), 0.001)


@pytest.mark.parametrize("bad", [{"burst_gap": 1}, {"burst_gap_ms": 0}, {"shape_step_ms": float("inf")}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValidationError):
        MeasureSettings(**bad)


def test_every_column_and_setting_is_documented():
    folder = Path(__file__).parents[2] / "docs" / "reference"
    for page, names in (("columns.md", TRAIT_COLUMNS), ("settings.md", MeasureSettings.model_fields)):
        explained = re.findall(r"^\| `(\w+)` \|.*\. \|$", (folder / page).read_text(encoding="utf-8"), re.MULTILINE)
        assert [name for name in names if name not in explained] == []


def test_measuring_imports_nothing_heavy():
    code = "import sys, usvnet.measure.traits, usvnet.measure.spectra, usvnet.measure.bursts; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "torch", "scipy.signal"} & set(modules)
