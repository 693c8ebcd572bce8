"""The network's answer for a tile, reduced to a few numbers for each frame and row in which it saw something."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from usvnet._util.arrays import Floats
from usvnet._util.ragged import Columns, concat_columns, take_rows
from usvnet.detectors.base import Tile
from usvnet.detectors.net.frontend import NetworkInput, n_input_frames, network_input
from usvnet.detectors.net.layout import N_BINS, N_ROWS, REACH_FRAMES, STRIDE_FRAMES
from usvnet.detectors.net.runtime import NetworkOutput, Runtime
from usvnet.detectors.net.spots import spots_of
from usvnet.detectors.net.survey.machines import Machine

# From a tile and its features: for each step, the logit that a call must reach for its cell to be kept.
Levels = Callable[[Tile, Floats], Floats]


@dataclass(frozen=True)
class Scan:
    """What the network saw in frames `start` to `stop`. Frame `t` is centred `t + 1` ms into the audio.

    Attributes:
        spots: One for each `frame` and `row` that was kept, in that order, with the probabilities `call`, `voiced`,
            `harsh`, `overlap` and `overtone`. `freq_hz` is the row's likeliest place for a contour, `ridge` the
            probability of that and `contrast` the network's input there. `excess` is the row's input over the hiss.
            `stands_out` marks a line that is louder than loud ones on both sides of it.
            `fundamental` and `harmonic` hold a bit of the mask for each bin.
    """

    start: int
    stop: int
    spots: Columns
    machines: tuple[Machine, ...] = ()

    def followed_by(self, later: Self) -> Self:
        return type(self)(self.start, later.stop, concat_columns([self.spots, later.spots]))

    def between(self, start: int, stop: int) -> Self:
        return type(self)(start, stop, take_rows(self.spots, slice(*self.spots["frame"].searchsorted([start, stop]))))


def _as_scan(tile: Tile, seen: NetworkInput, answer: NetworkOutput) -> Scan:
    spots = spots_of(answer, seen.features)
    spots["frame"] += tile.start - REACH_FRAMES
    # The last step may reach past the tile.
    spots = take_rows(spots, slice(spots["frame"].searchsorted(tile.stop)))
    return Scan(tile.start, tile.stop, spots, tuple(seen.machines))


def n_steps(tile: Tile) -> int:
    return -(-len(tile) // STRIDE_FRAMES)


def scan_tiles(runtime: Runtime, tiles: Sequence[Tile], levels_of: Levels) -> list[Scan]:
    if len(tiles) > 1 and not runtime.likes_batches:
        return [scan for tile in tiles for scan in scan_tiles(runtime, [tile], levels_of)]
    features = np.empty((len(tiles), max(map(n_input_frames, tiles)), N_BINS), np.float32)
    inputs = [network_input(tile, out=out) for tile, out in zip(tiles, features, strict=True)]
    levels = np.full((len(tiles), features.shape[1] // STRIDE_FRAMES), np.inf, np.float32)
    for row, tile, seen in zip(levels, tiles, inputs, strict=True):
        row[REACH_FRAMES // STRIDE_FRAMES :][: n_steps(tile)] = levels_of(
            tile, seen.features[REACH_FRAMES:][: len(tile)]
        )
    cells, maps, pixels = runtime(features, np.stack([seen.profiles for seen in inputs]), levels)
    scans, per_tile = [], levels.shape[1] * N_ROWS
    for index, (tile, seen) in enumerate(zip(tiles, inputs, strict=True)):
        own = slice(*cells.searchsorted([index * per_tile, (index + 1) * per_tile]))
        scans.append(_as_scan(tile, seen, (cells[own] - index * per_tile, maps[own], pixels[own])))
    return scans
