"""Scanning a tile on a CPU in two looks, neither of which covers all of it.

The first look goes only where the screen sees a ridge, and takes the steps between for typical noise. Wherever its
answer is not plain, a second look sees everything nearby, and its answer stands.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from usvnet.detectors.base import Tile
from usvnet.detectors.devices import using
from usvnet.detectors.net.frontend import STEADY_FRAMES
from usvnet.detectors.net.fused import whitened_frames
from usvnet.detectors.net.network import (
    N_FRAME_OUTPUTS,
    REACH_FRAMES,
    STRIDE_FRAMES,
    VOICED,
    DetectorNetwork,
    Encoding,
)
from usvnet.detectors.net.peaks import Floats, no_pixels
from usvnet.detectors.net.scan import (
    BandChooser,
    Indices,
    Scan,
    as_scan,
    pairs_to_trace,
    read_tile,
    scan_tiles,
    tile_power,
    trace_pairs,
)
from usvnet.detectors.net.screen import lit_steps
from usvnet.ragged import concat_columns

Steps = NDArray[np.bool_]

_CPU = torch.device("cpu")
_REACH = REACH_FRAMES // STRIDE_FRAMES
# The rest counts steps too. The screen needs a few frames to be convinced, so more is seen before it than after.
_BEFORE, _AFTER = 6, 3
_NOISE_SAMPLE = 16
_RIM, _DOUBT_SPREAD, _SECOND_LOOK_REACH = 2, 8, 20
_PEAK_REACH = 6
# torch compiles its kernels anew for each length that it meets.
_LENGTH_MULTIPLE = 32
_PLAINLY_NONE, _PLAINLY_CALL = 0.15, 0.97


@dataclass(frozen=True)
class _Look:
    """`probability` is `[steps, STRIDE_FRAMES, N_FRAME_OUTPUTS]` for the whole tile; `encoding` holds just `steps`."""

    network: DetectorNetwork
    steps: Indices
    encoding: Encoding
    probability: Floats


def _widened(steps: Steps, before: int, after: int | None = None) -> Steps:
    after = before if after is None else after
    counts = np.concatenate([np.zeros(after + 1, bool), steps, np.zeros(before, bool)]).cumsum()
    return counts[before + after + 1 :] > counts[: len(steps)]


def _rounded_up(steps: Indices, multiple: int = _LENGTH_MULTIPLE) -> Indices:
    return np.append(steps, steps[-1:].repeat(-len(steps) % multiple))


class _Spectrogram:
    def __init__(self, tile: Tile) -> None:
        self._power, self._floor, self.profiles = tile_power([tile], [read_tile(tile)], _CPU)
        self.lit = lit_steps(self._power[0].numpy(), self._floor[0].numpy())
        self.n_steps = len(self.lit)
        self.has_audio: Steps = self._power[0, ::STRIDE_FRAMES, 0].numpy() > 0

    def features(self, steps: Indices) -> Tensor:
        """The network's input for some steps, put end to end."""
        frames = (STRIDE_FRAMES * steps[:, None] + np.arange(STRIDE_FRAMES)).ravel()
        return torch.from_numpy(whitened_frames(self._power[0].numpy(), self._floor[0].numpy(), frames))[None]

    def spread(self, steps: Indices, logits: Tensor) -> Floats:
        probability = np.zeros((self.n_steps, STRIDE_FRAMES, N_FRAME_OUTPUTS), np.float32)
        probability[steps] = logits.sigmoid().view(-1, STRIDE_FRAMES, N_FRAME_OUTPUTS)[: len(steps)].numpy()
        return probability


