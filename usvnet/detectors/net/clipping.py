"""Taking the false lines of an overloaded recorder out of a spectrogram."""

import numpy as np

from usvnet._util.arrays import Floats
from usvnet.detectors.net.layout import ALARM_BAND_HZ, CHUNK_FRAMES, N_BINS, freq_bin

_TONE_BINS, _PEAK_BINS = 4, 1
# A low call is left to the network, since a second animal's faint call may sound over it.
_ALARM_BIN = int(freq_bin(ALARM_BAND_HZ[1]))
# A Hann window spreads a tone's power over 1.5 bins. The margin allows for noise and a little unevenness.
_CLIPPED = 1.5 * 1.08
# Even a square wave's strongest product is 9.5 dB under its fundamental, so this steepness takes it far down.
_STEEPNESS = 6


def drop_clipping_products(power: Floats, floor: Floats, peak_sample: float, means: Floats | None = None) -> bool:
    """Only a clipped tone is stronger than the highest sample. In its frames, much weaker lines are its products.

    `means`, its `chunk_means`, save time. Returns whether any frame was clipped.
    """
    limit = np.float32(_CLIPPED * peak_sample**2)
    least_peak, loud = limit / (2 * _TONE_BINS + 1), np.arange(len(power))
    if means is not None:
        is_loud = (means > least_peak / CHUNK_FRAMES).any(axis=1).repeat(CHUNK_FRAMES)
        loud = np.append(np.flatnonzero(is_loud), loud[len(is_loud) :])
    loud = loud[power[loud].max(axis=1) > least_peak]
    peaks = power[loud].argmax(axis=1)
    bins = peaks[:, None] + np.arange(-_TONE_BINS, _TONE_BINS + 1)
    tones = (power[loud[:, None], bins.clip(0, N_BINS - 1)] * (bins < N_BINS)).sum(axis=1)
    clipped = loud[(peaks > _ALARM_BIN) & (tones > limit)]
    if not len(clipped):
        return False
    # The windows on either side hold a part of it.
    frames = np.unique((clipped[:, None] + np.arange(-1, 2)).clip(0, len(power) - 1))
    rows = power[frames].astype(float)
    with np.errstate(invalid="ignore"):
        shares = np.fmin(2 * rows / rows.max(axis=1, keepdims=True), 1) ** _STEEPNESS
    is_tone = np.abs(np.arange(N_BINS) - rows.argmax(axis=1)[:, None]) <= _PEAK_BINS
    power[frames] = np.where(is_tone, rows, np.maximum(rows * shares, np.minimum(rows, floor)))
    return True
