"""How well each pair of microphones agrees on one call, at each delay between them.

The measure is the envelope of the normalised cross-correlation. The correlation itself has a peak at every
period of the call, 7 mm of path at 50 kHz, and the highest is the right one only if the microphones' places are known
to a millimetre and there is no echo.
"""

import math
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from usvnet.detectors.devices import using
from usvnet.localisation.masking import Baseband, MaskedSound, Sound, squared

DELAY_STEP_S, FEATURE_STEP_S = 4e-6, 10e-6
# Echoes from the walls are sought up to this many times the array's longest delay.
_ECHO_REACH = 2.4
# A moving head shifts the phase between microphones, so the correlation is taken in segments. Short ones suit a quick
# animal, long ones a faint call, and the call in one piece a still animal.
_SEGMENTS_S = (0.012, 0.048)
# Keeps the near-silence between notes from being scaled up to the level of the call.
_QUIET_POWER = 0.1
# Blurring over these delays merges the direct sound with echoes from the animal and the bedding.
_BLURS_S = (25e-6, 80e-6, 250e-6)
_LEAST_BLUR_SAMPLES = 0.7
# Bounds the memory that a long call takes on a large array.
_PAIRS_AT_ONCE = 6


@dataclass(frozen=True)
class PairResponses:
    """Pairs are in the order of `triu_indices`. Delays, of the first microphone after the second, have 0 in the middle.

    Attributes:
        agreement: `[pairs, delays DELAY_STEP_S apart]`, from 0 to 1.
        features: `[pairs, delays FEATURE_STEP_S apart, features]`: what `DelayModel` judges a delay by.
    """

    agreement: Tensor
    features: Tensor


def _segment_coherence(signals: Tensor, hop: int, reach: int) -> Tensor:
    """The squared coherence `[pairs, delays -reach to reach]`: a mean over segments two hops long, by their power."""
    size, count = next_fast_len(2 * (hop + reach)), math.ceil(signals.shape[1] / hop) + 1
    frames = functional.pad(signals, (hop + reach, size + hop)).unfold(1, size, hop)[:, :count]
    window = torch.hann_window(2 * hop).to(signals.device) / hop
    spectra = torch.fft.fft(frames)
    windowed = torch.fft.fft(frames[..., reach : reach + 2 * hop] * window, size).conj().resolve_conj()
    power = torch.fft.irfft(torch.fft.rfft(squared(frames)) * torch.fft.rfft(window, size).conj(), size)
    power = power[..., : 2 * reach + 1].clamp(min=0) + _QUIET_POWER
    own = power[..., reach, None]

    def coherence(shifted: Tensor, fixed: Tensor) -> Tensor:
        # Only one side is windowed. Windowing both would pull a flat call toward a delay of zero.
        correlation = torch.fft.ifft(spectra[shifted] * windowed[fixed])[..., : 2 * reach + 1]
        return squared(correlation) / (power[shifted] * own[fixed])

    one, other = torch.triu_indices(len(signals), len(signals), 1, device=signals.device)
    # Where a call swells or fades, the two ways round lean to opposite sides.
    groups = zip(one.split(_PAIRS_AT_ONCE), other.split(_PAIRS_AT_ONCE), strict=True)
    both_ways = [(coherence(ones, others) + coherence(others, ones).flip(dims=[2])) / 2 for ones, others in groups]
    weight = (own[one] * own[other]).sqrt() - 0.99 * _QUIET_POWER
    return (torch.cat(both_ways) * weight).sum(dim=1) / weight.sum(dim=1)


def _unbroken_coherence(signals: Tensor, reach: int) -> Tensor:
    """The squared coherence of the call in one piece: `[pairs, delays -reach to reach]`."""
    spectra = torch.fft.fft(signals, next_fast_len(signals.shape[1] + 2 * reach + 1))
    delays = torch.arange(-reach, reach + 1, device=signals.device) % spectra.shape[1]
    rows = [torch.fft.ifft(spectra[at] * spectra[at + 1 :].conj())[:, delays] for at in range(len(signals) - 1)]
    return squared(torch.cat(rows) / signals.shape[1])


def _blurred(coherence: Tensor, rate_hz: float, longest_s: float, step_s: float, blur_s: float) -> Tensor:
    """Squared coherences along the last axis, as an agreement at delays `step_s` apart."""
    device, reach = coherence.device, coherence.shape[-1] // 2
    n_steps, blur = math.ceil(longest_s / step_s) + 1, max(blur_s * rate_hz, _LEAST_BLUR_SAMPLES)
    # A wide blur needs only some of the samples, once they are pooled.
    stride = max(int(blur / 3), 1) // 2 * 2 + 1
    if stride > 1:
        coherence = functional.avg_pool1d(coherence, stride, 1, stride // 2, count_include_pad=False)
    place = torch.arange(-n_steps, n_steps + 1, device=device)[:, None] * (step_s * rate_hz) + reach
    taps = math.ceil(4 * blur / stride)
    nearby = place.round() + stride * torch.arange(-taps, taps + 1, device=device)
    weight = torch.exp(-((nearby - place) / blur).square() / 2)
    values = coherence[..., nearby.clamp(0, 2 * reach).long()]
    return (values * (weight / weight.sum(dim=1, keepdim=True))).sum(dim=-1).sqrt()


def _features(call: Baseband, coherences: Tensor, longest_s: float) -> Tensor:
    """The agreement at each delay, what lies around it, and how much the call as a whole can tell."""
    curves = [_blurred(coherences, call.sample_rate_hz, longest_s, FEATURE_STEP_S, 0)]
    mean = coherences.mean(dim=1, keepdim=True)
    curves += [_blurred(mean, call.sample_rate_hz, longest_s, FEATURE_STEP_S, by) for by in _BLURS_S]
    agreement = curves[0].mean(dim=1)
    one, other = torch.triu_indices(len(call.snr), len(call.snr), 1, device=call.snr.device)
    power = squared(call.signals).mean(dim=0).clamp(min=1e-18)
    duration_s = power.sum().square() / power.square().sum() / call.sample_rate_hz
    highest, snr = agreement.amax(dim=1), call.snr[one].minimum(call.snr[other]) + 1
    traits = highest, agreement.mean(dim=1), snr.log(), highest.mean(), call.bandwidth_hz.log(), duration_s.log()
    constants = torch.stack(torch.broadcast_tensors(*traits), dim=1)[..., None].expand(-1, -1, agreement.shape[1])
    return torch.cat([*curves, constants], dim=1).transpose(1, 2)


def _responses(call: Baseband, longest_delay_s: float) -> PairResponses:
    rate_hz, longest_echo_s = call.sample_rate_hz, _ECHO_REACH * longest_delay_s
    reach = math.ceil(longest_echo_s * rate_hz)
    in_segments = [_segment_coherence(call.signals, round(length_s * rate_hz / 2), reach) for length_s in _SEGMENTS_S]
    coherences = torch.stack([*in_segments, _unbroken_coherence(call.signals, reach)], dim=1)
    agreement = _blurred(coherences.mean(dim=1), rate_hz, longest_delay_s, DELAY_STEP_S, _BLURS_S[0])
    return PairResponses(agreement, _features(call, coherences, longest_echo_s))


def pair_responses(sound: Sound, longest_delay_s: float, device: torch.device) -> PairResponses:
    masked = MaskedSound(sound, longest_delay_s)
    with using(device):
        return _responses(masked.baseband(device), longest_delay_s)
