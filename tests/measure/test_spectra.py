import numpy as np
import pytest

from usvnet.measure.spectra import PURE_TONE_WIDTH_HZ, measure_points

RATES = [96_000, 192_000, 195_313, 250_000, 300_000, 384_000, 500_000, 750_000]
RATE = 250_000
TIMES = np.arange(5, 95) / 1000


def clock(rate=RATE):
    return np.arange(rate // 10) / rate


def tone(freq_hz, rate=RATE):
    return np.sin(2 * np.pi * freq_hz * clock(rate) + 1)


def noise(level_db, rate=RATE, seed=0):
    """White noise that reads `level_db` on average: a 2 ms Hann window lets 750 Hz of it through."""
    return np.random.default_rng(seed).normal(size=rate // 10) * np.sqrt(rate / 3000) * 10 ** (level_db / 20)


def noise_band(width_hz, rate):
    """The same sound at any rate: many tones of random phase around 35 kHz."""
    freqs = np.arange(35_000 - width_hz / 2, 35_000 + width_hz / 2, 97)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(freqs))
    return sum(np.sin(2 * np.pi * f * clock(rate) + phase) for f, phase in zip(freqs, phases, strict=True)) / 100


def along(samples, freq_hz, rate=RATE, times=TIMES):
    return measure_points(samples, rate, times, np.broadcast_to(freq_hz, times.shape))


@pytest.mark.parametrize("rate", RATES)
def test_a_sine_reads_its_amplitude_between_bins_and_off_the_contour(rate):
    for freq in np.arange(40_000, 40_600, 70):
        measured = along(0.1 * tone(freq, rate), freq + np.linspace(-900, 900, len(TIMES)), rate)
        assert measured["power_db"] == pytest.approx(-20, abs=0.05)
        assert (measured["width_hz"] == PURE_TONE_WIDTH_HZ).all()
        assert np.isnan(measured["harmonic_freq_hz"]).all()


@pytest.mark.parametrize("rate", [192_000, 300_000, 500_000])
@pytest.mark.parametrize("khz_per_ms", [0.6, -2, 5, -10])
def test_a_fast_sweep_is_as_loud_and_narrow_as_a_tone(rate, khz_per_ms):
    t = clock(rate) - 0.05
    sweep = np.sin(2 * np.pi * (60_000 * t + khz_per_ms * 1e6 * t**2 / 2)) + noise(-40, rate)
    times = np.linspace(0.049, 0.051, 21)
    late_contour = 60_000 + khz_per_ms * 1e6 * (times - 0.05 - 0.0003)
    measured = along(sweep, late_contour, rate, times)
    assert measured["power_db"] == pytest.approx(0, abs=0.3)
    assert measured["width_hz"].max() < 2000


def test_a_trill_is_not_wide():
    trill = np.sin(2 * np.pi * 60_000 * clock() + 8000 / 80 * np.sin(2 * np.pi * 80 * clock())) + noise(-40)
    measured = along(trill, 60_000 + 8000 * np.cos(2 * np.pi * 80 * TIMES))
    assert measured["power_db"] == pytest.approx(0, abs=0.5)
    assert measured["width_hz"].max() < 3500


@pytest.mark.parametrize("noise_db", [-6, -10, -15, -20, -30])
def test_a_faint_pure_call_is_not_wide_and_has_no_harmonic(noise_db):
    measured = along(tone(50_100) + noise(noise_db), 50_100)
    assert measured["width_hz"].mean() < 1900
    assert measured["width_hz"].max() < 4000
    assert np.isnan(measured["harmonic_freq_hz"]).all()


@pytest.mark.parametrize("width_hz", [6000, 12_000])
def test_a_noise_band_reads_its_width_at_any_rate_and_gain(width_hz):
    widths = [
        np.median(along(gain * (noise_band(width_hz, rate) + noise(-70, rate)), 35_000, rate)["width_hz"])
        for rate, gain in [(96_000, 1), (250_000, 1), (250_000, 1e-3), (300_000, 3), (500_000, 0.1)]
    ]
    assert widths == pytest.approx([width_hz] * 5, rel=0.3)
    assert widths == pytest.approx([widths[0]] * 5, rel=0.05)


@pytest.mark.parametrize("neighbour_hz", [44_000, 50_000, 52_000, 61_000])
def test_a_loud_neighbour_is_not_mistaken_for_the_call(neighbour_hz):
    measured = along(0.03 * tone(56_000) + tone(neighbour_hz) + noise(-70), 56_000)
    assert measured["power_db"] == pytest.approx(20 * np.log10(0.03), abs=0.5)
    assert measured["width_hz"].max() < 2500


@pytest.mark.parametrize("rate", [192_000, 500_000])
@pytest.mark.parametrize("harmonic_db", [-20, 6])
def test_the_harmonic_of_a_sweep_is_reported_apart(rate, harmonic_db):
    t = clock(rate) - 0.05
    phase = 2 * np.pi * (40_000 * t + 1e6 * t**2 / 2)
    samples = np.sin(phase) + 10 ** (harmonic_db / 20) * np.sin(2 * phase) + noise(-55, rate)
    times = np.linspace(0.046, 0.054, 9)
    fundamental = 40_000 + 1e6 * (times - 0.05)
    measured = along(samples, fundamental + 300, rate, times)
    assert measured["power_db"] == pytest.approx(0, abs=0.2)
    assert measured["harmonic_freq_hz"] == pytest.approx(2 * fundamental, abs=50)
    assert measured["harmonic_power_db"] == pytest.approx(harmonic_db, abs=0.5)


def test_a_tone_near_the_octave_is_no_harmonic():
    assert np.isnan(along(tone(40_000) + 0.3 * tone(82_500) + noise(-45), 40_000)["harmonic_freq_hz"]).all()


def test_a_window_that_overhangs_reads_the_same():
    measured = along(tone(50_000), 50_000, times=np.array([0, 0.0004, 0.0999, 0.1]))
    assert measured["power_db"] == pytest.approx(0, abs=0.05)
    assert (measured["width_hz"] == PURE_TONE_WIDTH_HZ).all()


def test_what_cannot_be_measured_is_nan():
    outside = measure_points(
        tone(50_000), RATE, np.array([-1, 1, np.nan, 0.05, 0.05, 0.05]), np.array([5e4, 5e4, 5e4, 2e5, -1, np.nan])
    )
    silent, empty, broken = (along(samples, 50_000) for samples in (0 * clock(), np.zeros(0), np.nan * clock()))
    for measured in (outside, silent, empty, broken):
        assert np.isnan(list(measured.values())).all()


def test_no_points_give_empty_columns():
    measured = along(tone(50_000), 50_000, times=np.zeros(0))
    assert [(values.shape, values.dtype) for values in measured.values()] == [((0,), np.float32)] * 4


def test_a_point_depends_neither_on_other_points_nor_on_where_the_block_starts():
    samples = tone(40_000) + 0.2 * tone(80_000) + noise(-30)
    times = np.linspace(0.02, 0.08, 301)
    together = along(samples, 40_000, times=times)
    for point in (0, 127, 128, 300):
        alone = along(samples[1234:], 40_000, times=times[[point]] - 1234 / RATE)
        for name, values in alone.items():
            np.testing.assert_allclose(values[0], together[name][point], rtol=1e-6, atol=1e-4)
