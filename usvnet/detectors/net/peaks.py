"""From the network's logits per pixel to candidates for the contour, and runs of the mask."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from usvnet.detectors.net.frontend import BIN_HZ, LOWEST_HZ, N_BINS
from usvnet.detectors.net.network import CONTOUR, FUNDAMENTAL, HARMONIC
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


@njit(cache=True, nogil=True, fastmath=True)
def _best_bin(logits: Floats, first: int, stop: int, avoided: int) -> int:
    best, highest = -1, np.float32(-1e30)
    for k in range(first, stop):
        if logits[k] > highest and abs(k - avoided) > 2 * _PEAK_REACH_BINS:
            best, highest = k, logits[k]
    return best


@njit(cache=True, nogil=True, fastmath=True)
def _find_candidates(logits: Floats, features: Floats, bins: NDArray[np.int64], found: Floats) -> None:
    for frame in range(len(logits)):
        row, first, stop = logits[frame, CONTOUR], bins[frame, 0], bins[frame, 1]
        low = _best_bin(row, first, min(stop, _SPLIT_BIN), -N_BINS)
        best = _best_bin(row, max(first, _SPLIT_BIN), stop, -N_BINS)
        peaks = (low, best, _best_bin(row, max(first, _SPLIT_BIN), stop, best))
        top, total = row[low] if best < 0 or (low >= 0 and row[low] > row[best]) else row[best], 0.0
        for k in range(first, stop):
            if row[k] > top - _NEGLIGIBLE_LOGITS:
                total += np.exp(row[k] - top)
        for candidate in range(N_CANDIDATES):
            peak, mass, moment = peaks[candidate], 0.0, 0.0
            if peak >= 0:
                for k in range(max(peak - _PEAK_REACH_BINS, first), min(peak + _PEAK_REACH_BINS + 1, stop)):
                    weight = np.exp(row[k] - row[peak])
                    mass, moment = mass + weight, moment + weight * k
                found[0, frame, candidate] = LOWEST_HZ + BIN_HZ * moment / mass
                found[1, frame, candidate] = mass * np.exp(row[peak] - top) / total
                found[2, frame, candidate] = features[frame, peak]


def contour_candidates(logits: Floats, features: Floats, band_hz: Floats) -> Columns:
    """In each frame's band `[low, high]`, the best peak under VOICE_SPLIT_HZ and the two best above.

    Returns:
        `[frames, N_CANDIDATES]` each of `freq_hz`, `belief` (the peak's share of the softmax, zero for none) and
        `contrast` (the network's input there).
    """
    position = (band_hz - LOWEST_HZ) / BIN_HZ
    bins = np.column_stack([np.ceil(position[:, 0]), np.floor(position[:, 1]) + 1]).clip(0, N_BINS).astype(np.int64)
    found = np.zeros((3, len(logits), N_CANDIDATES), np.float32)
    _find_candidates(logits, features, bins, found)
    return dict(zip(CANDIDATE_COLUMNS, found, strict=True))


def mask_pixels(logits: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows and bins of the mask. Row `2t` is frame `t`'s fundamental, and row `2t + 1` its harmonics."""
    is_fundamental = logits[:, FUNDAMENTAL] > 0
    mask = np.stack([is_fundamental, (logits[:, HARMONIC] > 0) & ~is_fundamental], axis=1)
    return np.divmod(np.flatnonzero(mask), N_BINS)
