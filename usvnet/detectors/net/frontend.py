"""The network's input: a spectrogram in seconds and hertz, divided by its own noise floor so that gain drops out."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

FRAME_RATE_HZ = 1000
# A window of two frames has bins this far apart at every sample rate.
BIN_HZ = FRAME_RATE_HZ // 2
FIRST_BIN = 24
N_BINS = 224
LOWEST_HZ = FIRST_BIN * BIN_HZ
N_PROFILES = 2

# Checkpoints record this, and are refused if it differs.
DESCRIPTION = {"version": 1, "frame_rate_hz": FRAME_RATE_HZ, "bin_hz": BIN_HZ, "lowest_hz": LOWEST_HZ, "bins": N_BINS}

_CHUNK_FRAMES = 8
_FLOOR_QUANTILE, _BUSY_QUANTILE = 0.2, 0.88
# In plain noise, the floor quantile is this share of the mean power.
_QUANTILE_BIAS = 0.77
# Median filters over frequency, wide enough to ignore a line, and in a clip that one call fills, a trill.
_LINE_BINS, _TRILL_BINS = 21, 81
# In less audio than this, a line that never stops may be one call.
STEADY_FRAMES = 1000
_QUIETEST_CHUNK_FACTOR = 5.0
_DEAD_BAND_RATIO = 10**-2.5
_DYNAMIC_RANGE_RATIO = 10**-7.5
_SILENCE = 1e-20


def analysis_rate_hz(sample_rate_hz: int) -> int:
    """The file's own rate where a frame is a whole number of samples, else the next round rate."""
    return sample_rate_hz if sample_rate_hz % FRAME_RATE_HZ == 0 else -(-sample_rate_hz // 50_000) * 50_000


def window_for(sample_rate_hz: int, device: torch.device) -> Tensor:
    length = 2 * sample_rate_hz // FRAME_RATE_HZ
    return torch.hann_window(length, device=device) * (4 / length)


def power_spectrogram(samples: Tensor, sample_rate_hz: int) -> Tensor:
    """Power `[..., frames, N_BINS]`; a unit sine gives one. Frame `t` is centred `t + 1` ms into `samples`."""
    hop = sample_rate_hz // FRAME_RATE_HZ
    window = window_for(sample_rate_hz, samples.device)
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
    silent = ((chunks.amax(dim=-1) < _SILENCE) & inside).float()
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
    short_means = _means(power, _CHUNK_FRAMES)
    short_chunks, _ = _usable(short_means, _CHUNK_FRAMES, n_frames)
    chunks, n_chunks = _usable(_means(short_means, 2), 2 * _CHUNK_FRAMES, n_frames)
    ordered = _sorted(chunks.transpose(1, 2)).nan_to_num(posinf=0)

    def quantile(share: float) -> Tensor:
        rank = (share * (n_chunks - 1).clamp(min=0)).long()
        return ordered.gather(2, rank[:, None, None].expand(-1, N_BINS, 1))[..., 0]

    typical = quantile(_FLOOR_QUANTILE) / _QUANTILE_BIAS
    is_long = (n_chunks * 2 * _CHUNK_FRAMES >= STEADY_FRAMES)[:, None]
    smooth = torch.where(is_long, _median_filter(typical, _LINE_BINS), _median_filter(typical, _TRILL_BINS))
    # A line that pauses even once, like a bout of 22 kHz calls, is not part of the floor.
    unbroken = torch.maximum(smooth, short_chunks.amin(dim=1) * _QUIETEST_CHUNK_FACTOR)
    floor = torch.where(is_long, torch.minimum(typical, unbroken), smooth)

    # Without these bounds, leakage into a filtered-out band or into noiseless audio would look loud.
    live_level = _sorted(smooth)[:, 3 * N_BINS // 4]
    loudest = ordered.amax(dim=(1, 2))
    lowest = torch.maximum(live_level * _DEAD_BAND_RATIO, loudest * _DYNAMIC_RANGE_RATIO).clamp(min=_SILENCE)[:, None]
    floor, smooth = torch.maximum(floor, lowest), torch.maximum(smooth, lowest)
    steady = torch.log(torch.maximum(typical, smooth) / smooth)
    busy = torch.log1p(quantile(_BUSY_QUANTILE) / floor)
    return floor, torch.stack([steady, busy], dim=1) * is_long[:, None]


def whiten(power: Tensor, floor: Tensor) -> Tensor:
    """`log(1 + power / floor)`, in place: linear for faint sounds, whose evidence adds up, and zero without audio."""
    return power.div_(floor[:, None]).add_(1).log_()
