"""Training examples: the network's input for a stretch of audio, with what it should answer."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter

from usvnet.detectors.net import frontend, layout
from usvnet.detectors.net.layout import ACTIVE, ALARM, N_FRAME_OUTPUTS, VOICED, WHISTLE
from usvnet.simulate.calls import POINTS_PER_MS
from usvnet.simulate.draws import Signal, amplitude
from usvnet.simulate.scene import PlacedCall, Scene

# Features are stored as bytes, in steps of a third of a decibel.
FEATURE_STEP = 0.08
UNKNOWN = -1

# A call's evidence is the log-likelihood ratio of its ridge against the noise there. Below the first value nobody
# could see it, and it counts as noise; up to the second, people would disagree, and it counts as neither.
_INVISIBLE_EVIDENCE, _PLAIN_EVIDENCE = 14, 36
_VISIBLE_RATIO, _LOUD_NOISE, _HIDDEN_FRAMES = 2.0, 4.0, 3
_VOICED_RANGE_DB = 30
_MASK_OVER_NOISE, _MASK_UNDER_PEAK = 2.0, 10**-1.5


class Example(NamedTuple):
    """Row `t` is the frame centred `t + 1` ms into the audio.

    Attributes:
        features: `[frames, N_BINS]` in units of FEATURE_STEP.
        profiles: `[N_PROFILES, N_BINS]`.
        frames: `[frames, N_FRAME_OUTPUTS]`: 1, 0 or UNKNOWN.
        contours: `[frames, 2]`: the fractional bin of a 22 kHz call and of any other call, or NaN.
        masks: `[frames, 2, N_BINS / 8]`: packed bits of the fundamental's and the harmonics' pixels.
    """

    features: NDArray[np.uint8]
    profiles: NDArray[np.float32]
    frames: NDArray[np.int8]
    contours: NDArray[np.float32]
    masks: NDArray[np.uint8]


def _power(samples: Signal, sample_rate_hz: int) -> torch.Tensor:
    return frontend.power_spectrogram(torch.from_numpy(np.asarray(samples, np.float32)), sample_rate_hz)


def blank_example(samples: Signal, sample_rate_hz: int) -> Example:
    """The input for this audio, with targets that say it holds no call."""
    power = _power(samples, sample_rate_hz)[None]
    n_frames = power.shape[1]
    padded = torch.nn.functional.pad(power, (0, 0, 0, max(0, 16 - n_frames)))
    floor, profiles = frontend.noise_floor(padded, torch.tensor([n_frames]))
    return Example(
        (frontend.whiten(power, floor)[0] / FEATURE_STEP).round_().clamp_(max=255).to(torch.uint8).numpy(),
        profiles[0].numpy(),
        np.zeros((n_frames, N_FRAME_OUTPUTS), np.int8),
        np.full((n_frames, 2), np.nan, np.float32),
        np.zeros((n_frames, 2, layout.N_BINS // 8), np.uint8),
    )


def rows_between(start_s: float, end_s: float, n_frames: int) -> NDArray[np.int64]:
    """The rows whose centres lie in this interval."""
    first = int(np.ceil(start_s * layout.FRAME_RATE_HZ)) - 1
    return np.arange(max(first, 0), min(int(end_s * layout.FRAME_RATE_HZ), n_frames))


def _source_at(placed: PlacedCall, rows: NDArray[np.int64]) -> tuple[Signal, Signal]:
    """The fractional bin and the relative loudness of the direct sound in these rows."""
    position = ((rows + 1) - placed.onset_s * 1000) * POINTS_PER_MS
    nearest = np.clip(position.round().astype(int), 0, len(placed.heard.direct_gain) - 1)
    bins = (placed.heard.call.freq_hz[nearest] - layout.LOWEST_HZ) / layout.BIN_HZ
    sounding = (position < len(placed.heard.direct_gain)) & (bins < layout.N_BINS - 1)
    return np.minimum(bins, layout.N_BINS - 1), placed.heard.direct_gain[nearest] * sounding


def _uncovered(ratio: Signal, noise: Signal) -> slice:
    """Leave out a start or an end that loud noise hides, as a person would."""
    visible = np.flatnonzero(uniform_filter(ratio, 3) >= min(_VISIBLE_RATIO, ratio.max() / 3))
    start, stop = max(visible[0] - _HIDDEN_FRAMES, 0), min(visible[-1] + 1 + _HIDDEN_FRAMES, len(ratio))
    is_start_hidden = start > 0 and noise[:start].mean() > _LOUD_NOISE
    is_end_hidden = stop < len(ratio) and noise[stop:].mean() > _LOUD_NOISE
    return slice(start if is_start_hidden else 0, stop if is_end_hidden else None)


def simulated_example(scene: Scene, samples: Signal) -> Example:
    """The example for `samples`, a recording of `scene`."""
    example = blank_example(samples, scene.sample_rate_hz)
    if not scene.calls:
        return example
    fundamentals, overtones, background = (
        _power(track, scene.sample_rate_hz).numpy() for track in (scene.fundamentals, scene.overtones, scene.background)
    )
    noise = np.maximum(uniform_filter(background, (5, 5)), 1e-9)
    frames, contours = example.frames, example.contours
    doubtful = np.zeros(len(frames), bool)

    # Louder calls come last, so the contour follows the louder of two that overlap.
    for placed in sorted(scene.calls, key=lambda call: call.level_db):
        rows = rows_between(placed.start_s, placed.end_s, len(frames))
        if not len(rows):
            continue
        bins, gain = _source_at(placed, rows)
        ridge = (rows, bins.round().astype(int))
        # Noise of even level under the call, so that a lucky dip does not make a faint call count as plain.
        heard = maximum_filter1d(fundamentals[rows], 3, axis=1)[np.arange(len(rows)), ridge[1]]
        ratio = heard / np.maximum(noise[ridge], np.median(noise[ridge]) / 1.5)
        evidence = np.sum(ratio - np.log1p(ratio)) / (1 + len(rows) / 150) ** 0.5
        if evidence < _PLAIN_EVIDENCE:
            doubtful[rows] |= evidence >= _INVISIBLE_EVIDENCE
            continue
        seen = _uncovered(ratio, noise[ridge])
        rows, bins, gain, ridge = rows[seen], bins[seen], gain[seen], (ridge[0][seen], ridge[1][seen])
        is_alarm = placed.heard.call.kind == "alarm"
        voiced = (gain > amplitude(-_VOICED_RANGE_DB)) & (np.square(gain * amplitude(placed.level_db)) > noise[ridge])
        frames[rows, ACTIVE] = 1
        frames[rows, ALARM if is_alarm else WHISTLE] = 1
        frames[rows[voiced], VOICED] = 1
        contours[rows[voiced], 0 if is_alarm else 1] = bins[voiced]

    active = np.flatnonzero(frames[:, ACTIVE])
    frames[doubtful & (frames[:, ACTIVE] == 0)] = UNKNOWN
    for index, power in enumerate((fundamentals[active], overtones[active])):
        peak = np.maximum(power.max(axis=1), fundamentals[active].max(axis=1) * _MASK_UNDER_PEAK)[:, None]
        mask = (power > _MASK_OVER_NOISE * noise[active]) & (power > _MASK_UNDER_PEAK * peak)
        example.masks[active, index] = np.packbits(mask, axis=1)
    return example
