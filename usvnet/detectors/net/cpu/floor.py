"""`frontend.noise_floor` and `frontend.whiten`, for one tile in NumPy."""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from usvnet.detectors.net import layout
from usvnet.detectors.net.layout import CHUNK_FRAMES, N_BINS, SILENCE
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import Indices

_ROOT_HALF_BITS = np.float32(0.5**0.5).view(np.int32)


@njit(cache=True, nogil=True)
def _usable_means(means: Floats, n_frames: int) -> tuple[Floats, Floats]:
    """Of the chunks that touch no digital silence: each bin's least; and `[bin, chunk]` of chunks twice as long."""
    n_short, n_long = max(n_frames // CHUNK_FRAMES, 1), max(n_frames // (2 * CHUNK_FRAMES), 1)
    is_silent = np.zeros(n_short + 3, np.bool_)
    for chunk in range(max(n_short, 2)):
        n_sounding = 0
        for k in range(N_BINS):
            n_sounding += means[chunk, k] >= np.float32(SILENCE)
        is_silent[chunk + 1] = n_sounding == 0
    least = np.full(N_BINS, np.inf, np.float32)
    for chunk in range(n_short):
        if not (is_silent[chunk] or is_silent[chunk + 1] or (is_silent[chunk + 2] and chunk + 1 < n_short)):
            for k in range(N_BINS):
                least[k] = min(least[k], means[chunk, k])
    is_gap = np.zeros(n_long + 2, np.bool_)
    for chunk in range(n_long):
        is_gap[chunk + 1] = is_silent[2 * chunk + 1] and is_silent[2 * chunk + 2]
    # The spare columns keep the rows from competing for the same places in the cache.
    doubles, count = np.empty((N_BINS, n_long + 17), np.float32), 0
    for chunk in range(n_long):
        if not (is_gap[chunk] or is_gap[chunk + 1] or is_gap[chunk + 2]):
            for k in range(N_BINS):
                doubles[k, count] = np.float32(0.5) * (means[2 * chunk, k] + means[2 * chunk + 1, k])
            count += 1
    return least, doubles[:, :count]


def noise_floor(means: Floats, n_frames: int) -> tuple[Floats, Floats]:
    """From the mean power of each CHUNK_FRAMES, of which there are at least two."""
    least, chunks = _usable_means(means, n_frames)
    is_long = chunks.shape[1] * 2 * CHUNK_FRAMES >= layout.STEADY_FRAMES
    chunks = chunks if chunks.size else np.zeros((N_BINS, 1), np.float32)
    chunks.sort()

    def quantile(share: float) -> Floats:
        return chunks[:, int(np.float32(share) * np.float32(chunks.shape[1] - 1))]

    typical = quantile(layout.FLOOR_QUANTILE) / layout.QUANTILE_BIAS
    width = layout.LINE_BINS if is_long else layout.TRILL_BINS
    padded = typical.take(np.arange(-(width // 2), N_BINS + width // 2), mode="clip")
    smooth = np.sort(sliding_window_view(padded, width))[:, width // 2]
    floor = np.minimum(typical, np.maximum(smooth, least * layout.QUIETEST_CHUNK_FACTOR)) if is_long else smooth
    live_level, loudest = np.sort(smooth)[3 * N_BINS // 4], chunks[:, -1].max()
    lowest = np.float32(max(live_level * layout.DEAD_BAND_RATIO, loudest * layout.DYNAMIC_RANGE_RATIO, SILENCE))
    floor, smooth = np.maximum(floor, lowest), np.maximum(smooth, lowest)
    profiles = np.stack(
        [np.log(np.maximum(typical, smooth) / smooth), np.log1p(quantile(layout.BUSY_QUANTILE) / floor)]
    )
    return floor, profiles * is_long


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def whiten(power: Floats, floor: Floats, frames: Indices, features: Floats) -> None:
    """Into the middle of those frames of `features`. The logarithm is spelled out, so that it vectorises."""
    ratios, weights = np.empty(N_BINS, np.float32), np.empty(N_BINS, np.float32)
    margin = (features.shape[1] - N_BINS) // 2
    bits, exponents, one = ratios.view(np.int32), np.empty(N_BINS, np.int32), np.float32(1)
    for k in range(N_BINS):
        weights[k] = one / floor[k]
    for frame in frames:
        source, row = power[frame], features[frame, margin:]
        for k in range(margin):
            features[frame, k] = row[N_BINS + k] = 0
        for k in range(N_BINS):
            ratios[k] = one + source[k] * weights[k]
        for k in range(N_BINS):
            exponents[k] = (bits[k] - _ROOT_HALF_BITS) >> 23
            bits[k] -= exponents[k] << 23
        for k in range(N_BINS):
            z = (ratios[k] - one) / (ratios[k] + one)
            series = np.float32(2 / 3) + z * z * (np.float32(2 / 5) + z * z * np.float32(2 / 7))
            row[k] = np.float32(exponents[k]) * np.float32(np.log(2)) + z * (np.float32(2) + z * z * series)
