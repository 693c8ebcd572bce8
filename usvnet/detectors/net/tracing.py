"""The contour and the mask of calls whose frames are known."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from usvnet.detectors.net.layout import BIN_HZ, LOWEST_HZ, VOICED
from usvnet.detectors.net.scan import Scan, frame_time_s
from usvnet.ragged import Columns, Ragged, expand_ranges

# A step wider than this per frame costs as much as one frame's doubt by a factor of e to this power. Real jumps pay
# it once; a flicker to the harmonic and back pays twice for little gain.
_SMOOTH_STEP_HZ, _JUMP_COST = 4000, 3.5
_FEWEST_POINTS = 3
# Where the network hears no voice, a ridge this sure and this far over the floor (9 dB) still counts.
_RIDGE_BELIEF, _RIDGE_CONTRAST = 0.4, 2.2


@njit(cache=True, nogil=True)
def cheapest_paths(
    offsets: NDArray[np.int64],
    frame: NDArray[np.int64],
    freq_hz: NDArray[np.float32],
    cost: NDArray[np.float64],
    came_from: NDArray[np.int64],
    choice: NDArray[np.int64],
) -> None:
    """The Viterbi path through each call's candidates. `cost` is overwritten."""
    n_candidates = freq_hz.shape[1]
    for call in range(len(offsets) - 1):
        first, last = offsets[call], offsets[call + 1] - 1
        for point in range(first + 1, last + 1):
            reach_hz = _SMOOTH_STEP_HZ * (frame[point] - frame[point - 1]) ** 0.5
            for here in range(n_candidates):
                cheapest = np.inf
                for before in range(n_candidates):
                    step = abs(freq_hz[point, here] - freq_hz[point - 1, before]) / reach_hz
                    total = cost[point - 1, before] + _JUMP_COST * min(step * step / 4, 1.0)
                    if total < cheapest:
                        cheapest, came_from[point, here] = total, before
                cost[point, here] += cheapest
        if last >= first:
            for here in range(n_candidates):
                if cost[last, here] < cost[last, choice[last]]:
                    choice[last] = here
            for point in range(last, first, -1):
                choice[point - 1] = came_from[point, choice[point]]


def trace_contours(scan: Scan, spans: Columns) -> Ragged:
    """One contour for each span: frames `first` to `last`, between `low_hz` and `high_hz`."""
    n_calls, lengths = len(spans["first"]), np.maximum(spans["last"] - spans["first"] + 1, 0)
    rows = expand_ranges(spans["first"] - scan.start, lengths)
    owner = np.repeat(np.arange(n_calls), lengths)
    freq_hz = scan.frames["freq_hz"][rows]
    in_band = (freq_hz > spans["low_hz"][owner, None].clip(min=0)) & (freq_hz <= spans["high_hz"][owner, None])
    belief = scan.frames["belief"][rows] * in_band

    voiced = (scan.frames["probability"][rows, VOICED] >= 0.5) & (belief.max(axis=1) > 0.01)
    is_ridge = ((belief >= _RIDGE_BELIEF) & (scan.frames["contrast"][rows] >= _RIDGE_CONTRAST)).any(axis=1)
    voiced |= is_ridge & (np.bincount(owner, voiced, n_calls) < _FEWEST_POINTS)[owner]

    frame, freq_hz = rows[voiced] + scan.start, freq_hz[voiced]
    contours = Ragged.from_owners(owner[voiced], n_calls, {"time_s": frame_time_s(frame)})
    cost = np.where(in_band[voiced], -np.log(belief[voiced].astype(float) + 1e-6), 1e6)
    choice = np.zeros(len(frame), np.int64)
    cheapest_paths(contours.offsets, frame, freq_hz, cost, np.zeros(freq_hz.shape, np.int64), choice)
    contours.columns["freq_hz"] = freq_hz[np.arange(len(frame)), choice].astype(float)
    return contours


def trace_masks(scan: Scan, spans: Columns) -> Ragged:
    """The mask runs in each span's frames: those in its band, and harmonics above it."""
    firsts = scan.runs["frame"].searchsorted(spans["first"])
    counts = np.maximum(scan.runs["frame"].searchsorted(spans["last"], side="right") - firsts, 0)
    rows, owner = expand_ranges(firsts, counts), np.repeat(np.arange(len(firsts)), counts)
    low_hz, high_hz = (LOWEST_HZ + float(BIN_HZ) * scan.runs[edge][rows] for edge in ("low", "high"))
    harmonic = scan.runs["harmonic"][rows]
    own = (high_hz >= spans["low_hz"][owner]) & (harmonic | (low_hz <= spans["high_hz"][owner]))
    columns = {
        "time_s": frame_time_s(scan.runs["frame"][rows[own]]),
        "low_freq_hz": low_hz[own],
        "high_freq_hz": high_hz[own],
        "harmonic": harmonic[own],
    }
    return Ragged.from_owners(owner[own], len(firsts), columns)
