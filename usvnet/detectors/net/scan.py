"""Running the network over tiles, and reducing its answer to a few numbers per frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from usvnet.detectors.base import Tile, pixel_runs
from usvnet.detectors.devices import using
from usvnet.detectors.net import frontend
from usvnet.detectors.net.frontend import BIN_HZ, FRAME_RATE_HZ, LOWEST_HZ, N_BINS
from usvnet.detectors.net.fused import fill_power
from usvnet.detectors.net.network import (
    CONTOUR,
    FUNDAMENTAL,
    HARMONIC,
    REACH_FRAMES,
    STRIDE_FRAMES,
    VOICED,
    DetectorNetwork,
)
from usvnet.ragged import Columns, concat_columns, take_rows

# Rats' alarm calls lie under this and all their other calls above it.
VOICE_SPLIT_HZ = 33_000
_PEAK_REACH_BINS = 2
# Few enough to stay in a CPU's cache.
_PIXEL_BLOCK_PAIRS = 256


@dataclass(frozen=True)
class Scan:
    """What the network saw in frames from `start` on.

    Attributes:
        start: The first frame. Frame `t` is centred `t + 1` ms into the audio.
        frames: Per frame, `probability [4]` as in the network's outputs; and for three candidates for the contour,
            `freq_hz`, their `belief` and their `contrast` with the floor in nepers of power. Belief is zero where the
            network was not asked.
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


def _read(tile: Tile) -> tuple[int, Tensor]:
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


def contour_candidates(logits: Tensor, features: Tensor, allowed: Tensor | None) -> Tensor:
    """The best peak under VOICE_SPLIT_HZ and the two best above, as `[frames, 3, 3]`: frequency, belief, contrast."""
    belief = (logits if allowed is None else logits.masked_fill(~allowed, -1e4)).softmax(dim=1)
    split = (VOICE_SPLIT_HZ - LOWEST_HZ) // BIN_HZ
    around = torch.arange(-_PEAK_REACH_BINS, _PEAK_REACH_BINS + 1, device=logits.device)
    low, best = belief[:, :split].argmax(dim=1), belief[:, split:].argmax(dim=1) + split
    others = belief.scatter(1, (best[:, None] + torch.cat([around - 2, around + 2])).clamp(0, N_BINS - 1), -1)
    peaks = torch.stack([low, best, others[:, split:].argmax(dim=1) + split], dim=1)

    bins = peaks[..., None] + around
    weights = functional.pad(belief, (_PEAK_REACH_BINS,) * 2).gather(1, (bins + _PEAK_REACH_BINS).flatten(1))
    weights = weights.view(bins.shape).clamp(min=1e-12)
    centres = (weights * bins).sum(dim=2) / weights.sum(dim=2)
    return torch.stack([LOWEST_HZ + BIN_HZ * centres, weights.sum(dim=2), features.gather(1, peaks)], dim=2)


def _asked_pairs(
    tiles: Sequence[Tile], probability: Tensor, level: float, bands: Sequence[NDArray[np.float32]] | None
) -> tuple[Tensor, Tensor | None]:
    """The pairs of frames that need the pixel heads; and for given bands, each frame's `[low, high]`."""
    limits = None
    if bands is None:
        lengths = torch.tensor([len(tile) for tile in tiles], device=probability.device)[:, None]
        position = torch.arange(probability.shape[1], device=probability.device) - REACH_FRAMES
        asked = (probability[..., :VOICED].amax(dim=2) >= level) & (position >= 0) & (position < lengths)
    else:
        limits = torch.full((*probability.shape[:2], 2), torch.nan)
        for rows, band in zip(limits, bands, strict=True):
            rows[REACH_FRAMES : REACH_FRAMES + len(band)] = torch.from_numpy(band)
        limits = limits.to(probability.device).flatten(0, 1)
        asked = ~limits[:, 0].isnan()
    return asked.reshape(-1, 2).any(dim=1).nonzero()[:, 0], limits


def scan_tiles(
    network: DetectorNetwork,
    tiles: Sequence[Tile],
    device: torch.device,
    level: float,
    bands: Sequence[NDArray[np.float32]] | None = None,
) -> list[Scan]:
    """Scan tiles as one batch.

    Args:
        network: The network, on `device`.
        tiles: The tiles.
        device: Where to compute.
        level: Contours and masks are traced in frames that reach this probability.
        bands: Trace these instead: for each tile, `[frames, 2]` lowest and highest frequency, NaN where not wanted.
    """
    audio = [_read(tile) for tile in tiles]
    with using(device):
        features, profiles = network_input(tiles, audio, device)
        encoding = network.encode(features, profiles)
        probability = network.frames(encoding).sigmoid()
        pairs, limits = _asked_pairs(tiles, probability, level, bands)

        candidates = features.new_zeros(features.shape[0] * features.shape[1], 3, 3)
        freqs_hz = LOWEST_HZ + BIN_HZ * torch.arange(N_BINS, device=device)
        pixels = []
        for block in pairs.split(_PIXEL_BLOCK_PAIRS if device.type == "cpu" else max(len(pairs), 1)):
            rows = torch.stack([2 * block, 2 * block + 1], dim=1).flatten()
            logits = network.pixels(encoding, block)
            allowed = None if limits is None else ~((freqs_hz < limits[rows, :1]) | (freqs_hz > limits[rows, 1:]))
            candidates[rows] = contour_candidates(logits[:, CONTOUR], features.flatten(0, 1)[rows], allowed)
            is_fundamental = logits[:, FUNDAMENTAL] > 0
            where = torch.stack([is_fundamental, (logits[:, HARMONIC] > 0) & ~is_fundamental], dim=1).nonzero()
            where[:, 0] = rows[where[:, 0]]
            pixels.append(where)
        on_host = (values.cpu().numpy() for values in (probability, candidates, torch.cat(pixels)))
        return _split(tiles, *on_host)


def _split(
    tiles: Sequence[Tile], probability: NDArray[np.float32], candidates: NDArray[np.float32], pixels: NDArray[np.int64]
) -> list[Scan]:
    candidates = candidates.reshape(*probability.shape[:2], 3, 3)
    runs = pixel_runs(2 * pixels[:, 0] + pixels[:, 1], pixels[:, 2])
    row, harmonic, _ = pixels[runs.pop("pixel")].T
    scans = []
    for item, tile in enumerate(tiles):
        core = slice(REACH_FRAMES, REACH_FRAMES + len(tile))
        freq_hz, belief, contrast = np.moveaxis(candidates[item, core], 2, 0)
        frames = {"probability": probability[item, core], "freq_hz": freq_hz, "belief": belief, "contrast": contrast}
        first_row = item * probability.shape[1] + REACH_FRAMES
        own = slice(*row.searchsorted([first_row, first_row + len(tile)]))
        own_runs = take_rows(runs, own) | {"frame": row[own] - first_row + tile.start, "harmonic": harmonic[own] == 1}
        scans.append(Scan(tile.start, frames, own_runs))
    return scans
