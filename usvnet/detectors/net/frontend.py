"""The network's input: a spectrogram in seconds and hertz, divided by its own noise floor so that gain drops out.

`cpu/fourier.py` and `cpu/floor.py` compute the same without torch.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from usvnet.detectors.net.layout import (
    BIN_HZ,
    BUSY_QUANTILE,
    CHUNK_FRAMES,
    DEAD_BAND_RATIO,
    DYNAMIC_RANGE_RATIO,
    FIRST_BIN,
    FLOOR_QUANTILE,
    FRAME_RATE_HZ,
    LINE_BINS,
    LOWEST_HZ,
    N_BINS,
    QUANTILE_BIAS,
    QUIETEST_CHUNK_FACTOR,
    SILENCE,
    STEADY_FRAMES,
    TRILL_BINS,
)

# Checkpoints record this, and are refused if it differs.
DESCRIPTION = {"version": 1, "frame_rate_hz": FRAME_RATE_HZ, "bin_hz": BIN_HZ, "lowest_hz": LOWEST_HZ, "bins": N_BINS}


def _window(sample_rate_hz: int, device: torch.device) -> Tensor:
    length = 2 * sample_rate_hz // FRAME_RATE_HZ
    return torch.hann_window(length, device=device) * (4 / length)


def power_spectrogram(samples: Tensor, sample_rate_hz: int) -> Tensor:
    """Power `[..., frames, N_BINS]`; a unit sine gives one. Frame `t` is centred `t + 1` ms into `samples`."""
    hop = sample_rate_hz // FRAME_RATE_HZ
    window = _window(sample_rate_hz, samples.device)
    spectrum = torch.fft.rfft(samples.unfold(-1, 2 * hop, hop) * window)[..., FIRST_BIN : FIRST_BIN + N_BINS]
    power = torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)
    return functional.pad(power, (0, N_BINS - power.shape[-1])) if power.shape[-1] < N_BINS else power


def _sorted(values: Tensor) -> Tensor:
    # NumPy's vectorised sort is ten times faster than torch's on a CPU.
    return torch.from_numpy(np.sort(values.contiguous().numpy())) if values.is_cpu else values.sort().values


def _median_filter(values: Tensor, width: int) -> Tensor:
    padded = functional.pad(values[:, None], (width // 2,) * 2, mode="replicate")[:, 0]
    return _sorted(padded.unfold(-1, width, 1))[..., width // 2]


def _means(power: Tensor, count: int) -> Tensor:
    return power[:, : power.shape[1] // count * count].unflatten(1, (-1, count)).mean(dim=2)


def _usable(chunks: Tensor, chunk_frames: int, n_frames: Tensor) -> tuple[Tensor, Tensor]:
    """The chunks, infinite where they are past the end or touch digital silence; and how many are left."""
    ends = torch.arange(1, chunks.shape[1] + 1, device=chunks.device) * chunk_frames
    inside = ends <= n_frames.clamp(min=chunk_frames)[:, None]
    silent = ((chunks.amax(dim=-1) < SILENCE) & inside).float()
    usable = inside & (functional.max_pool1d(silent[:, None], 3, 1, 1)[:, 0] == 0)
    return chunks + torch.where(usable, 0, torch.inf)[..., None], usable.sum(dim=1)


def noise_floor(power: Tensor, n_frames: Tensor) -> tuple[Tensor, Tensor]:
    """Estimate the steady power in each bin.

    Args:
        power: `[batch, frames, N_BINS]`, at least 16 frames, zero past each item's end.
        n_frames: `[batch]`, how many frames of each item are audio.

    Returns:
        The floor `[batch, N_BINS]`, and profiles `[batch, N_PROFILES, N_BINS]` that tell the network which bins hold a
        steady line, and which are often lit.
    """
    short_means = _means(power, CHUNK_FRAMES)
    short_chunks, _ = _usable(short_means, CHUNK_FRAMES, n_frames)
    chunks, n_chunks = _usable(_means(short_means, 2), 2 * CHUNK_FRAMES, n_frames)
    ordered = _sorted(chunks.transpose(1, 2)).nan_to_num(posinf=0)

    def quantile(share: float) -> Tensor:
        rank = (share * (n_chunks - 1).clamp(min=0)).long()
        return ordered.gather(2, rank[:, None, None].expand(-1, N_BINS, 1))[..., 0]

    typical = quantile(FLOOR_QUANTILE) / QUANTILE_BIAS
    is_long = (n_chunks * 2 * CHUNK_FRAMES >= STEADY_FRAMES)[:, None]
    smooth = torch.where(is_long, _median_filter(typical, LINE_BINS), _median_filter(typical, TRILL_BINS))
    # A line that pauses even once, like a bout of 22 kHz calls, is not part of the floor.
    unbroken = torch.maximum(smooth, short_chunks.amin(dim=1) * QUIETEST_CHUNK_FACTOR)
    floor = torch.where(is_long, torch.minimum(typical, unbroken), smooth)

    # Without these bounds, leakage into a filtered-out band or into noiseless audio would look loud.
    live_level = _sorted(smooth)[:, 3 * N_BINS // 4]
    loudest = ordered.amax(dim=(1, 2))
    lowest = torch.maximum(live_level * DEAD_BAND_RATIO, loudest * DYNAMIC_RANGE_RATIO).clamp(min=SILENCE)[:, None]
    floor, smooth = torch.maximum(floor, lowest), torch.maximum(smooth, lowest)
    steady = torch.log(torch.maximum(typical, smooth) / smooth)
    busy = torch.log1p(quantile(BUSY_QUANTILE) / floor)
    return floor, torch.stack([steady, busy], dim=1) * is_long[:, None]


def whiten(power: Tensor, floor: Tensor) -> Tensor:
    """`log(1 + power / floor)`, in place: linear for faint sounds, whose evidence adds up, and zero without audio."""
    return power.div_(floor[:, None]).add_(1).log_()
