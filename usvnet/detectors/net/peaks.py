"""From the network's logits per pixel to candidates for the contour, and runs of the mask."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from usvnet.detectors.net.layout import (
    BIN_HZ,
    CONTOUR,
    FUNDAMENTAL,
    GROUP_BINS,
    HARMONIC,
    LOWEST_HZ,
    N_BINS,
    N_PIXEL_OUTPUTS,
)
from usvnet.kernels import inlined
from usvnet.ragged import Columns

Floats = NDArray[np.float32]

# Rats' alarm calls lie under this and all their other calls above it.
VOICE_SPLIT_HZ = 33_000
N_CANDIDATES = 3
CANDIDATE_COLUMNS = ("freq_hz", "belief", "contrast")
_SPLIT_BIN = (VOICE_SPLIT_HZ - LOWEST_HZ) // BIN_HZ
_PEAK_REACH_BINS = 2
# A bin this far under the best adds nothing to a softmax.
_NEGLIGIBLE_LOGITS = 12


@inlined
def _highest(logits: Floats, ranks: NDArray[np.int32], first: int, stop: int) -> tuple[int, np.float32]:
    if stop <= first:
        return -1, np.float32(-1e30)
    best = np.int32(-(2**31))
    for k in range(np.uint64(first), np.uint64(stop)):
        best = max(best, ranks[k])
    peak = int(255 - (best & 255))
    return peak, logits[peak]


@inlined
def _find_candidates(
    row: Floats, ranks: NDArray[np.int32], first: int, stop: int, features: Floats, found: Floats
) -> None:
    low, low_logit = _highest(row, ranks, first, min(stop, _SPLIT_BIN))
    best, best_logit = _highest(row, ranks, max(first, _SPLIT_BIN), stop)
    under, under_logit = _highest(row, ranks, max(first, _SPLIT_BIN), best - 2 * _PEAK_REACH_BINS)
    over, over_logit = _highest(row, ranks, max(first, _SPLIT_BIN, best + 2 * _PEAK_REACH_BINS + 1), stop)
    top, total = max(low_logit, best_logit), np.float32(0)
    for k in range(np.uint64(first), np.uint64(stop)):
        if row[k] > top - np.float32(_NEGLIGIBLE_LOGITS):
            total += np.exp(row[k] - top)
    for candidate, peak in enumerate((low, best, under if under_logit >= over_logit else over)):
        mass, moment = 0.0, 0.0
        if peak >= 0:
            for k in range(max(peak - _PEAK_REACH_BINS, first), min(peak + _PEAK_REACH_BINS + 1, stop)):
                weight = np.exp(row[k] - row[peak])
                mass, moment = mass + weight, moment + weight * k
            found[0, candidate] = LOWEST_HZ + BIN_HZ * moment / mass
            found[1, candidate] = mass * np.exp(row[peak] - top) / total
            found[2, candidate] = features[peak]


@inlined
def _add_runs(is_set: NDArray[np.bool_], frame: int, harmonic: int, runs: NDArray[np.int32], n_runs: int) -> int:
    """`is_set` ends with unset bins."""
    words, k = is_set.view(np.uint64), 0
    while k < N_BINS:
        if is_set[k]:
            runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = frame, harmonic, k
            while is_set[k]:
                k += 1
            runs[n_runs, 3] = k - 1
            n_runs += 1
        k = k + 1 if words[k >> 3] else (k | 7) + 1
    return n_runs


@njit(cache=True, nogil=True)
def _read_groups(
    words: NDArray[np.uint64], features: Floats, bins: NDArray[np.int64], found: Floats
) -> NDArray[np.int32]:
    """`words` holds the logits two at a time, which moves a group in two steps."""
    runs, n_runs = np.empty((len(bins) * N_BINS, 4), np.int32), 0
    own, ranks = np.empty((N_PIXEL_OUTPUTS, N_BINS), np.float32), np.empty(N_BINS, np.int32)
    contour, own_words, bits = own[CONTOUR], own.view(np.uint64), own[CONTOUR].view(np.int32)
    is_fundamental, is_harmonic = np.zeros(N_BINS + 8, np.bool_), np.zeros(N_BINS + 8, np.bool_)
    for frame in range(len(bins)):
        if bins[frame, 1] == 0:
            continue
        pair = words[frame >> 1, (frame & 1) * N_PIXEL_OUTPUTS * 2 :]
        for group in range(N_BINS // GROUP_BINS):
            for output in range(N_PIXEL_OUTPUTS):
                at = (group * 2 * N_PIXEL_OUTPUTS + output) * 2
                own_words[output, 2 * group], own_words[output, 2 * group + 1] = pair[at], pair[at + 1]
        for k in range(N_BINS):
            is_fundamental[k] = own[FUNDAMENTAL, k] > 0
            is_harmonic[k] = (own[HARMONIC, k] > 0) & (own[FUNDAMENTAL, k] <= 0)
        for k in range(N_BINS):
            # An integer in the logit's order, with the bin in its last byte, so that a vectorised maximum finds both.
            ranks[k] = np.int32((bits[k] ^ ((bits[k] >> 31) & 0x7FFFFFFF)) | 255) - np.int32(k)
        _find_candidates(contour, ranks, bins[frame, 0], bins[frame, 1], features[frame], found[frame])
        n_runs = _add_runs(is_fundamental, frame, 0, runs, n_runs)
        n_runs = _add_runs(is_harmonic, frame, 1, runs, n_runs)
    return runs[:n_runs].copy()


def read_pixels(logits: Floats, features: Floats, band_hz: Floats) -> tuple[Columns, Columns]:
    """Reduce the network's `pixel_groups`. Frames whose band `[low, high]` ends at zero are passed over.

    Returns:
        The candidates: in each frame's band, the best peak under VOICE_SPLIT_HZ and the two best above, as
        `[frames, N_CANDIDATES]` each of `freq_hz`, `belief` (the peak's share of the softmax, zero for none) and
        `contrast` (the network's input there). And the mask's runs: `frame`, `harmonic`, `low` and `high` bins.
    """
    position = (band_hz - LOWEST_HZ) / BIN_HZ
    bins = np.column_stack([np.ceil(position[:, 0]), np.floor(position[:, 1]) + 1]).clip(0, N_BINS).astype(np.int64)
    found = np.zeros((len(bins), len(CANDIDATE_COLUMNS), N_CANDIDATES), np.float32)
    words = logits.reshape(len(logits), 2 * N_PIXEL_OUTPUTS * N_BINS).view(np.uint64)
    frame, harmonic, low, high = _read_groups(words, features, bins, found).T
    runs = {"frame": frame.astype(np.int64), "harmonic": harmonic == 1, "low": low, "high": high}
    return dict(zip(CANDIDATE_COLUMNS, found.transpose(1, 0, 2), strict=True)), runs


def no_pixels() -> tuple[Columns, Columns]:
    logits = np.zeros((0, N_BINS // GROUP_BINS, 2, N_PIXEL_OUTPUTS, GROUP_BINS), np.float32)
    return read_pixels(logits, np.zeros((0, N_BINS), np.float32), np.zeros((0, 2), np.float32))
