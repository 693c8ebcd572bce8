"""Find out whether a recording holds the high frequencies that its sample rate promises."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from usvnet.audio.recording import Recording

_N_PROBES, _SEGMENTS_PER_PROBE, _BAND_HZ = 8, 12, 500
# A converter's filter falls this far within so many bands, and the sound stays down. No room or microphone does that.
_DROP_DB, _EDGE_BANDS, _EDGE_DB = 18, 8, 8
# A shorter clip may be all call.
_SHORTEST_S = 0.1
# What is left over the edge is a converter's if it lies this far down, or is no more than 16-bit rounding and dither.
_DEAD_DB, _ROUNDING = 45, 2.5 / 32768


class Cutoff(NamedTuple):
    """Sound ends abruptly at `freq_hz`. Unless the rest `is_dead`, a microphone may be hearing a loudspeaker."""

    freq_hz: float
    is_dead: bool


@cache
def _window(length: int) -> NDArray[np.float64]:
    """Its side lobes lie lower than any filter's stop band."""
    return np.kaiser(length, 10)


def _spectra(recording: Recording, channel: int) -> NDArray[np.float64]:
    """Power `[segment, band]`, as that of white noise with the same density. Digital silence is left out."""
    length = round(recording.sample_rate_hz / _BAND_HZ)
    span = min(_SEGMENTS_PER_PROBE, recording.n_samples // length) * length
    starts = np.unique(np.linspace(0, recording.n_samples - span, _N_PROBES).astype(int))
    probes = [recording.read(start, start + span)[channel - 1] for start in starts]
    segments = np.concatenate(probes).reshape(-1, length)
    window = _window(length)
    spectra = np.fft.rfft(segments[np.ptp(segments, axis=1) > 0] * window)
    return (spectra.real**2 + spectra.imag**2) / np.sum(window**2)


def _smooth_db(power: NDArray[np.float64]) -> NDArray[np.float64]:
    """The median passes over a machine's line."""
    return 10 * np.log10(np.sort(sliding_window_view(np.pad(power, 3, "edge"), 7))[:, 3] + 1e-30)


def _drops_db(level_db: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each band from _EDGE_BANDS on: from the least level just under it to the highest anywhere past its edge."""
    under_db = sliding_window_view(level_db, _EDGE_BANDS + 1).min(axis=1)
    above_db = np.maximum.accumulate(level_db[::-1])[::-1][2 * _EDGE_BANDS : -_EDGE_BANDS]
    return under_db[: len(above_db)] - above_db


def find_cutoff(recording: Recording, channel: int) -> Cutoff | None:
    """From a few short stretches of a channel, counted from 1. None if the sound fades gently or not at all."""
    if recording.duration_s < _SHORTEST_S or len(power := _spectra(recording, channel)) < _SEGMENTS_PER_PROBE:
        return None
    # The edge must be there in the quiet moments, and in the loud ones too.
    quiet_db = _smooth_db(np.sort(power, axis=0)[len(power) // 4] / np.log(4 / 3))
    drops_db = _drops_db(quiet_db)
    if drops_db.max() >= _DROP_DB:
        drops_db = np.minimum(drops_db, _drops_db(_smooth_db(power.mean(axis=0))))
    if drops_db.max() < _DROP_DB:
        return None
    band = _EDGE_BANDS + drops_db.argmax()
    full_db, rest_db = np.median(quiet_db[band - _EDGE_BANDS : band]), np.median(quiet_db[band + _EDGE_BANDS :])
    edge = np.flatnonzero(quiet_db >= full_db - _EDGE_DB)[-1]
    return Cutoff(float(edge * _BAND_HZ), bool(rest_db <= max(full_db - _DEAD_DB, 20 * np.log10(_ROUNDING))))
