"""The steady noise in each bin of a tile."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from usvnet._util.arrays import Floats
from usvnet.detectors.net.layout import CHUNK_FRAMES, N_BINS

SILENCE = 1e-20
# In less audio than this, a line that never stops may be one call.
STEADY_FRAMES = 1000

_FLOOR_QUANTILE, _BUSY_QUANTILE = 0.2, 0.88
# In plain noise, the floor quantile is this share of the mean power.
_QUANTILE_BIAS = 0.77
# Median filters over frequency, wide enough to ignore a line, and in a clip that one call fills, a trill.
_LINE_BINS, _TRILL_BINS = 21, 81
_QUIETEST_CHUNK_FACTOR = 5.0
_DEAD_BAND_RATIO, _DYNAMIC_RANGE_RATIO = 10**-2.5, 10**-7.5


class Floor(NamedTuple):
    """A tile's steady noise, as power in each frequency bin.

    Attributes:
        steady: All that never pauses, lines included.
        hiss: The same without lines.
        profiles: `[N_PROFILES, N_BINS]`, which tell the network which bins hold a steady line, and which are often lit.
    """

    steady: Floats
    hiss: Floats
    profiles: Floats


def _near(is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    near = is_marked.copy()
    near[1:] |= is_marked[:-1]
    near[:-1] |= is_marked[1:]
    return near


def _usable_means(means: Floats) -> tuple[Floats, Floats]:
    """Of the chunks that touch no digital silence: each bin's least; and `[bin, chunk]` of chunks twice as long."""
    early, late = slice(0, len(means) - 1, 2), slice(1, None, 2)
    least, doubles = means.min(axis=0), np.float32(0.5) * (means[early] + means[late])
    if least.max() < SILENCE:
        is_silent = means.max(axis=1) < SILENCE
        least = means[~_near(is_silent)].min(axis=0, initial=np.inf)
        doubles = doubles[~_near(is_silent[early] & is_silent[late])]
    # The spare columns keep the rows from competing for the same places in the cache.
    by_bin = np.empty((N_BINS, len(doubles) + 17), np.float32)[:, : len(doubles)]
    by_bin[:] = doubles.T
    return least, by_bin


def noise_floor(means: Floats) -> Floor:
    """From `chunk_means`."""
    least, chunks = _usable_means(means)
    is_long = chunks.shape[1] * 2 * CHUNK_FRAMES >= STEADY_FRAMES
    chunks = chunks if chunks.size else np.zeros((N_BINS, 1), np.float32)
    chunks.sort()

    def quantile(share: float) -> Floats:
        return chunks[:, int(np.float32(share) * np.float32(chunks.shape[1] - 1))]

    typical = quantile(_FLOOR_QUANTILE) / _QUANTILE_BIAS
    width = _LINE_BINS if is_long else _TRILL_BINS
    padded = typical.take(np.arange(-(width // 2), N_BINS + width // 2), mode="clip")
    hiss = np.sort(sliding_window_view(padded, width))[:, width // 2]
    # A line that pauses even once, like a bout of 22 kHz calls, is not part of the floor.
    steady = np.minimum(typical, np.maximum(hiss, least * _QUIETEST_CHUNK_FACTOR)) if is_long else hiss

    # Without these bounds, leakage into a filtered-out band or into noiseless audio would look loud.
    live_level, loudest = np.sort(hiss)[3 * N_BINS // 4], chunks[:, -1].max()
    lowest = np.float32(max(live_level * _DEAD_BAND_RATIO, loudest * _DYNAMIC_RANGE_RATIO, SILENCE))
    steady, hiss = np.maximum(steady, lowest), np.maximum(hiss, lowest)
    profiles = np.stack([np.log(np.maximum(typical, hiss) / hiss), np.log1p(quantile(_BUSY_QUANTILE) / steady)])
    return Floor(steady, hiss, profiles * is_long)
