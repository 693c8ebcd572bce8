"""The network's answer for a tile, reduced to a few numbers per frame."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from usvnet.detectors.base import Tile
from usvnet.detectors.net.layout import FRAME_RATE_HZ, REACH_FRAMES
from usvnet.detectors.net.peaks import N_CANDIDATES, Floats, no_pixels, read_pixels
from usvnet.ragged import Columns, concat_columns, take_rows

# Given a tile and its probabilities: each frame's lowest and highest frequency to trace a contour in, or NaN for none.
BandChooser = Callable[[Tile, Floats], Floats]

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Scan:
    """What the network saw in frames from `start` on.

    Attributes:
        start: The first frame. Frame `t` is centred `t + 1` ms into the audio.
        frames: `probability [4]` as in the network's outputs, and the candidates of `read_pixels` where traced.
        runs: The mask, sorted by `frame`, with `low` and `high` bins and `harmonic`.
    """

    start: int
    frames: Columns
    runs: Columns

    @property
    def stop(self) -> int:
        return self.start + len(self.frames["probability"])

    def followed_by(self, later: Self) -> Self:
        return type(self)(
            self.start, concat_columns([self.frames, later.frames]), concat_columns([self.runs, later.runs])
        )

    def since(self, start: int) -> Self:
        frames = take_rows(self.frames, slice(start - self.start, None))
        return type(self)(start, frames, take_rows(self.runs, self.runs["frame"] >= start))


def n_frames(n_samples: int, sample_rate_hz: int) -> int:
    return max(0, n_samples // (sample_rate_hz // FRAME_RATE_HZ) - 1)


def frame_time_s(frame: Any) -> Any:
    return (frame + 1) / FRAME_RATE_HZ


def read_tile(tile: Tile) -> tuple[int, Floats]:
    """The samples of a tile and its margins, and where their first frame lies among those."""
    hop = tile.track.sample_rate_hz // FRAME_RATE_HZ
    first, stop = max(tile.start - REACH_FRAMES, 0), min(tile.stop + REACH_FRAMES, tile.total)
    return first - (tile.start - REACH_FRAMES), tile.track.read(first * hop, (stop + 1) * hop)


def pairs_to_trace(band_hz: Floats) -> tuple[Indices, Floats]:
    """The network answers for pairs of frames: those with a band, and `[pairs, 2, 2]` bands, empty where unwanted."""
    paired = np.zeros((len(band_hz) + len(band_hz) % 2, 2), np.float32)
    np.fmax(band_hz, 0, out=paired[: len(band_hz)])
    pairs = np.flatnonzero(paired[::2, 1] + paired[1::2, 1])
    return pairs, paired.reshape(-1, 2, 2)[pairs]


def read_blocks(blocks: Iterable[tuple[Floats, Floats]], band_hz: Floats) -> tuple[Columns, Columns]:
    """`read_pixels` for the logits and features of successive pairs. A run's `frame` counts through these alone."""
    (found, mask), bands, first = no_pixels(), band_hz.reshape(-1, 2), 0
    candidates, runs = [found], [mask]
    for logits, features in blocks:
        found, mask = read_pixels(logits, features, bands[first : first + len(features)])
        candidates.append(found)
        runs.append(mask | {"frame": mask["frame"] + first})
        first += len(features)
    return concat_columns(candidates), concat_columns(runs)


def as_scan(tile: Tile, probability: Floats, pairs: Indices, candidates: Columns, runs: Columns) -> Scan:
    """From what `read_blocks` gave for these pairs of the tile's frames."""
    frames, columns = (2 * pairs[:, None] + np.arange(2)).ravel(), {"probability": probability}
    for name, values in candidates.items():
        spread = np.zeros((len(tile) + 1, N_CANDIDATES), np.float32)
        spread[frames] = values
        columns[name] = spread[:-1]
    return Scan(tile.start, columns, runs | {"frame": frames[runs["frame"]] + tile.start})
