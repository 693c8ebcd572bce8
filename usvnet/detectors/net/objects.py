"""From the lit spots of the call map to objects in time and frequency."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label

from usvnet._util.arrays import Indices
from usvnet._util.ragged import Columns, Ragged, is_first
from usvnet.detectors.net.layout import N_ROWS

# A region holds together at the first probability, and its start and end are cut back to the others. The network
# gives one half to sounds that people would disagree on.
EDGE_LEVEL, START_LEVEL, END_LEVEL = 0.4, 0.7, 0.6
# The network doubts more than it need in the middle of a long, smooth call, and under a squeak. A loud, clear ridge
# carries a call on down to the first probability, and one that is louder than the squeak's lines to the second.
RIDGE_LEVEL, SQUEAK_LEVEL = 0.05, 0.002
_CLEAR_RIDGE, LOUD_CONTRAST = 0.3, 4.0
# The steps of one call lie closer in pitch than this ratio, and one may ring on this long into the next.
_LARGEST_STEP, _RINGING_FRAMES = 1.75, 8
_SOUNDING_RIDGE = 0.3
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Objects:
    """Sounds from frames `first` to `last`. `members` holds each one's `spot`s, as indices in order."""

    first: Indices
    last: Indices
    members: Ragged

    @classmethod
    def of(cls, owners: Indices, spot: Indices, frame: Indices) -> Self:
        """`owners` numbers the object of each `spot`, leaving out no number. `frame` is that of every spot."""
        order = np.argsort(owners, kind="stable")
        members = Ragged.from_owners(owners[order], owners.max(initial=-1) + 1, {"spot": spot[order]})
        return cls(
            frame[members["spot"][members.offsets[:-1]]], frame[members["spot"][members.offsets[1:] - 1]], members
        )

    def __len__(self) -> int:
        return len(self.first)

    def take(self, chosen: NDArray[Any]) -> Self:
        return type(self)(self.first[chosen], self.last[chosen], self.members.take(chosen))

    def spots_of(self, index: int) -> Indices:
        return self.members["spot"][self.members.offsets[index] : self.members.offsets[index + 1]]

    def frames(self, spots: Columns) -> Ragged:
        """Each object's frames that have a spot, with `begin`: the place in `members` where these begin."""
        frame, owners = spots["frame"][self.members["spot"]], self.members.owners
        begin = np.flatnonzero(is_first(frame, owners))
        return Ragged.from_owners(owners[begin], len(self), {"frame": frame[begin], "begin": begin})

    def pitch_hz(self, spots: Columns) -> NDArray[np.float64]:
        spot, owners = self.members["spot"], self.members.owners
        weights = spots["ridge"][spot] + 1e-3
        return np.bincount(owners, weights * spots["freq_hz"][spot], len(self)) / np.bincount(
            owners, weights, len(self)
        )


def _connected(frame: Indices, row: NDArray[np.int8]) -> Indices:
    """Number the groups of spots that touch, by their first spots."""
    # A pause of any length becomes one empty line.
    line = np.cumsum(np.minimum(np.diff(frame, prepend=frame[:1]), 2))
    grid = np.zeros((line.max(initial=0) + 1, N_ROWS), bool)
    grid[line, row] = True
    return label(grid, _TOUCHING, np.int64)[0][line, row] - 1


def is_lit(spots: Columns, level: float = EDGE_LEVEL) -> NDArray[np.bool_]:
    is_ridge = (spots["ridge"] >= _CLEAR_RIDGE) & (spots["contrast"] >= LOUD_CONTRAST)
    plain_level = np.where(is_ridge, min(RIDGE_LEVEL, level), level)
    return spots["call"] >= np.where(spots["stands_out"], SQUEAK_LEVEL, plain_level)


def find_objects(spots: Columns, level: float) -> Objects:
    """Unbroken regions of lit spots that reach `level` somewhere, sorted by start."""
    lit = np.flatnonzero(is_lit(spots, level))
    owners = _connected(spots["frame"][lit], spots["row"][lit])
    is_sure = np.bincount(owners, spots["call"][lit] >= level) > 0
    kept = is_sure[owners]
    return Objects.of(np.cumsum(is_sure)[owners[kept]] - 1, lit[kept], spots["frame"])


def _chains(
    first: list[int], silent: list[int], last: list[int], pitch_hz: list[float], kind: list[int], gap: int
) -> Indices:
    numbers: list[int] = []
    tails: list[int] = []
    oldest = 0
    for piece, start in enumerate(first):
        while oldest < len(tails) and last[tails[oldest]] + gap + 1 < start:
            oldest += 1
        chosen, nearest = len(tails), _LARGEST_STEP
        for chain, tail in enumerate(tails[oldest:], oldest):
            if silent[tail] - _RINGING_FRAMES < start <= last[tail] + gap + 1 and kind[piece] == kind[tail]:
                ratio = max(pitch_hz[piece] / pitch_hz[tail], pitch_hz[tail] / pitch_hz[piece])
                if ratio < nearest:
                    chosen, nearest = chain, ratio
        if chosen == len(tails):
            tails.append(piece)
        elif last[piece] > last[tails[chosen]]:
            tails[chosen] = piece
        numbers.append(chosen)
    return np.array(numbers, np.int64)


def joined(
    pieces: Objects, spots: Columns, pitch_hz: NDArray[np.float64], kind: Indices, gap: int
) -> tuple[Objects, Indices]:
    """Join pieces of one `kind` that follow each other within `gap` frames. Also gives each piece's new number."""
    spot = pieces.members["spot"]
    # A step may begin while the echo of the one before goes on.
    sounds = (spots["voiced"][spot] >= 0.5) & (
        (spots["ridge"][spot] >= _SOUNDING_RIDGE) | (spots["harsh"][spot] >= 0.5)
    )
    silent = np.maximum(np.maximum.reduceat(spots["frame"][spot] * sounds, pieces.members.offsets[:-1]), pieces.first)
    numbers = _chains(
        pieces.first.tolist(), silent.tolist(), pieces.last.tolist(), pitch_hz.tolist(), kind.tolist(), gap
    )
    order = np.argsort(spot, kind="stable")
    return Objects.of(numbers[pieces.members.owners][order], spot[order], spots["frame"]), numbers


def trimmed(objects: Objects, spots: Columns) -> Objects:
    """Without doubtful frames at their ends. An object that is doubtful throughout stays whole."""
    spot, owners, begins = objects.members["spot"], objects.members.owners, objects.members.offsets[:-1]
    frame = spots["frame"][spot]

    def is_sure(level: float) -> NDArray[np.bool_]:
        sure = is_lit(spots, level)[spot]
        return sure | (np.bincount(owners, sure) == 0)[owners]

    first = np.minimum.reduceat(np.where(is_sure(START_LEVEL), frame, objects.last[owners]), begins)
    last = np.maximum.reduceat(np.where(is_sure(END_LEVEL), frame, objects.first[owners]), begins)
    kept = (frame >= first[owners]) & (frame <= last[owners])
    return Objects(first, last, Ragged.from_owners(owners[kept], len(objects), {"spot": spot[kept]}))
