"""Tiles and sound, against tones whose time, frequency and level are known."""

import io

import numpy as np
import pytest
import soundfile

import usvnet
from usvnet.errors import UsageError
from usvnet.web.sound import slowed_wav
from usvnet.web.spectrogram import STEP_DB, TILE_COLUMNS, Spectrogram, column_s

from signals import hiss, mixed, save, seconds, sweep

BLIP_S, BLIP_HZ, AMPLITUDE = 0.004, 40_000, 0.1


def with_blip(path, duration_s, middle_s, rate):
    blip = AMPLITUDE * np.sin(2 * np.pi * BLIP_HZ * seconds(BLIP_S, rate))
    samples = mixed(hiss(duration_s, rate=rate), (middle_s - BLIP_S / 2, blip), rate=rate)
    return Spectrogram(usvnet.open_audio(save(path, samples, rate)), 1)


def loud_spot(spectrogram, level, time_s, call_times=()):
    """Where the tile that should hold `time_s` is loud, in seconds and hertz; how loud; and how complete it is."""
    index = int(time_s / column_s(level)) // TILE_COLUMNS
    tile, done = spectrogram.tile(level, index, lambda: np.array(call_times))
    columns = np.flatnonzero(tile.max(axis=1) >= tile.max() - 6 / STEP_DB)
    middle_s = (index * TILE_COLUMNS + columns.mean() + 0.5) * column_s(level)
    return middle_s, tile.max(axis=0).argmax() * spectrogram.bin_hz, spectrogram.base_db + tile.max() * STEP_DB, done


@pytest.mark.parametrize("rate", [96_000, 195_312, 250_000, 384_000])
def test_a_4_ms_call_keeps_its_time_pitch_and_level_at_every_zoom(tmp_path, rate):
    spectrogram = with_blip(tmp_path / "a.wav", 18, 17.3011, rate)
    assert spectrogram.top_level == 9
    while spectrogram.scan_block(9, 0):
        pass
    for level in range(10):
        time_s, freq_hz, level_db, done = loud_spot(spectrogram, level, 17.3011)
        assert time_s == pytest.approx(17.3011, abs=column_s(level) / 2 + 1e-4)
        assert freq_hz == pytest.approx(BLIP_HZ, abs=spectrogram.bin_hz / 2)
        # A tone between two bins reads up to 1.4 dB low.
        assert -21.8 < level_db < -19.6 and done == 1


def test_a_wide_tile_shows_detected_calls_at_once_and_missed_ones_after_the_scan(tmp_path):
    spectrogram = with_blip(tmp_path / "a.wav", 18, 9.99, 96_000)
    time_s, _, level_db, done = loud_spot(spectrogram, 9, 9.99, call_times=[9.99])
    assert (time_s, level_db, done) == (pytest.approx(9.99, abs=column_s(9) / 2), pytest.approx(-20, abs=0.5), 0)
    spectrogram = Spectrogram(spectrogram.recording, 1)
    assert loud_spot(spectrogram, 9, 9.99)[2] < -50
    for _ in range(3):
        spectrogram.scan_block(9, 0)
    assert loud_spot(spectrogram, 9, 9.99)[2:] == (pytest.approx(-20, abs=0.5), pytest.approx(0.6))


def test_each_channel_has_its_own_tiles_and_silence_is_no_fault(tmp_path):
    both = np.stack([np.zeros(25_000), sweep(60_000, 60_000, 0.1)], axis=1)
    recording = usvnet.open_audio(save(tmp_path / "a.wav", both))
    assert not Spectrogram(recording, 1).tile(0, 0, list)[0].any()
    assert loud_spot(Spectrogram(recording, 2), 0, 0.03)[1] == 60_000
    for level, index in [(-1, 0), (0, -1), (0, 2), (2, 0)]:
        with pytest.raises(UsageError, match="outside"):
            Spectrogram(recording, 2).tile(level, index, list)
    with pytest.raises(UsageError, match="no channel 3"):
        Spectrogram(recording, 3)


@pytest.mark.parametrize("rate", [96_000, 195_312, 300_000])
def test_sound_is_20_times_longer_and_lower_without_the_rumble(tmp_path, rate):
    rumble = 0.3 + 0.5 * np.sin(2 * np.pi * 900 * seconds(0.5, rate))
    samples = mixed(rumble, (0.2, sweep(44_000, 44_000, 0.1, amplitude=0.01, rate=rate)), rate=rate)
    recording = usvnet.open_audio(save(tmp_path / "a.wav", samples, rate))
    sound, played_hz = soundfile.read(io.BytesIO(slowed_wav(recording, 1, 0.1, 0.4, 20)))
    assert len(sound) / played_hz == pytest.approx(6, abs=1e-3) and played_hz >= 8000
    assert np.abs(np.fft.rfft(sound)).argmax() / 6 == pytest.approx(2200, abs=1)
    loud_s = np.flatnonzero(np.abs(sound) > 0.4) / played_hz
    assert (loud_s[0], loud_s[-1]) == pytest.approx((2, 4), abs=0.04)
    for span in [(-1, 0.1), (0.2, 0.2), (0, 16), (0.6, 0.7), (float("nan"), 1)]:
        with pytest.raises(UsageError):
            slowed_wav(recording, 1, *span, 20)
