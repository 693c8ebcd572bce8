"""From the network's answer for a cell to a few numbers for each of its frames. `Scan` says what they mean."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from usvnet._util.arrays import Floats, Indices
from usvnet._util.kernels import kernel
from usvnet._util.ragged import Columns
from usvnet.detectors.net.layout import (
    CALL,
    CONTOUR,
    FUNDAMENTAL,
    HARMONIC,
    HARSH,
    MEAN_HISS_FEATURE,
    N_BINS,
    N_ROWS,
    OVERLAP,
    OVERTONE,
    ROW_BINS,
    STRIDE_FRAMES,
    VOICED,
    bin_freq_hz,
)
from usvnet.detectors.net.runtime import NetworkOutput

_PEAK_REACH_BINS, _NEVER = 2, -30.0
# A bin whose logit lies this far under the peak's does not move the contour.
_NEGLIGIBLE_LOGIT = 9
# A squeak's lines lie this far to each side of a call, 14 dB or more over the hiss. The call is 4 dB louder still.
_NEAREST_LINE_BINS, _FURTHEST_LINE_BINS, _LOUD, _LOUDER = 4, 16, 3.3, 0.9
_POSITION, _LOGIT, _CONTRAST, _EXCESS, _STANDS_OUT = range(5)


@kernel
def _read_ridges(logits: Floats, features: Floats, frames: Indices, rows: Indices, found: Floats) -> None:
    """`logits [spot, bin]` reach _PEAK_REACH_BINS into the rows on each side."""
    for spot in range(len(frames)):
        frame, low = frames[spot], rows[spot] * ROW_BINS
        peak, loudest, excess = 0, low, 0.0
        for k in range(ROW_BINS):
            peak = k if logits[spot, k + _PEAK_REACH_BINS] > logits[spot, peak + _PEAK_REACH_BINS] else peak
            loudest = low + k if features[frame, low + k] > features[frame, loudest] else loudest
            excess += features[frame, low + k] - MEAN_HISS_FEATURE
        mass = moment = 0.0
        for k in range(peak, peak + 2 * _PEAK_REACH_BINS + 1):
            if logits[spot, k] > logits[spot, peak + _PEAK_REACH_BINS] - _NEGLIGIBLE_LOGIT:
                weight = 1 / (1 + math.exp(-float(logits[spot, k] if logits[spot, k] > _NEVER else _NEVER)))
                mass, moment = mass + weight, moment + weight * (low + k - _PEAK_REACH_BINS)
        found[_POSITION, spot] = moment / mass if mass else low + peak
        found[_LOGIT, spot], found[_CONTRAST, spot] = logits[spot, peak + _PEAK_REACH_BINS], features[frame, low + peak]
        found[_EXCESS, spot] = excess if excess > 0 else 0
        top, n_loud_sides = features[frame, loudest], 0
        for side in range(-1, 2 if top >= _LOUD + _LOUDER else -1, 2):
            line = 0.0
            for distance in range(_NEAREST_LINE_BINS, _FURTHEST_LINE_BINS):
                k = loudest + side * distance
                level = features[frame, 0 if k < 0 else k if k < N_BINS else N_BINS - 1]
                line = level if level > line else line
            n_loud_sides += line >= _LOUD and top >= line + _LOUDER
        found[_STANDS_OUT, spot] = n_loud_sides == 2


def _widened(cells: Indices, logits: Floats) -> Floats:
    """`[cell, frame, bin]`, with the nearest bins of the rows under and over it, where those were kept."""
    reach = _PEAK_REACH_BINS
    wide = np.full((len(cells), STRIDE_FRAMES, ROW_BINS + 2 * reach), _NEVER, np.float32)
    wide[..., reach:-reach] = logits
    lower = np.flatnonzero((np.diff(cells) == 1) & (cells[1:] % N_ROWS > 0))
    wide[lower, :, -reach:], wide[lower + 1, :, :reach] = logits[lower + 1, :, :reach], logits[lower, :, -reach:]
    return wide


def _as_bits(is_set: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.packbits(is_set.ravel(), bitorder="little")


def spots_of(answer: NetworkOutput, features: Floats) -> Columns:
    """Sorted by frame and row. Frames count in `features`."""
    cells, maps, pixels = answer
    frames = ((cells // N_ROWS * STRIDE_FRAMES)[:, None] + np.arange(STRIDE_FRAMES)).ravel()
    rows, found = (cells % N_ROWS).repeat(STRIDE_FRAMES), np.empty((5, len(frames)), np.float32)
    logits = _widened(cells, pixels[:, CONTOUR]).reshape(-1, ROW_BINS + 2 * _PEAK_REACH_BINS)
    _read_ridges(logits, features, frames, rows, found)
    order = np.argsort(frames, kind="stable")
    cell, maps, found = order // STRIDE_FRAMES, expit(maps), found.take(order, axis=1)
    fundamental = _as_bits(pixels[:, FUNDAMENTAL] > 0)[order]
    return {
        "frame": frames[order],
        "row": rows[order].astype(np.int8),
        "call": maps[:, CALL].ravel()[order],
        "voiced": maps[:, VOICED].ravel()[order],
        "harsh": maps[:, HARSH][cell],
        "overlap": maps[:, OVERLAP][cell],
        "overtone": maps[:, OVERTONE][cell],
        "freq_hz": bin_freq_hz(found[_POSITION]),
        "ridge": expit(found[_LOGIT]),
        "contrast": found[_CONTRAST],
        "excess": found[_EXCESS],
        "stands_out": found[_STANDS_OUT] > 0,
        "fundamental": fundamental,
        "harmonic": _as_bits(pixels[:, HARMONIC] > 0)[order] & ~fundamental,
    }
