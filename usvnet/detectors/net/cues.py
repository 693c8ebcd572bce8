"""A few cheap signs of a call in each cell, from which the screen decides where the network has to look."""

import numpy as np

from usvnet._util.arrays import Floats
from usvnet._util.kernels import vector_kernel
from usvnet.detectors.net.layout import MEAN_HISS_FEATURE, N_BINS, N_CUES, N_ROWS, ROW_BINS, STRIDE_FRAMES

# The mean and the highest level, and the evidence for a ridge that is nearly flat and for one that may be steep.
MEAN, PEAK, FLAT_RIDGE, STEEP_RIDGE = range(N_CUES)

# A ridge is measured against the bins this far to each side, so that a knock is none.
_SIDE_BINS = 4
_HISS, _HALF = np.float32(MEAN_HISS_FEATURE), np.float32(0.5)
# The share of the evidence that is left after a frame, and what it costs to move by a bin.
_FLAT_MEMORY, _STEEP_MEMORY = np.float32(0.92), np.float32(0.8)
_FLAT_STEP, _STEEP_STEP = np.float32(0.6), np.float32(0.1)
# Loud calls would otherwise linger in the evidence.
_MOST_CONTRAST = np.float32(2.5)


@vector_kernel
def _fill_cues(features: Floats, ridges: Floats, padded: Floats, by_bin: Floats, cues: Floats) -> None:
    """`ridges [flat or steep, even or odd frame, bin]` and `padded` have _SIDE_BINS more on each side."""
    for frame in range(len(features)):
        now, step, keep = frame % 2, frame // STRIDE_FRAMES, np.float32(frame % STRIDE_FRAMES > 0)
        for k in range(N_BINS):
            padded[k + _SIDE_BINS] = features[frame, k]
        flat, steep = ridges[0, 1 - now], ridges[1, 1 - now]
        new_flat, new_steep = ridges[0, now], ridges[1, now]
        for k in range(N_BINS):
            contrast = min(padded[k + 4] - max(_HALF * (padded[k] + padded[k + 8]), _HISS), _MOST_CONTRAST)
            new_flat[k + 4] = contrast + _FLAT_MEMORY * max(flat[k + 4], max(flat[k + 3], flat[k + 5]) - _FLAT_STEP)
            best = max(max(steep[k + 2], steep[k + 6]), max(steep[k + 1], steep[k + 7]) - _STEEP_STEP) - _STEEP_STEP
            best = max(steep[k + 4], max(max(steep[k + 3], steep[k + 5]), best) - _STEEP_STEP)
            new_steep[k + 4] = contrast + _STEEP_MEMORY * best
        for k in range(N_BINS):
            by_bin[MEAN, k] = keep * by_bin[MEAN, k] + padded[k + 4]
            by_bin[PEAK, k] = max(keep * by_bin[PEAK, k], padded[k + 4])
        if frame % STRIDE_FRAMES == STRIDE_FRAMES - 1:
            for row in range(N_ROWS):
                total = peak = flattest = steepest = np.float32(0)
                for k in range(ROW_BINS):
                    own = row * ROW_BINS + k
                    total, peak = total + by_bin[MEAN, own], max(peak, by_bin[PEAK, own])
                    flattest, steepest = max(flattest, new_flat[own + 4]), max(steepest, new_steep[own + 4])
                cues[MEAN, step, row], cues[PEAK, step, row] = total / (STRIDE_FRAMES * ROW_BINS), peak
                cues[FLAT_RIDGE, step, row], cues[STEEP_RIDGE, step, row] = flattest, steepest


def cell_cues(features: Floats) -> Floats:
    """`[N_CUES, steps, N_ROWS]`. Evidence for a ridge is the fading sum of the contrast along the best path so far."""
    width = N_BINS + 2 * _SIDE_BINS
    cues = np.empty((N_CUES, len(features) // STRIDE_FRAMES, N_ROWS), np.float32)
    ridges, padded, by_bin = (np.zeros(shape, np.float32) for shape in ((2, 2, width), width, (2, N_BINS)))
    _fill_cues(features, ridges, padded, by_bin, cues)
    return cues
