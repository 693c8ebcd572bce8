"""The interface of a detector, which works in two steps so that audio can be streamed.

Tiles are scanned in any order and on any device, each giving a small result. A stitcher then joins the results of one
channel, in order, into calls, and holds a call back until nothing in a later tile can change it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from usvnet._util.ragged import Columns, is_first
from usvnet.detections import Detections

if TYPE_CHECKING:
    import torch

# Sound that never pauses would be held in memory for ever.
LONGEST_HELD_S = 120
CUT_WARNING = f"Sound with no pause for over {LONGEST_HELD_S} s was cut. It is probably noise."


@dataclass(frozen=True)
class Track:
    """One channel at the detector's rate. `read(start, stop)` gives float32 samples, zero outside the audio."""

    sample_rate_hz: int
    n_samples: int
    read: Callable[[int, int], NDArray[np.float32]]
    # The same for audio that lies on a GPU, without leaving it.
    read_on_device: "Callable[[int, int], torch.Tensor] | None" = None

    def tensor_for(self, device: "torch.device", start: int, stop: int) -> "torch.Tensor":
        """The samples for work on a device. They are still to be sent there, unless they never left it."""
        import torch

        if self.read_on_device and device.type != "cpu":
            return self.read_on_device(start, stop)
        return torch.from_numpy(self.read(start, stop))


@dataclass(frozen=True)
class Tile:
    """Frames `start` to `stop` of a track that has `total` of them."""

    track: Track
    start: int
    stop: int
    total: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def is_last(self) -> bool:
        return self.stop == self.total


class Stitcher(Protocol):
    """Joins the scans of one channel's tiles, in order, into calls."""

    @property
    def settled_s(self) -> float:
        """No call still to come starts before this time."""

    @property
    def warnings(self) -> list[str]:
        """What the user should know about this channel, once its last tile is in."""

    def push(self, tile: Tile, scan: Any) -> Detections:
        """Take the next tile's scan, and return the calls that are now complete, sorted by start."""


class Tiling(Protocol):
    """How a detector divides a channel into tiles, and at what sample rate."""

    @property
    def shortest_s(self) -> float:
        """Shorter audio cannot hold a call that this detector would report."""

    def analysis_rate_hz(self, sample_rate_hz: int) -> int: ...

    def tiles(self, track: Track) -> list[Tile]: ...


class Detector(Tiling, Protocol):
    """A detection method: it scans tiles, and makes a `Stitcher` for each channel."""

    # Tiles are scanned together until, padded to the longest, they hold this many frames. Lowered if memory runs out.
    batch_frames: int

    def scan(self, tiles: Sequence[Tile]) -> list[Any]:
        """Scan each tile, with a result that does not depend on the others. Several threads may call this at once."""

    def stitcher(self) -> Stitcher: ...


def cut_into_tiles(track: Track, total: int, length: int, shortest: int) -> list[Tile]:
    """Tiles of `length` frames. A rest under `shortest`, too little to judge the noise by, joins the one before."""
    edges = [0, *range(length, total - shortest + 1, length), total]
    return [Tile(track, start, stop, total) for start, stop in pairwise(edges)]


def pixel_runs(rows: NDArray[Any], bins: NDArray[Any]) -> Columns:
    """Turn pixels sorted by row and then bin into runs: `pixel` (the index of the first), `low` and `high` bins."""
    firsts = np.flatnonzero(is_first(rows, bins - np.arange(len(bins))))
    lasts = np.append(firsts[1:], len(bins))[: len(firsts)] - 1
    return {"pixel": firsts, "low": bins[firsts], "high": bins[lasts]}


def group_spans(starts: NDArray[Any], ends: NDArray[Any], largest_step: float) -> NDArray[np.int64]:
    """Number the groups of spans sorted by start; one joins if it starts within `largest_step` of the latest end."""
    opens = np.ones(len(starts), bool)
    opens[1:] = starts[1:] - np.maximum.accumulate(ends)[:-1] > largest_step
    return np.cumsum(opens) - 1


def group_bounds(
    groups: NDArray[np.int64], starts: NDArray[Any], ends: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The start and the end of each group that `group_spans` numbered."""
    firsts = np.flatnonzero(is_first(groups))
    return starts[firsts], np.maximum.reduceat(ends, firsts)
