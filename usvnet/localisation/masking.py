"""Taking one call out of what each microphone heard, with the weight on the parts that tell most of its place."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

# Audio to give on either side of a call, besides twice the array's longest delay.
MARGIN_S = 0.007
_FRAME_S, _HOPS_PER_FRAME = 0.002, 4
# The mask is widened this much, so that it matters little where a detector drew its edges.
_SPREAD_BINS, _FEWEST_SPREAD_FRAMES = 3, 5
_NEIGHBOUR_BINS, _SMOOTHED_FRAMES = 20, 9
# The mean of noise power over its geometric mean, which a second call nearby disturbs less.
_MEAN_OVER_GEOMETRIC = math.exp(np.euler_gamma)
# A smaller rise of the noise is chance, and following it would modulate the call.
_CRACKLE_RISE = 2
# Under this share of the call's peak, what lies beside it is the call's own leakage.
_LEAST_NOISE = 1e-5
# A cell counts half where the call has this many times the power of the noise.
_HALF_WEIGHT_SNR = 2
# A cell is an onset if it exceeds what its frequency held this many frames before, when echoes were not yet there.
_ONSET_FRAMES = range(2, 8)
# Faint stretches of a call are raised by this power of their level, down to `_LEVELLED_RANGE` of the loudest.
_LEVELLING, _LEVELLED_RANGE, _LEVELLED_SNR = 0.25, 0.001, 4
# Whitening sharpens the correlation. It stops this far under the strongest frequency, where noise would take over.
_WHITENED_RANGE, _WHITENING_WIDTH_HZ = 0.004, 120
# The squared correlation is wider in frequency than the call, so it needs a higher rate than the band.
_OVERSAMPLING = 1.5
_TINY = 1e-18


@dataclass(frozen=True)
class Sound:
    """One call on every microphone. Times count from the first sample.

    Attributes:
        samples: `[microphones, samples]`.
        cells: `[cells, 3]`: the time, lowest and highest frequency of each piece of the call's mask.
    """

    samples: NDArray[np.float32]
    sample_rate_hz: int
    start_s: float
    end_s: float
    cells: NDArray[np.float64]


@dataclass(frozen=True)
class Baseband:
    """A call's band, moved down to 0 Hz.

    Attributes:
        signals: Complex `[microphones, samples]`, each of unit power.
        bandwidth_hz: The width of a flat spectrum that is as spread as the whitened call's.
        snr: On each microphone, the call's mean power over that of the noise in a cell of the spectrogram.
    """

    signals: Tensor
    sample_rate_hz: float
    bandwidth_hz: Tensor
    snr: Tensor


def squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()


def _running_mean(values: Tensor, length: int) -> Tensor:
    """Along the last axis, over an odd number of values."""
    rows = values.reshape(-1, 1, values.shape[-1])
    return functional.avg_pool1d(rows, length, 1, length // 2, count_include_pad=False).view(values.shape)


def _onset_weight(snr: Tensor) -> Tensor:
    """Near 1 where a frequency has just begun to sound, and 1/4 or less where it goes on or echoes."""
    padded, n_frames = functional.pad(snr, (_ONSET_FRAMES.stop, 0)), snr.shape[2]
    before = torch.zeros_like(snr)
    for frames in _ONSET_FRAMES:
        before = before.maximum(padded.narrow(2, _ONSET_FRAMES.stop - frames, n_frames))
    return ((snr + 1) / (snr + before + 2)).square()


def _cell_weights(power: Tensor, noise: Tensor, mask: Tensor) -> Tensor:
    """Each microphone's weights come from its own sound. Shared ones would pull every delay toward zero."""
    snr = power / noise
    excess = (_running_mean(snr, _SMOOTHED_FRAMES) - 1).clamp(min=0)
    weight = mask * excess / (excess + _HALF_WEIGHT_SNR) / noise.sqrt()
    level = _running_mean((power * weight.square()).amax(dim=1, keepdim=True), _SMOOTHED_FRAMES)
    level = level + _LEVELLED_SNR + _LEVELLED_RANGE * level.amax(dim=2, keepdim=True)
    return weight * level**-_LEVELLING * _onset_weight(snr)


def _unit_power(values: Tensor) -> Tensor:
    return values / squared(values).mean(dim=1, keepdim=True).sqrt().clamp(min=_TINY)


