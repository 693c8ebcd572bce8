"""Sparing the network the stretches of a tile in which a far smaller one, the screen, expects no call."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.special import logit

from usvnet._util.arrays import Floats
from usvnet.detectors.net.cues import PEAK, cell_cues
from usvnet.detectors.net.graphs import Session
from usvnet.detectors.net.layout import (
    CALL,
    N_BINS,
    N_MAPS,
    N_PIXEL_OUTPUTS,
    N_ROWS,
    REACH_FRAMES,
    ROW_BINS,
    SCREEN_STEPS,
    STRIDE_FRAMES,
)
from usvnet.detectors.net.objects import EDGE_LEVEL, LOUD_CONTRAST
from usvnet.detectors.net.runtime import GraphRuntime, NetworkOutput, Timeline, TorchRuntime

_SUSPECT_LOGIT = logit(0.2)
# A little under a call's edge, so that rounding cannot lose a cell.
_SEEN_LOGIT, _NO_LEVEL = np.float32(logit(EDGE_LEVEL) - 0.01), np.float32(-np.inf)
# The network also looks at so many steps before and after each suspect one.
_MARGIN_STEPS = 6
# If it sees a call this near to a stretch that was skipped, it looks again, this far around that place.
_RECHECK_MARGIN_STEPS, _RECHECK_STEPS = 3, 16
_REACH_STEPS = REACH_FRAMES // STRIDE_FRAMES
# A skipped stretch is stood in for by so many steps from each of its ends, repeated.
_STAND_IN_STEPS = 3
# Little is saved on shorter audio, which someone may have cut around one faint call.
_SHORTEST_SCREENED_STEPS = 1000 // STRIDE_FRAMES


def timeline_of(is_seen: NDArray[np.bool_]) -> Timeline:
    """For a network that is given only these steps, end to end, of which there must be one.

    Its context judges a sound by the quarter second around it. Calls moved closer together would pass for a train, and
    doubtful ones be accepted more often. So the pauses keep their length there, and are filled with the room's noise.
    """
    seen, steps = np.flatnonzero(is_seen), np.arange(len(is_seen))
    nearest = ((seen[:-1] + seen[1:]) / 2).searchsorted(steps)
    distance = steps - seen[nearest]
    sources = (nearest - np.sign(distance) * (np.abs(distance) % _STAND_IN_STEPS)).clip(0, len(seen) - 1)
    is_in_reach = np.abs(distance) <= _REACH_STEPS
    return Timeline(sources[is_in_reach], np.flatnonzero(is_seen[is_in_reach]))


def _calls_beside_a_gap(answer: NetworkOutput, is_seen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    cells, maps, _ = answer
    has_call = np.bincount(cells[(maps[:, CALL] >= _SEEN_LOGIT).any(axis=1)] // N_ROWS, minlength=len(is_seen)) > 0
    return has_call & binary_dilation(~is_seen, iterations=_RECHECK_MARGIN_STEPS)


def _patched(answer: NetworkOutput, patch: NetworkOutput, is_replaced: NDArray[np.bool_]) -> NetworkOutput:
    cells = np.concatenate([answer[0], patch[0]])
    maps, pixels = np.concatenate([answer[1], patch[1]]), np.concatenate([answer[2], patch[2]])
    kept = np.flatnonzero(is_replaced[cells // N_ROWS] == (np.arange(len(cells)) >= len(answer[0])))
    kept = kept[np.argsort(cells[kept])]
    return cells[kept], maps[kept], pixels[kept]


class ScreenedRuntime:
    """A `Runtime` whose answer has no cell in the stretches that were skipped."""

    # Each tile is cut to a length of its own.
    likes_batches = False

    def __init__(self, runtime: GraphRuntime | TorchRuntime, screen_graph: bytes) -> None:
        self._runtime, self._screen = runtime, Session(screen_graph)

    def __call__(self, features: Floats, profiles: Floats, levels: Floats) -> NetworkOutput:
        is_asked = levels[0] < np.inf
        if is_asked.sum() < _SHORTEST_SCREENED_STEPS:
            return self._runtime(features, profiles, levels)
        (own,) = features
        cues = cell_cues(own)
        # Only a loud ridge can carry a call through cells that the network doubts, so the others need no pixels.
        levels = np.maximum(levels[..., None], np.where(cues[PEAK] >= LOUD_CONTRAST, _NO_LEVEL, _SEEN_LOGIT))
        is_suspect = (self._screen(cues[None])[0][0] >= _SUSPECT_LOGIT).repeat(SCREEN_STEPS)[: len(is_asked)]
        is_seen = binary_dilation(is_suspect, iterations=_MARGIN_STEPS)
        answer = self._look(own, profiles, levels, is_seen)
        while (is_cut := _calls_beside_a_gap(answer, is_seen)).any():
            is_new = binary_dilation(is_cut, iterations=_RECHECK_STEPS)
            again = self._look(own, profiles, levels, binary_dilation(is_new, iterations=_MARGIN_STEPS))
            answer, is_seen = _patched(answer, again, is_new), is_seen | is_new
        return answer

    def _look(self, features: Floats, profiles: Floats, levels: Floats, is_seen: NDArray[np.bool_]) -> NetworkOutput:
        if not len(steps := np.flatnonzero(is_seen)):
            pixels = np.zeros((0, N_PIXEL_OUTPUTS, STRIDE_FRAMES, ROW_BINS), np.float32)
            return steps, np.zeros((0, N_MAPS), np.float32), pixels
        joined = features.reshape(-1, STRIDE_FRAMES * N_BINS).take(steps, axis=0).reshape(1, -1, N_BINS)
        cells, maps, pixels = self._runtime(joined, profiles, levels[:, steps], timeline_of(is_seen))
        return steps[cells // N_ROWS] * N_ROWS + cells % N_ROWS, maps, pixels