def _first_look(network: DetectorNetwork, spectrogram: _Spectrogram, is_seen: Steps) -> _Look:
    seen, quiet = np.flatnonzero(is_seen), np.flatnonzero(~is_seen & spectrogram.has_audio)
    sample = quiet[np.linspace(0, len(quiet) - 1, _NOISE_SAMPLE + 4).astype(int)] if len(quiet) else quiet
    features = spectrogram.features(_rounded_up(np.append(seen, sample)))
    fine, middle, coarse = network.stages(features, spectrogram.profiles)
    summary, detail = network.summary(coarse)[0], network.strongest(middle).reshape(coarse.shape[2], -1)
    known = torch.cat([summary, detail], dim=1)
    typical = known[len(seen) :][2 : 2 + _NOISE_SAMPLE].mean(dim=0, keepdim=True).nan_to_num()

    # Joining the stretches directly would make sparse sounds look like a burst of calls.
    near = np.flatnonzero(_widened(is_seen, _REACH // 2))
    source = np.where(is_seen, np.cumsum(is_seen) - 1, len(known))[_rounded_up(near, 4 * _LENGTH_MULTIPLE)]
    filled = torch.cat([known, typical]).index_select(0, torch.from_numpy(source))[None]
    summary, detail = filled.split([summary.shape[1], detail.shape[1]], dim=2)
    context = network.in_context(summary.contiguous())
    logits = network.frames_from(detail.reshape(1, -1, middle.shape[1]), context)
    own = torch.from_numpy(np.flatnonzero(is_seen[near]))
    probability = spectrogram.spread(seen, logits.view(len(source), -1).index_select(0, own))
    context = context[0, :, :, 0].T.index_select(0, own).T[None, :, :, None]
    return _Look(network, seen, Encoding(features, fine, middle, coarse, context), probability)


def _second_look(network: DetectorNetwork, spectrogram: _Spectrogram, is_seen: Steps) -> _Look:
    seen = np.flatnonzero(is_seen)
    encoding = network.encode(spectrogram.features(_rounded_up(seen)), spectrogram.profiles)
    return _Look(network, seen, encoding, spectrogram.spread(seen, network.frames(encoding)))


def _strength(probability: Floats) -> Floats:
    return np.ascontiguousarray(probability[..., :VOICED].reshape(len(probability), -1).T).max(axis=0)


class QuickScanner:
    def __init__(
        self, network: DetectorNetwork, rough: DetectorNetwork, edge_level: float, band_to_trace: BandChooser
    ) -> None:
        """`rough` takes the first look, and may be a cheaper copy of `network`."""
        self._network, self._rough, self._edge_level, self._band_to_trace = network, rough, edge_level, band_to_trace

    def _doubts(self, probability: Floats, is_seen: Steps) -> Steps:
        """Sounds that are no sure calls, and any that may go on where nothing was seen."""
        strength = _strength(probability)
        is_faint = (strength >= self._edge_level) & ~_widened(strength >= _PLAINLY_CALL, _PEAK_REACH)
        return is_faint | ((strength >= min(_PLAINLY_NONE, self._edge_level)) & _widened(~is_seen, _RIM))

    def _looks(self, spectrogram: _Spectrogram, is_own: Steps) -> list[tuple[_Look, Steps]]:
        """Each look, and the steps for which its answer stands."""
        is_seen = _widened(spectrogram.lit, _BEFORE, _AFTER)
        if not (is_seen & is_own).any():
            return []
        # Where the audio ends, typical noise would be no stand-in.
        is_seen |= _widened(is_seen, _REACH) & _widened(~spectrogram.has_audio, _AFTER)
        first = _first_look(self._rough, spectrogram, is_seen)
        is_doubtful = _widened(self._doubts(first.probability, is_seen), _DOUBT_SPREAD) & is_own
        if not is_doubtful.any():
            return [(first, is_seen)]
        second = _second_look(self._network, spectrogram, _widened(is_doubtful, _SECOND_LOOK_REACH))
        is_at_rim = is_doubtful & _widened(is_own & ~is_doubtful & ~is_seen, 1)
        if (_strength(second.probability)[is_at_rim] >= self._edge_level).any():
            everything = np.ones_like(is_seen)
            return [(_second_look(self._network, spectrogram, everything), everything)]
        return [(first, is_seen & ~is_doubtful), (second, is_doubtful)]

    def scan(self, tile: Tile) -> Scan:
        if len(tile) < STEADY_FRAMES:
            # The screen relies on the noise floor, which a short clip gives only roughly.
            return scan_tiles(self._network, [tile], _CPU, self._band_to_trace)[0]
        with using(_CPU):
            spectrogram = _Spectrogram(tile)
            is_own = np.zeros(spectrogram.n_steps, bool)
            is_own[_REACH:-_REACH] = True
            looks = self._looks(spectrogram, is_own)
            by_step = np.zeros((spectrogram.n_steps, STRIDE_FRAMES, N_FRAME_OUTPUTS), np.float32)
            for look, stands in looks:
                by_step[stands] = look.probability[stands]
            probability = by_step.reshape(-1, N_FRAME_OUTPUTS)[REACH_FRAMES:][: len(tile)]
            pairs, band_hz = pairs_to_trace(self._band_to_trace(tile, probability))
            found, mask = no_pixels()
            traced, candidates, runs = [pairs[:0]], [found], [mask]
            for look, stands in looks:
                step = pairs // 2 + _REACH
                own = stands[step]
                in_look = 2 * look.steps.searchsorted(step[own]) + pairs[own] % 2
                found, mask = trace_pairs(look.network, look.encoding, in_look, band_hz[own])
                runs.append(mask | {"frame": mask["frame"] + 2 * sum(map(len, traced))})
                candidates.append(found)
                traced.append(pairs[own])
        return as_scan(tile, probability, np.concatenate(traced), concat_columns(candidates), concat_columns(runs))