def _whitened(signals: Tensor, rate_hz: float) -> tuple[Tensor, Tensor]:
    """The signals through one filter for all microphones, so that it delays none, and their bandwidth."""
    size = next_fast_len(signals.shape[1])
    spectra = _unit_power(torch.fft.fft(signals, size))
    power = _running_mean(squared(spectra).mean(dim=0), int(_WHITENING_WIDTH_HZ * size / rate_hz) // 2 * 2 + 1)
    gain = 1 / (power + _WHITENED_RANGE * power.max()).clamp(min=_TINY)
    flattened = (power * gain).clamp(min=_TINY)
    bandwidth_hz = flattened.sum().square() / flattened.square().sum() * rate_hz / size
    return _unit_power(torch.fft.ifft(spectra * gain.sqrt())), bandwidth_hz


class MaskedSound:
    """A sound, and the part of its spectrogram where the call may lie on any microphone."""

    def __init__(self, sound: Sound, longest_delay_s: float) -> None:
        self._samples, self._rate_hz = torch.from_numpy(sound.samples), sound.sample_rate_hz
        self._hop = next_fast_len(round(_FRAME_S * self._rate_hz / _HOPS_PER_FRAME), real=True)
        self._size = _HOPS_PER_FRAME * self._hop

        n_bins, n_frames = self._size // 2 + 1, self._samples.shape[1] // self._hop + 1
        frame = np.rint(sound.cells[:, 0] * self._rate_hz / self._hop).astype(int).clip(0, n_frames - 1)
        low, high = np.rint(sound.cells[:, 1:].T * self._size / self._rate_hz).astype(int).clip(0, n_bins - 1)
        reach = _SPREAD_BINS + _NEIGHBOUR_BINS
        self._bins = slice(max(low.min() - reach, 0), min(high.max() + reach + 1, n_bins))
        edges = np.zeros((self._bins.stop - self._bins.start + 1, n_frames), np.int32)
        np.add.at(edges, (low - self._bins.start, frame), 1)
        np.add.at(edges, (high + 1 - self._bins.start, frame), -1)
        self._drawn = edges.cumsum(axis=0)[:-1] > 0
        self._spread_frames = max(math.ceil(2 * longest_delay_s * self._rate_hz / self._hop), _FEWEST_SPREAD_FRAMES)
        self._mask = self._widened(_SPREAD_BINS)
        self._around = self._widened(reach) & ~self._mask

    def _widened(self, bins: int) -> NDArray[np.bool_]:
        return ndimage.maximum_filter(self._drawn, (2 * bins + 1, 2 * self._spread_frames + 1))

    def _spectra(self, device: torch.device) -> Tensor:
        window, samples = torch.hann_window(self._size).to(device), self._samples.to(device)
        spectra = torch.stft(samples, self._size, self._hop, window=window, pad_mode="constant", return_complex=True)
        return spectra[:, self._bins].contiguous()

    def contrast_db(self) -> NDArray[np.float64]:
        """On each microphone, the power along the call over that at neighbouring frequencies."""
        power = squared(self._spectra(torch.device("cpu"))).numpy()
        inside, outside = (
            power[:, cells].sum(axis=1, dtype=float) / max(cells.sum(), 1) for cells in (self._widened(1), self._around)
        )
        return 10 * np.log10((inside + 1e-30) / (outside + 1e-30))

    def _noise(self, power: Tensor) -> Tensor:
        """`[microphones, 1, frames]`: the power beside the call, which rises with each crackle of the bedding."""
        around = torch.from_numpy(self._around.astype(np.float32)).to(power.device)
        least = _LEAST_NOISE * power.amax(dim=(1, 2), keepdim=True) + _TINY
        if not self._around.any():
            return least.expand(-1, 1, power.shape[2])
        counts, logarithms = around.sum(dim=0), ((power + least).log() * around).sum(dim=1, keepdim=True)
        noise = _MEAN_OVER_GEOMETRIC * (logarithms / counts.clamp(min=1)).exp() * (counts > 0)
        measured = noise[..., torch.from_numpy(np.flatnonzero(self._around.any(axis=0))).to(power.device)]
        usual = measured.sort(dim=2).values[..., measured.shape[2] // 2, None]
        return usual.maximum(noise / _CRACKLE_RISE)

    def baseband(self, device: torch.device) -> Baseband:
        """The call alone, weighted and whitened."""
        spectra = self._spectra(device)
        noise = self._noise(squared(spectra))
        used = np.flatnonzero(self._mask.any(axis=1))
        band = slice(max(used[0] - 1, 0), used[-1] + 2)
        mask = torch.from_numpy(ndimage.uniform_filter(self._mask[band].astype(np.float32), 3)).to(device)
        spectra = spectra[:, band]
        power = squared(spectra)
        spectra = spectra * _cell_weights(power, noise, mask)

        # Moving down by a multiple of `_HOPS_PER_FRAME` bins keeps the frames in phase with each other.
        spectra = functional.pad(spectra, (0, 0, (self._bins.start + band.start) % _HOPS_PER_FRAME, 0))
        hop = next_fast_len(math.ceil(_OVERSAMPLING * spectra.shape[1] / _HOPS_PER_FRAME))
        size = _HOPS_PER_FRAME * hop
        frames = torch.fft.ifft(spectra.transpose(1, 2), size) * torch.hann_window(size).to(device)
        parts = frames.split(hop, dim=2)
        signals = sum(functional.pad(part, (0, 0, at, len(parts) - 1 - at)) for at, part in enumerate(parts))
        assert isinstance(signals, Tensor)

        rate_hz = self._rate_hz * size / self._size
        signals, bandwidth_hz = _whitened(signals.flatten(1), rate_hz)
        snr = (power * mask / noise).amax(dim=1).sum(dim=1) / mask.amax(dim=0).sum()
        return Baseband(signals, rate_hz, bandwidth_hz, snr)
