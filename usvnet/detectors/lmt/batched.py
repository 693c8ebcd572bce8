"""The filters as batched torch operations, for any device."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from usvnet.detectors.base import Tile
from usvnet.detectors.devices import using
from usvnet.detectors.lmt import method
from usvnet.detectors.lmt.method import HOP, N_BINS, REACH, WINDOW, Mode, Pixels

# The nine filters' outputs are the largest tensor; this many frames of them exist at once.
_BLOCK_FRAMES = 16_384


def read_frames(tile: Tile, start: int, stop: int) -> Tensor:
    """The samples that filtering frames `start` to `stop` takes."""
    return torch.from_numpy(tile.track.read((start - REACH) * HOP, (stop + REACH - 1) * HOP + WINDOW))


def spectrum(samples: Tensor) -> Tensor:
    return torch.fft.rfft(samples.unfold(-1, WINDOW, HOP))


def _kernels() -> Tensor:
    taps = method.oriented_taps() + REACH
    kernels = np.zeros((len(taps), 1, 2 * REACH + 1, 2 * REACH + 1), np.float32)
    for kernel, cells in zip(kernels, taps, strict=True):
        np.add.at(kernel[0], (cells[:, 0], cells[:, 1]), 1)
    return torch.from_numpy(kernels)


def _filtered(samples: Tensor, kernels: Tensor, mode: Mode) -> Tensor:
    magnitude = spectrum(samples)[..., :N_BINS].abs()
    magnitude[..., 0].clamp_(max=method.LARGEST_DC)
    centred = magnitude - magnitude.mean(dim=-1, keepdim=True)
    band = centred[:, None, :, mode.first - REACH : mode.filtered_stop + REACH]
    oriented = functional.conv2d(band, kernels).amax(dim=1) / method.N_TAPS
    oriented = functional.pad(oriented, (mode.first, N_BINS - mode.filtered_stop))
    first, stop = method.FIRST_LEVELLED_BIN, method.STOP_LEVELLED_BIN
    local_mean = functional.avg_pool1d(oriented, method.MEAN_BINS, stride=1)
    local_mean = local_mean[..., first - method.MEAN_BELOW : stop - method.MEAN_BELOW]
    return oriented - functional.pad(local_mean, (first, N_BINS - stop))


def mask_levels(samples: Tensor, spans: Tensor, mode: Mode, gain: float, cancel_tones: bool) -> tuple[Tensor, Tensor]:
    """Filter a batch of tiles without leaving the device.

    Args:
        samples: `[batch, samples]` from `read_frames`, padded to one length.
        spans: `[batch, 3]`: each tile's start, stop and total frames.
        mode: The band.
        gain: A factor on the samples.
        cancel_tones: Whether to erase bins that are lit most of the time.

    Returns:
        Each pixel's level and power, `[batch, frames, N_BINS]`. The level is zero in the padding.
    """
    length = (samples.shape[1] - WINDOW) // HOP + 1 - 2 * REACH
    kernels = _kernels().to(samples.device) * gain
    step = max(_BLOCK_FRAMES // len(samples), 64)
    blocks = (samples[:, at * HOP : (at + step + 2 * REACH - 1) * HOP + WINDOW] for at in range(0, length, step))
    power = torch.cat([_filtered(block, kernels, mode) for block in blocks], dim=1)

    start, stop, total = spans[:, :, None, None].unbind(dim=1)
    frame = start + torch.arange(length, device=samples.device)[:, None]
    inside = frame < stop
    power *= inside & (frame >= REACH) & (frame < total - REACH)

    band = power[..., mode.first : mode.stop]
    count = (stop - start) * band.shape[-1]
    mean = band.sum(dim=(1, 2), keepdim=True) / count
    variance = ((band - mean) * inside).square().sum(dim=(1, 2), keepdim=True) / count
    level = (power - (mean + method.FLOOR_SPREADS * variance.sqrt())).clamp_(min=0) * inside
    if cancel_tones:
        is_tone = (level > 0).sum(dim=1, keepdim=True) > method.TONE_SHARE * (stop - start)
        level *= ~(is_tone | functional.pad(is_tone, (1, 0))[..., :-1])
    return level - method.CLICK_FACTOR * level.mean(dim=-1, keepdim=True), power


def scan_batched(
    tiles: Sequence[Tile], mode: Mode, gain: float, cancel_tones: bool, device: torch.device
) -> list[Pixels]:
    samples = torch.nn.utils.rnn.pad_sequence([read_frames(tile, tile.start, tile.stop) for tile in tiles], True)
    spans = torch.tensor([(tile.start, tile.stop, tile.total) for tile in tiles])
    with using(device):
        level, power = mask_levels(samples.to(device), spans.to(device), mode, gain, cancel_tones)
        where = (level >= mode.mask_level).nonzero(as_tuple=True)
        item, frame, bins, levels, powers = (values.cpu().numpy() for values in (*where, level[where], power[where]))
    edges = np.searchsorted(item, np.arange(len(tiles) + 1))
    return [
        Pixels(frame[rows] + tile.start, bins[rows], levels[rows], powers[rows])
        for tile, rows in zip(tiles, map(slice, edges[:-1], edges[1:]), strict=True)
    ]
