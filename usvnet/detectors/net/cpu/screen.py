"""A cheap first stage: where could a call be at all?

It follows every path through the spectrogram that a whistle could take, and adds up how far each lies over the noise
(a cumulative sum with a Viterbi recursion). Sound that is as loud in the bands on both sides, such as a click, counts
as noise. The constants are generous, as the network still judges whatever passes.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from usvnet.detectors.net.layout import N_BINS, STRIDE_FRAMES
from usvnet.detectors.net.peaks import Floats

# A cell is two bins, and a band eight cells.
_CELLS, _BAND_CELLS = N_BINS // 2, 8
_BANDS = _CELLS // _BAND_CELLS
# In units of the noise's mean power: what a frame must bring to keep a path alive, and the most that it can bring.
_UPKEEP, _MOST_PER_FRAME = np.float32(2), np.float32(9)
_COST_PER_CELL = np.float32(1)
# A path this strong lights its step. The ceiling ends the light soon after the sound.
_LIT, _CEILING = np.float32(11), np.float32(16)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def lit_steps(power: Floats, floor: Floats) -> NDArray[np.bool_]:
    """For each step of `power [frames, N_BINS]`, whether a ridge reaches it."""
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    is_lit, weights = np.zeros(len(power) // STRIDE_FRAMES, np.bool_), half / floor
    cells, bands, gains = np.empty(_CELLS, np.float32), np.empty(_BANDS + 4, np.float32), np.empty(_BANDS, np.float32)
    # Three dead cells each side, which is as far as a path moves in one frame.
    paths = np.zeros(_CELLS + 6, np.float32)
    for frame in range(len(power)):
        row = power[frame]
        for k in range(_CELLS):
            cells[k] = row[2 * k] * weights[2 * k] + row[2 * k + 1] * weights[2 * k + 1]
        for band in range(_BANDS):
            total = zero
            for k in range(_BAND_CELLS):
                total += cells[band * _BAND_CELLS + k]
            bands[band + 2] = total / np.float32(_BAND_CELLS)
        bands[0] = bands[1] = bands[2]
        bands[_BANDS + 2] = bands[_BANDS + 3] = bands[_BANDS + 1]
        for band in range(_BANDS):
            under, over = half * (bands[band] + bands[band + 1]), half * (bands[band + 3] + bands[band + 4])
            gains[band] = one / max(one, min(under, over), min(max(under, over), bands[band + 2]))
        for band in range(_BANDS):
            gain = gains[band]
            for k in range(_BAND_CELLS):
                cells[band * _BAND_CELLS + k] *= gain
        n_lit = np.int32(0)
        for k in range(_CELLS):
            best = max(paths[k + 1], paths[k + 5], max(paths[k], paths[k + 6]) - _COST_PER_CELL)
            best = max(paths[k + 3], max(paths[k + 2], paths[k + 4], best - _COST_PER_CELL) - _COST_PER_CELL)
            cells[k] = min(max(best + min(cells[k], _MOST_PER_FRAME) - _UPKEEP, zero), _CEILING)
        for k in range(_CELLS):
            paths[k + 3] = cells[k]
            n_lit |= np.int32(cells[k] >= _LIT)
        is_lit[frame // STRIDE_FRAMES] |= n_lit > 0
    return is_lit
