"""True rates and start times."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

from usvnet.errors import InputError, UsageError

from .wavs import guano, noise, opened, wav

SAMPLES = noise(100)


@pytest.mark.parametrize(
    ("header", "fields", "asked", "rate", "factor", "warned"),
    [
        (96_000, [], None, 96_000, 1, False),
        (48_000, ["TE: 10"], None, 480_000, 10, False),
        (48_000, ["TE:10.0\r", "Samplerate:  480000\0\0"], None, 480_000, 10, False),
        (19_531, ["TE: 10", "Samplerate: 195312"], None, 195_312, 10, False),
        (250_000, ["TE: 1", "Samplerate: 250000"], None, 250_000, 1, False),
        (250_000, ["WA|TE: 10", "TE:"], None, 250_000, 1, False),
        # The header already holds the true rate.
        (384_000, ["TE: 10", "Samplerate: 384000"], None, 384_000, 1, False),
        (384_000, ["TE: 10"], None, 384_000, 1, True),
        # The fields are incomplete, or disagree with the header.
        (38_400, ["Samplerate: 384000"], None, 384_000, 10, True),
        (38_400, ["TE: 10", "Samplerate: 38400"], None, 384_000, 10, True),
        (192_000, ["Samplerate: 384000"], None, 192_000, 1, True),
        (250_000, ["TE: ten"], None, 250_000, 1, True),
        (250_000, ["TE: 0"], None, 250_000, 1, True),
        (250_000, ["TE: inf", "Samplerate: nan"], None, 250_000, 1, True),
        # The user's factor wins.
        (44_100, [], 10, 441_000, 10, False),
        (48_000, ["TE: 10"], 10, 480_000, 10, False),
        (48_000, ["TE: 10"], 8, 384_000, 8, True),
        (250_000, [], 1, 250_000, 1, False),
        (250_000, [], 10, 2_500_000, 10, True),
        # A factor need not be whole.
        (11_025, [], 22.68, 250_047, 22.68, False),
        (44_100, ["TE: 5.67"], None, 250_047, 5.67, False),
        (11_025, ["TE: 22.68", "Samplerate: 250000"], None, 250_000, 22.68, False),
    ],
)
def test_true_rate(tmp_path, header, fields, asked, rate, factor, warned):
    recording = opened(tmp_path, wav(SAMPLES, guano(*fields), rate=header), time_expansion=asked)
    assert (recording.sample_rate_hz, recording.time_expansion, len(recording.warnings)) == (rate, factor, warned)
    assert recording.duration_s == 100 / rate


@pytest.mark.parametrize(("rate", "text"), [(44_100, "44.1 kHz"), (48_000, "48 kHz"), (88_200, "88.2 kHz")])
def test_audible_rates_are_refused_with_the_mend(tmp_path, rate, text):
    with pytest.raises(InputError, match=rf"rec\.wav: sampled at {text}.*--time-expansion 10.*sound-card"):
        opened(tmp_path, wav(SAMPLES, rate=rate))


def test_too_small_a_factor_is_named(tmp_path):
    with pytest.raises(InputError, match="after a time expansion of 2"):
        opened(tmp_path, wav(SAMPLES, rate=25_000), time_expansion=2)


@pytest.mark.parametrize("factor", [0, -10, 0.5, float("nan"), float("inf")])
def test_impossible_factor(tmp_path, factor):
    with pytest.raises(UsageError, match="number of 1 or more"):
        opened(tmp_path, wav(SAMPLES), time_expansion=factor)


@pytest.mark.parametrize(
    ("text", "zone", "microsecond"),
    [
        ("2024-09-03T20:26:15", None, 0),
        ("2024-09-03 20:26:15.125Z", UTC, 125_000),
        ("2024-09-03T20:26:15+01:00", timezone(timedelta(hours=1)), 0),
        ("2024-09-03T20:26:15-0430", timezone(-timedelta(hours=4.5)), 0),
    ],
)
def test_guano_time_wins_over_the_name(tmp_path, text, zone, microsecond):
    recording = opened(tmp_path, wav(SAMPLES, guano(f"Timestamp: {text}")), "T2019-09-03_09-53-10_0000010.wav")
    assert recording.start_time == datetime(2024, 9, 3, 20, 26, 15, microsecond, zone)


@pytest.mark.parametrize("text", ["yesterday at noon", "2024-09-03"])
def test_unusable_guano_time_falls_back_to_the_name(tmp_path, text):
    recording = opened(tmp_path, wav(SAMPLES, guano(f"Timestamp: {text}")), "20190903_095310.WAV")
    assert recording.start_time == datetime(2019, 9, 3, 9, 53, 10)
    assert text in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("T2019-09-03_09-53-10_0000010.wav", datetime(2019, 9, 3, 9, 53, 10)),
        ("CageTest0_A_5min_2021-10-29_08-57-08_0000001.wav", datetime(2021, 10, 29, 8, 57, 8)),
        ("20240903_202615.WAV", datetime(2024, 9, 3, 20, 26, 15)),
        ("T0000001.wav", None),
        ("mouse_20240903_000012.wav", None),
        ("m_250430145009.wav", None),
        ("T2019-13-03_09-53-10_0000010.wav", None),
        ("2019-09-03_09-53-10_to_2019-09-03_10-53-10.wav", None),
    ],
)
def test_time_in_the_name(tmp_path, name, expected):
    recording = opened(tmp_path, wav(SAMPLES), name)
    assert (recording.start_time, recording.warnings) == (expected, ())


def test_triggered_audiomoth_file_is_flagged(tmp_path):
    recording = opened(tmp_path, wav(SAMPLES), "20240903_202615T.WAV")
    assert recording.start_time == datetime(2024, 9, 3, 20, 26, 15)
    assert "silences are cut" in recording.warnings[0]
