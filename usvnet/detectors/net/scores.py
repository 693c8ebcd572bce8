"""How sure the network is of each object."""

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Floats, Indices
from usvnet._util.ragged import Columns, Ragged, expand_ranges
from usvnet.detectors.net.layout import CLIP_FRAMES
from usvnet.detectors.net.objects import Objects

_SCORED_FRAMES = 12
# A rival is a loud sound at least so many rows away.
_RIVAL_ROWS, _RIVAL_CONTRAST = 3, 4.0
# The doubt about a call of this length stays as it is. A longer one has been seen more often, and a shorter less.
_TYPICAL_FRAMES, _FEWEST_LOOKS, _MOST_LOOKS = 24, 0.7, 1.5
# In so short a clip, noise has few chances to look like a call, and someone thought that it held one.
_CLIP_LOOKS = 2.0
# A band of noise may be a valve's. Soon after a sure call, it is likelier to be the next of the train.
_SURE_DOUBT, _TRAIN_FRAMES, _TRAIN_LOOKS = 0.02, 300, 1.6


def _by_frame(spots: Columns, spot: Indices, begins: Indices) -> Floats:
    """Unsure which of two tones is the fundamental, the network shares its belief out. The likelier gets it back."""
    frame, row, call = spots["frame"], spots["row"], spots["call"]
    beliefs, rivals = np.maximum.reduceat(call[spot], begins), np.zeros(len(begins), np.float32)
    lowest, highest = spot[begins], spot[np.append(begins[1:], len(spot))[: len(begins)] - 1]
    loud = np.flatnonzero(spots["contrast"] >= _RIVAL_CONTRAST)
    firsts = frame[loud].searchsorted(frame[lowest])
    counts = frame[loud].searchsorted(frame[lowest], side="right") - firsts
    point, other = np.repeat(np.arange(len(begins)), counts), loud[expand_ranges(firsts, counts)]
    is_far = (row[other] <= row[lowest[point]] - _RIVAL_ROWS) | (row[other] >= row[highest[point]] + _RIVAL_ROWS)
    np.maximum.at(rivals, point[is_far], call[other[is_far]])
    return np.where(beliefs > np.maximum(rivals, 0.5), np.minimum(beliefs + rivals, 1), beliefs)


def _surest_means(frames: Ragged, values: Floats) -> NDArray[np.float64]:
    """The mean of each object's surest frames, so that neither soft edges nor faint stretches count against a call."""
    owners, counts = frames.owners, np.minimum((frames.counts + 1) // 2, _SCORED_FRAMES)
    surest_first = values[np.argsort(2.0 * owners - values)]
    is_counted = np.arange(len(values)) - frames.offsets[owners] < counts[owners]
    return np.bincount(owners, surest_first * is_counted, len(frames)) / np.maximum(counts, 1)


class Scorer:
    """Gives each of one channel's objects its score. It must be given them in time order."""

    def __init__(self) -> None:
        self._latest_sure = -np.inf

    def __call__(
        self, spots: Columns, objects: Objects, is_in_band: NDArray[np.bool_], n_frames: int
    ) -> NDArray[np.float64]:
        frames, spot = objects.frames(spots), objects.members["spot"]
        doubt = 1 - _surest_means(frames, _by_frame(spots, spot, frames["begin"]))
        looks = np.sqrt(frames.counts / _TYPICAL_FRAMES).clip(_FEWEST_LOOKS, _MOST_LOOKS)
        doubt **= _CLIP_LOOKS if n_frames < CLIP_FRAMES else looks
        sure_ends = np.where((doubt <= _SURE_DOUBT) & is_in_band, objects.last, -np.inf)
        latest = np.maximum.accumulate(np.append(self._latest_sure, sure_ends))
        self._latest_sure, pause = latest[-1], objects.first - latest[:-1]
        is_harsh = 2 * np.bincount(objects.members.owners, spots["harsh"][spot], len(objects)) > objects.members.counts
        return 1 - doubt ** np.where(is_harsh & (pause > 0) & (pause <= _TRAIN_FRAMES), _TRAIN_LOOKS, 1)
