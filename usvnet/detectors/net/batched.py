"""Running the network in torch, on every frame of a batch of tiles and on any device."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext

import numpy as np
import torch
from torch import Tensor

from usvnet.detectors.base import Tile
from usvnet.detectors.devices import pinned, sent, using
from usvnet.detectors.net import frontend
from usvnet.detectors.net.cpu.fourier import fill_power
from usvnet.detectors.net.layout import N_BINS, REACH_FRAMES, STRIDE_FRAMES
from usvnet.detectors.net.network import DetectorNetwork, Encoding
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import (
    BandChooser,
    Indices,
    Scan,
    as_scan,
    n_frames,
    pairs_to_trace,
    read_blocks,
    read_tile,
)
from usvnet.ragged import take_rows

# Few enough to stay in a CPU's cache, and to fit a small GPU.
_CPU_BLOCK_PAIRS, _GPU_BLOCK_PAIRS = 256, 16384


def read_tiles(tiles: Sequence[Tile], device: torch.device) -> list[tuple[int, Tensor]]:
    return [(first, pinned(torch.from_numpy(samples), device)) for first, samples in map(read_tile, tiles)]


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
            fill_power(samples.numpy(), rate_hz, own.numpy())
        else:
            own.copy_(frontend.power_spectrogram(sent(samples, device), rate_hz))
    lengths = sent(torch.tensor([len(tile) for tile in tiles]), device)
    floor, profiles = frontend.noise_floor(power[:, REACH_FRAMES:], lengths)
    return frontend.whiten(power, floor), profiles


def _pixel_blocks(network: DetectorNetwork, encoding: Encoding, pairs: Indices) -> Iterator[tuple[Floats, Floats]]:
    device, features = encoding.features.device, encoding.features.reshape(-1, 2 * N_BINS)
    blocks = sent(torch.from_numpy(pairs), device).split(_CPU_BLOCK_PAIRS if device.type == "cpu" else _GPU_BLOCK_PAIRS)
    answers: Iterable[tuple[Tensor, Tensor]] = (
        (network.pixel_groups(encoding, block).float(), features.index_select(0, block)) for block in blocks
    )
    # On a GPU, everything is queued before the host waits for anything.
    for logits, own in answers if device.type == "cpu" else list(answers):
        yield logits.cpu().numpy(), own.cpu().numpy().reshape(-1, N_BINS)


def scan_tiles(
    network: DetectorNetwork,
    tiles: Sequence[Tile],
    device: torch.device,
    band_to_trace: BandChooser,
    half: bool = False,
) -> list[Scan]:
    """Scan every frame of the tiles as one batch, with the network on `device` and perhaps in half precision."""
    audio = read_tiles(tiles, device)
    with using(device):
        # Power spans more than half precision can hold, so only the network may use it.
        features, profiles = network_input(tiles, audio, device)
        with torch.autocast(device.type, torch.float16) if half else nullcontext():
            encoding = network.encode(features, profiles)
            padded = network.frames(encoding).float().sigmoid().cpu().numpy()
            probabilities = [own[REACH_FRAMES:][: len(tile)] for own, tile in zip(padded, tiles, strict=True)]
            pairs, bands = zip(*map(pairs_to_trace, map(band_to_trace, tiles, probabilities)), strict=True)
            in_batch = [own + (item * padded.shape[1] + REACH_FRAMES) // 2 for item, own in enumerate(pairs)]
            blocks = _pixel_blocks(network, encoding, np.concatenate(in_batch))
            candidates, runs = read_blocks(blocks, np.concatenate(bands))
    scans, first = [], 0
    for tile, probability, own in zip(tiles, probabilities, pairs, strict=True):
        stop = first + 2 * len(own)
        mask = take_rows(runs | {"frame": runs["frame"] - first}, slice(*runs["frame"].searchsorted([first, stop])))
        scans.append(as_scan(tile, probability, own, take_rows(candidates, slice(first, stop)), mask))
        first = stop
    return scans
