"""Running the network over tiles, and reducing its answer to a few numbers per frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from usvnet.detectors.base import Tile, pixel_runs
from usvnet.detectors.devices import using
from usvnet.detectors.net import frontend
from usvnet.detectors.net.frontend import FRAME_RATE_HZ, N_BINS
from usvnet.detectors.net.fused import fill_power
from usvnet.detectors.net.network import REACH_FRAMES, STRIDE_FRAMES, DetectorNetwork, Encoding
from usvnet.detectors.net.peaks import CANDIDATE_COLUMNS, N_CANDIDATES, Floats, contour_candidates, mask_pixels
from usvnet.ragged import Columns, concat_columns, take_rows

# Given a tile and its probabilities: each frame's lowest and highest frequency to trace a contour in, or NaN for none.
BandChooser = Callable[[Tile, Floats], Floats]

# Few enough to stay in a CPU's cache.
_PIXEL_BLOCK_PAIRS = 512


@dataclass(frozen=True)
class Scan:
    """What the network saw in frames from `start` on.

    Attributes:
        start: The first frame. Frame `t` is centred `t + 1` ms into the audio.
        frames: `probability [4]` as in the network's outputs, and the `contour_candidates` where they were traced.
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


def read_tile(tile: Tile) -> tuple[int, Tensor]:
    """The samples of a tile and its margins, and where their first frame lies among those."""
    hop = tile.track.sample_rate_hz // FRAME_RATE_HZ
    first, stop = max(tile.start - REACH_FRAMES, 0), min(tile.stop + REACH_FRAMES, tile.total)
    return first - (tile.start - REACH_FRAMES), torch.from_numpy(tile.track.read(first * hop, (stop + 1) * hop))


def network_input(
    tiles: Sequence[Tile], audio: Sequence[tuple[int, Tensor]], device: torch.device
) -> tuple[Tensor, Tensor]:
    """Features and profiles of the tiles, with REACH_FRAMES of margin each side, padded to one length."""
    longest = -(-max(map(len, tiles)) // STRIDE_FRAMES) * STRIDE_FRAMES
    power = torch.zeros(len(tiles), longest + 2 * REACH_FRAMES, N_BINS, device=device)
    for rows, tile, (first, samples) in zip(power, tiles, audio, strict=True):
        rate_hz = tile.track.sample_rate_hz
        own = rows[first : first + n_frames(len(samples), rate_hz)]
        if device.type == "cpu":
            fill_power(samples, rate_hz, own)
        else:
            own.copy_(frontend.power_spectrogram(samples.to(device), rate_hz))
    lengths = torch.tensor([len(tile) for tile in tiles], device=device)
    floor, profiles = frontend.noise_floor(power[:, REACH_FRAMES:], lengths)
    return frontend.whiten(power, floor), profiles


def _traced(network: DetectorNetwork, encoding: Encoding, first_row: int, band_hz: Floats) -> tuple[Columns, Columns]:
    """Contour candidates and mask runs of the tile whose frames lie in the batch from `first_row` on."""
    device, n_rows = encoding.features.device, len(band_hz)
    # The network answers for pairs of frames. One that is not wanted gets an empty band.
    band_hz = np.nan_to_num(np.pad(band_hz, ((0, n_rows % 2), (0, 0))), nan=0, posinf=np.inf)
    pairs = np.flatnonzero(band_hz[::2, 1] + band_hz[1::2, 1])
    step = _PIXEL_BLOCK_PAIRS if device.type == "cpu" else max(len(pairs), 1)
    candidates = {name: np.zeros((len(band_hz), N_CANDIDATES), np.float32) for name in CANDIDATE_COLUMNS}
    runs = []
    for block in np.split(pairs, range(step, len(pairs), step)):
        rows = np.column_stack([2 * block, 2 * block + 1]).ravel()
        logits = network.pixels(encoding, torch.from_numpy(block + first_row // 2).to(device)).cpu().numpy()
        features = encoding.features.flatten(0, 1).index_select(0, torch.from_numpy(rows + first_row).to(device))
        for name, values in contour_candidates(logits, features.cpu().numpy(), band_hz[rows]).items():
            candidates[name][rows] = values
        mask_rows, bins = mask_pixels(logits)
        found = pixel_runs(mask_rows, bins)
        row, harmonic = np.divmod(mask_rows[found.pop("pixel")], 2)
        runs.append(take_rows(found | {"frame": rows[row], "harmonic": harmonic == 1}, band_hz[rows[row], 1] > 0))
    return take_rows(candidates, slice(n_rows)), concat_columns(runs)


def scan_tiles(
    network: DetectorNetwork, tiles: Sequence[Tile], device: torch.device, band_to_trace: BandChooser
) -> list[Scan]:
    """Scan tiles as one batch, with the network on `device`."""
    audio, scans = [read_tile(tile) for tile in tiles], []
    with using(device):
        encoding = network.encode(*network_input(tiles, audio, device))
        probabilities = network.frames(encoding).sigmoid().cpu().numpy()
        for item, tile in enumerate(tiles):
            probability = probabilities[item, REACH_FRAMES : REACH_FRAMES + len(tile)]
            first_row = item * probabilities.shape[1] + REACH_FRAMES
            candidates, runs = _traced(network, encoding, first_row, band_to_trace(tile, probability))
            runs["frame"] += tile.start
            scans.append(Scan(tile.start, {"probability": probability} | candidates, runs))
    return scans
