"""Cutting a call's contour into notes, the stretches between its frequency steps, and leaving out stray fragments.

A contour is an array `[3, point]` whose rows are TIME (ms), FREQ (kHz) and LEVEL (dB under the call's loudest point).
A mask is `[3, run]`: TIME, and the lowest and highest frequency. Notes are rows `[first point, last point + 1]`.

These make no step: a fragment under about 3 ms (2 ms in `wright`), or of up to 5 ms within 12 kHz of its neighbour; one
that interrupts a ridge, if it is 20 dB under the peak, or lasts up to 6 ms while the ridge goes on in the mask; a hop
to the second harmonic while the mask shows the fundamental; a dropout in a sweep; and a sound beyond a longer silence
than a step allows. A call's ends are left out where they are about 30 dB under its peak (20 dB in `wright`).
"""

import numpy as np
from numba import njit

from usvnet._util.arrays import Doubles, Flags, Integers

TIME, FREQ, LEVEL = range(3)

# Too slow to be read from a few points, yet it adds up over a dropout.
_LEAST_GLIDE_KHZ_PER_MS = 0.25
_MOST_GLIDE_KHZ = 5.0
# A detector's smoothing can spread a step over several frames, so the contour is first cut at smaller breaks.
_BREAK_SHARE = 0.6
# A brief piece this close to its neighbour is a sideband or an echo.
_SIDEBAND_KHZ, _SIDEBAND_MS = 12.0, 5.0
# A piece that interrupts a ridge is stray if it is this faint, or this brief while the ridge goes on in the mask.
_STRAY_DB, _STRAY_MS = -20.0, 6.0
_MASK_REACH_KHZ, _OCTAVE_TOLERANCE = 1.5, 0.08


@njit(cache=True, nogil=True)
def _slope(contour: Doubles, first: int, last: int) -> float:
    """In kHz/ms, over up to three intervals: their median, so that one stray point has no say."""
    count, total, lowest, highest = last - first, 0.0, np.inf, -np.inf
    for point in range(first, last):
        elapsed_ms = max(contour[TIME, point + 1] - contour[TIME, point], 1e-3)
        slope = (contour[FREQ, point + 1] - contour[FREQ, point]) / elapsed_ms
        total, lowest, highest = total + slope, min(lowest, slope), max(highest, slope)
    return total - lowest - highest if count == 3 else total / max(count, 1)


@njit(cache=True, nogil=True)
def step_khz(contour: Doubles, first: int, last: int, next_first: int, next_last: int) -> float:
    """The signed change from one stretch of points to the next, less what a glide at their own speed explains."""
    change = contour[FREQ, next_first] - contour[FREQ, last]
    sign, gap_ms = np.sign(change), contour[TIME, next_first] - contour[TIME, last]
    before = sign * _slope(contour, max(first, last - 3), last)
    after = sign * _slope(contour, next_first, min(next_last, next_first + 3))
    # A sweep may steepen between two points. It runs on through a dropout only if it is there on both sides.
    glide = min(max(before, after, 0.0) * 1.5 * gap_ms, _MOST_GLIDE_KHZ) + max(min(before, after), 0.0) * gap_ms / 2
    return sign * max(abs(change) - max(glide, _LEAST_GLIDE_KHZ_PER_MS * gap_ms), 0.0)


@njit(cache=True, nogil=True)
def step_between(contour: Doubles, note: Integers, later: Integers) -> float:
    return step_khz(contour, note[0], note[1] - 1, later[0], later[1] - 1)


@njit(cache=True, nogil=True)
def cut_notes(contour: Doubles, least_step_khz: float) -> Integers:
    n_points, count = contour.shape[1], 0
    notes = np.zeros((n_points, 2), np.int64)
    for point in range(1, n_points):
        if abs(step_khz(contour, notes[count, 0], point - 1, point, n_points - 1)) >= least_step_khz:
            notes[count, 1] = notes[count + 1, 0] = point
            count += 1
    notes[count, 1] = n_points
    return notes[: count + 1]


@njit(cache=True, nogil=True)
def _share_in_mask(mask: Doubles, time_ms: Doubles, freq_khz: Doubles, frame_ms: float) -> float:
    count, run = 0, 0
    for point in range(len(time_ms)):
        while run < mask.shape[1] and mask[TIME, run] < time_ms[point] - frame_ms / 2:
            run += 1
        while run < mask.shape[1] and mask[TIME, run] < time_ms[point] + frame_ms / 2:
            if mask[1, run] - _MASK_REACH_KHZ <= freq_khz[point] <= mask[2, run] + _MASK_REACH_KHZ:
                count += 1
                break
            run += 1
    return count / len(time_ms)


