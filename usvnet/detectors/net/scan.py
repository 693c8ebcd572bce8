"""Running the network over tiles, and reducing its answer to a few numbers per frame."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from usvnet.detectors.base import Tile
from usvnet.detectors.devices import pinned, sent, using
from usvnet.detectors.net import frontend
from usvnet.detectors.net.frontend import FRAME_RATE_HZ, N_BINS
from usvnet.detectors.net.fused import fill_power
from usvnet.detectors.net.network import REACH_FRAMES, STRIDE_FRAMES, DetectorNetwork, Encoding
from usvnet.detectors.net.peaks import N_CANDIDATES, Floats, read_pixels
from usvnet.ragged import Columns, concat_columns, take_rows

# Given a tile and its probabilities: each frame's lowest and highest frequency to trace a contour in, or NaN for none.
BandChooser = Callable[[Tile, Floats], Floats]

Indices = NDArray[np.intp]

# Few enough to stay in a CPU's cache, and to fit a small GPU.
_CPU_BLOCK_PAIRS, _GPU_BLOCK_PAIRS = 256, 16384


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


def read_tile(tile: Tile) -> tuple[int, Tensor]:
    """The samples of a tile and its margins, and where their first frame lies among those."""
    hop = tile.track.sample_rate_hz // FRAME_RATE_HZ
    first, stop = max(tile.start - REACH_FRAMES, 0), min(tile.stop + REACH_FRAMES, tile.total)
    return first - (tile.start - REACH_FRAMES), torch.from_numpy(tile.track.read(first * hop, (stop + 1) * hop))


def tile_power(
    tiles: Sequence[Tile], audio: Sequence[tuple[int, Tensor]], device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """Power of the tiles, with REACH_FRAMES of margin each side and padded to one length; its floor and profiles."""
    longest = -(-max(map(len, tiles)) // STRIDE_FRAMES) * STRIDE_FRAMES
    power = torch.zeros(len(tiles), longest + 2 * REACH_FRAMES, N_BINS, device=device)
    for rows, tile, (first, samples) in zip(power, tiles, audio, strict=True):
        rate_hz = tile.track.sample_rate_hz
        own = rows[first : first + n_frames(len(samples), rate_hz)]
        if device.type == "cpu":
            fill_power(samples, rate_hz, own)
        else:
            own.copy_(frontend.power_spectrogram(sent(samples, device), rate_hz))
    lengths = sent(torch.tensor([len(tile) for tile in tiles]), device)
    return power, *frontend.noise_floor(power[:, REACH_FRAMES:], lengths)


def network_input(
    tiles: Sequence[Tile], audio: Sequence[tuple[int, Tensor]], device: torch.device
) -> tuple[Tensor, Tensor]:
    """Features and profiles, laid out as in `tile_power`."""
    power, floor, profiles = tile_power(tiles, audio, device)
    return frontend.whiten(power, floor), profiles


def pairs_to_trace(band_hz: Floats) -> tuple[Indices, Floats]:
    """The network answers for pairs of frames: those with a band, and `[pairs, 2, 2]` bands, empty where unwanted."""
    paired = np.zeros((len(band_hz) + len(band_hz) % 2, 2), np.float32)
    np.fmax(band_hz, 0, out=paired[: len(band_hz)])
    pairs = np.flatnonzero(paired[::2, 1] + paired[1::2, 1])
    return pairs, paired.reshape(-1, 2, 2)[pairs]


def trace_pairs(
    network: DetectorNetwork, encoding: Encoding, pairs: Indices, band_hz: Floats
) -> tuple[Columns, Columns]:
    """`read_pixels` for some pairs of an encoding. A run's `frame` counts through these pairs alone."""
    device = encoding.features.device
    step = _CPU_BLOCK_PAIRS if device.type == "cpu" else _GPU_BLOCK_PAIRS
    features = encoding.features.reshape(-1, 2 * N_BINS)
    answers: Iterable[tuple[Tensor, Tensor]] = (
        (network.pixel_groups(encoding, block).float(), features.index_select(0, block))
        for block in sent(torch.from_numpy(pairs), device).split(step)
    )
    if device.type != "cpu":
        # Everything is queued before the host waits for anything.
        answers = list(answers)
    candidates, runs = [], []
    for index, (logits, own) in enumerate(answers):
        bands = band_hz[index * step :][:step].reshape(-1, 2)
        found, mask = read_pixels(logits.cpu().numpy(), own.cpu().numpy().reshape(-1, N_BINS), bands)
        candidates.append(found)
        runs.append(mask | {"frame": mask["frame"] + 2 * index * step})
    return concat_columns(candidates), concat_columns(runs)


def as_scan(tile: Tile, probability: Floats, pairs: Indices, candidates: Columns, runs: Columns) -> Scan:
    """From what `trace_pairs` gave for these pairs of the tile's frames, in any order."""
    frames, columns = (2 * pairs[:, None] + np.arange(2)).ravel(), {"probability": probability}
    for name, values in candidates.items():
        spread = np.zeros((len(tile) + 1, N_CANDIDATES), np.float32)
        spread[frames] = values
        columns[name] = spread[:-1]
    runs = runs | {"frame": frames[runs["frame"]] + tile.start}
    return Scan(tile.start, columns, take_rows(runs, np.argsort(runs["frame"], kind="stable")))


def scan_tiles(
    network: DetectorNetwork,
    tiles: Sequence[Tile],
    device: torch.device,
    band_to_trace: BandChooser,
    half: bool = False,
) -> list[Scan]:
    """Scan every frame of the tiles as one batch, with the network on `device` and perhaps in half precision."""
    audio = [(first, pinned(samples, device)) for first, samples in map(read_tile, tiles)]
    with using(device):
        # Power spans more than half precision can hold, so only the network may use it.
        features, profiles = network_input(tiles, audio, device)
        with torch.autocast(device.type, torch.float16) if half else nullcontext():
            encoding = network.encode(features, profiles)
            padded = network.frames(encoding).float().sigmoid().cpu().numpy()
            probabilities = [own[REACH_FRAMES:][: len(tile)] for own, tile in zip(padded, tiles, strict=True)]
            pairs, bands = zip(*map(pairs_to_trace, map(band_to_trace, tiles, probabilities)), strict=True)
            in_batch = [own + (item * padded.shape[1] + REACH_FRAMES) // 2 for item, own in enumerate(pairs)]
            candidates, runs = trace_pairs(network, encoding, np.concatenate(in_batch), np.concatenate(bands))
    scans, first = [], 0
    for tile, probability, own in zip(tiles, probabilities, pairs, strict=True):
        stop = first + 2 * len(own)
        mask = take_rows(runs | {"frame": runs["frame"] - first}, slice(*runs["frame"].searchsorted([first, stop])))
        scans.append(as_scan(tile, probability, own, take_rows(candidates, slice(first, stop)), mask))
        first = stop
    return scans
