"""The multitaper spectrogram, its flattening and its threshold, as tensor operations for any device."""

import math
from functools import cache

import numpy as np
import torch
from scipy.signal.windows import dpss
from torch import Tensor

WINDOW, N_BINS = 512, 257
_N_TAPERS, _HALF_BANDWIDTH = 6, 3
_STEP_S = 0.0005
# Far under the rounding noise of 24-bit samples.
SILENT_MAGNITUDE = 1e-12
# USVSEG zeroes three cepstral coefficients at either end of a full spectrum's cepstrum, which halves the fourth.
_REMOVED_CEPSTRUM = (1, 1, 1, 0.5)
MEDIAN_REACH = 2
_HISTOGRAM_STEP_DB, _HISTOGRAM_BINS = 0.1, 100
_WIDTH_PER_DEVIATION = 2.35
_AMPLE_FRAMES = 1000
# A bin whose median lies this far over its quietest frames, beyond what other bins show, is mostly call.
_BUSY_DB, _QUIET_SHARE, _PAUSE_DB = 6, 0.02, 4


def hop_samples(sample_rate_hz: int) -> int:
    return round(_STEP_S * sample_rate_hz)


@cache
def tapers() -> Tensor:
    return torch.from_numpy(dpss(WINDOW, _HALF_BANDWIDTH, _N_TAPERS).astype(np.float32))


def multitaper_magnitude(samples: Tensor, hop: int) -> Tensor:
    """The sum over the tapers, `[frames, N_BINS]`."""
    frames = samples.unfold(-1, WINDOW, hop)
    return torch.fft.rfft(frames[:, None] * tapers().to(samples.device)).abs().sum(dim=1)


@cache
def _lifter() -> tuple[Tensor, Tensor]:
    """From a spectrum to its removed cepstral coefficients, and from those back to a spectrum."""
    order, bins = np.arange(len(_REMOVED_CEPSTRUM))[:, None], np.arange(N_BINS)
    cosines = np.cos(2 * np.pi * order * bins / WINDOW)
    # Every bin but the two at the ends, and every coefficient but the first, has a mirror image.
    analysis = cosines * np.where(bins % (N_BINS - 1), 2, 1) / WINDOW
    synthesis = cosines * np.where(order, 2, 1) * np.array(_REMOVED_CEPSTRUM)[:, None]
    return torch.from_numpy(analysis.T.astype(np.float32)), torch.from_numpy(synthesis.astype(np.float32))


def liftered(level_db: Tensor, bins: Tensor) -> Tensor:
    """These bins of each frame, less its broad shape, which is what a click changes."""
    analysis, synthesis = (matrix.to(level_db.device) for matrix in _lifter())
    return level_db.index_select(1, bins).addmm_(level_db @ analysis, synthesis[:, bins], alpha=-1)


def has_sound(level_db: Tensor) -> Tensor:
    """Which frames are not digital silence."""
    return level_db.amax(dim=1) > 20 * math.log10(SILENT_MAGNITUDE) + 1


def background_frames(level_db: Tensor, frames: Tensor, alarm_bins: slice) -> Tensor:
    """Those of `frames` to take the median spectrum from: all, or only the pauses of a bout of long calls.

    Rats' 22 kHz calls can fill most of the time at one frequency, so that the median of all frames would erase them.
    """
    if alarm_bins.start >= alarm_bins.stop:
        return frames
    alarms = level_db[frames, alarm_bins].T.contiguous()
    quiet_db = alarms.kthvalue(math.ceil(_QUIET_SHARE * len(frames))).values
    rise_db = alarms.median(dim=1).values - quiet_db
    busiest = rise_db.argmax()
    if rise_db[busiest] - rise_db.median() < _BUSY_DB:
        return frames
    return frames[alarms[busiest] < quiet_db[busiest] + _PAUSE_DB]


def median_of_five_bins(values: Tensor) -> Tensor:
    """Along the last axis, which loses `MEDIAN_REACH` bins at either end."""
    lower, higher = torch.minimum(values[:, :-1], values[:, 1:]), torch.maximum(values[:, :-1], values[:, 1:])
    # The middle two of the first four bins; the fifth is clamped between them.
    one, other = torch.maximum(lower[:, :-3], lower[:, 2:-1]), torch.minimum(higher[:, :-3], higher[:, 2:-1])
    return values[:, 4:].clamp(torch.minimum(one, other), torch.maximum(one, other))


def noise_deviation_db(flattened_db: Tensor) -> float:
    """The noise's standard deviation, from where its histogram has fallen to half of the count at 0 dB."""
    lowest_db = -_HISTOGRAM_STEP_DB / 2
    counts = torch.histc(flattened_db, _HISTOGRAM_BINS, lowest_db, lowest_db + _HISTOGRAM_BINS * _HISTOGRAM_STEP_DB)
    # Each bin's median frame is exactly 0 dB, which in a few frames would be a spike.
    if len(flattened_db) < _AMPLE_FRAMES:
        counts[0] -= (flattened_db == 0).sum()
    fallen = (counts < counts[0] / 2).nonzero()
    if not len(fallen):
        return math.inf
    return 2 * max(int(fallen[0]) - 1, 1) * _HISTOGRAM_STEP_DB / _WIDTH_PER_DEVIATION