@njit(cache=True, nogil=True)
def fold_harmonics(contour: Doubles, mask: Doubles, frame_ms: float) -> None:
    """Where the contour hops to the second harmonic while the mask shows the fundamental, halve it, in place."""
    pieces = cut_notes(contour, _SIDEBAND_KHZ)
    for index in range(len(pieces)):
        first, stop = pieces[index]
        for edge, beside in ((first, first - 1), (stop - 1, stop)):
            if not 0 <= beside < contour.shape[1]:
                continue
            freq_khz = contour[FREQ, first:stop]
            is_octave = abs(contour[FREQ, edge] / contour[FREQ, beside] - 2) <= _OCTAVE_TOLERANCE
            if is_octave and _share_in_mask(mask, contour[TIME, first:stop], freq_khz / 2, frame_ms) >= 0.8:
                freq_khz /= 2


@njit(cache=True, nogil=True)
def _interrupts_a_ridge(contour: Doubles, mask: Doubles, pieces: Integers, frame_ms: float, step: float) -> bool:
    """Whether the second of three pieces is another sound, over a ridge that runs from the first to the third."""
    first, stop = pieces[1]
    if abs(step_between(contour, pieces[0], pieces[2])) >= step:
        return False
    if contour[LEVEL, first:stop].mean() <= _STRAY_DB:
        return True
    if (stop - first) * frame_ms > _STRAY_MS:
        return False
    before, after, time_ms = contour[:, pieces[0, 1] - 1], contour[:, pieces[2, 0]], contour[TIME, first:stop]
    line_khz = before[FREQ] + (after[FREQ] - before[FREQ]) * (time_ms - before[TIME]) / (after[TIME] - before[TIME])
    return _share_in_mask(mask, time_ms, line_khz, frame_ms) >= 0.8


@njit(cache=True, nogil=True)
def _is_stray(
    contour: Doubles, mask: Doubles, pieces: Integers, index: int, frame_ms: float, step: float, shortest_ms: float
) -> bool:
    length_ms = (pieces[index, 1] - pieces[index, 0]) * frame_ms
    nearest_step, nearest_khz = np.inf, np.inf
    for left in range(max(index - 1, 0), min(index + 1, len(pieces) - 1)):
        nearest_step = min(nearest_step, abs(step_between(contour, pieces[left], pieces[left + 1])))
        nearest_khz = min(nearest_khz, abs(contour[FREQ, pieces[left + 1, 0]] - contour[FREQ, pieces[left, 1] - 1]))
    if length_ms < shortest_ms:
        return True
    if nearest_step < step:
        return False
    if length_ms <= _SIDEBAND_MS and nearest_khz < _SIDEBAND_KHZ:
        return True
    is_inner = 0 < index < len(pieces) - 1
    return is_inner and _interrupts_a_ridge(contour, mask, pieces[index - 1 : index + 2], frame_ms, step)


@njit(cache=True, nogil=True)
def without_strays(contour: Doubles, mask: Doubles, frame_ms: float, step: float, shortest_ms: float) -> Doubles:
    """The shortest stray piece goes first, since its neighbours may then join up."""
    pieces = cut_notes(contour, _BREAK_SHARE * step)
    count, is_kept = len(pieces), np.ones(contour.shape[1], np.bool_)
    while count > 1:
        stray, fewest = -1, contour.shape[1]
        for index in range(count):
            n_points = pieces[index, 1] - pieces[index, 0]
            if n_points < fewest and _is_stray(contour, mask, pieces[:count], index, frame_ms, step, shortest_ms):
                stray, fewest = index, n_points
        if stray < 0:
            break
        is_kept[pieces[stray, 0] : pieces[stray, 1]] = False
        count -= 1
        for index in range(stray, count):
            pieces[index, 0], pieces[index, 1] = pieces[index + 1]
    return selected(contour, is_kept)


@njit(cache=True, nogil=True)
def selected(contour: Doubles, is_kept: Flags) -> Doubles:
    kept, count = np.empty((3, is_kept.sum())), 0
    for point in range(len(is_kept)):
        if is_kept[point]:
            for row in range(3):
                kept[row, count] = contour[row, point]
            count += 1
    return kept


@njit(cache=True, nogil=True)
def main_part(contour: Doubles, floor_db: float, step: float, longest_gap_ms: float) -> Doubles:
    """Without its faint ends, and without sounds that both a long silence and a step part from its strongest."""
    first, stop = 0, contour.shape[1]
    while contour[LEVEL, first] < floor_db:
        first += 1
    while contour[LEVEL, stop - 1] < floor_db:
        stop -= 1
    best_first, best_stop, best_weight = first, stop, -1.0
    begin, weight = first, 0.0
    for point in range(first, stop):
        weight += 10 ** (contour[LEVEL, point] / 20)
        if point + 1 == stop or (
            contour[TIME, point + 1] - contour[TIME, point] > longest_gap_ms
            and abs(step_khz(contour, begin, point, point + 1, stop - 1)) >= step
        ):
            if weight > best_weight:
                best_first, best_stop, best_weight = begin, point + 1, weight
            begin, weight = point + 1, 0.0
    return contour[:, best_first:best_stop].copy()
