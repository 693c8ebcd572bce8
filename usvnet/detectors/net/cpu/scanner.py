"""Scanning a tile without showing all of it to the network.

The network first sees where the screen finds a ridge, and takes the steps between for the tile's typical noise. Around
any answer that is not plain it then sees the rest, and answers again.
"""

import numpy as np

from usvnet.detectors.base import Tile
from usvnet.detectors.net.cpu.activations import CONTEXT_REACH, STAGES_REACH, Activations, Chosen, Layers, widened
from usvnet.detectors.net.cpu.floor import noise_floor
from usvnet.detectors.net.cpu.fourier import fill_power
from usvnet.detectors.net.cpu.screen import lit_steps
from usvnet.detectors.net.layout import (
    CHUNK_FRAMES,
    N_BINS,
    N_FRAME_OUTPUTS,
    REACH_FRAMES,
    STEADY_FRAMES,
    STRIDE_FRAMES,
    VOICED,
)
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

_MARGIN = REACH_FRAMES // STRIDE_FRAMES
# These count steps too. The screen needs a few frames to be convinced, so more is seen before it than after.
_BEFORE, _AFTER = 5, 2
_RIM, _PEAK_REACH, _AROUND_DOUBT = 2, 6, 24
_NOISE_SAMPLES, _NOISE_SAMPLE_STEPS, _FEWEST_SKIPPED = 4, 4, 64
_PLAINLY_NONE, _PLAINLY_CALL = 0.15, 0.97
# If doubt remains after so many, everything is seen.
_MOST_LOOKS = 4
# Few enough to stay in the processor's cache.
_BLOCK_PAIRS = 128


def tile_power(tile: Tile) -> tuple[Floats, Floats]:
    """Power with REACH_FRAMES of margin each side, in a whole number of steps; and the means of the tile's chunks."""
    (first, samples), rate_hz = read_tile(tile), tile.track.sample_rate_hz
    power = np.empty((len(tile) + -len(tile) % STRIDE_FRAMES + 2 * REACH_FRAMES, N_BINS), np.float32)
    stop = first + n_frames(len(samples), rate_hz)
    power[:first], power[stop:] = 0, 0
    return power, fill_power(samples, rate_hz, power[first:stop])[(REACH_FRAMES - first) // CHUNK_FRAMES :]


def _inner(n_steps: int, margin: int) -> Chosen:
    chosen = np.zeros(n_steps, bool)
    chosen[margin:-margin] = True
    return chosen


def _first_choice(is_lit: Chosen, has_audio: Chosen) -> Chosen:
    is_chosen = widened(is_lit, _BEFORE, _AFTER)
    # Typical noise is no stand-in where the audio ends; and a sound in the margin may go on across the tile's edge.
    is_edge = widened(~has_audio, STAGES_REACH)
    is_edge[[_MARGIN, -_MARGIN - 1]] = True
    return is_chosen | (widened(is_chosen, CONTEXT_REACH) & widened(is_edge, _RIM))


def _assume_noise(network: Activations, quiet: Indices) -> None:
    firsts = (2 * np.arange(_NOISE_SAMPLES) + 1) * len(quiet) // (2 * _NOISE_SAMPLES)
    sample = quiet[(firsts[:, None] + np.arange(_NOISE_SAMPLE_STEPS)).ravel()]
    is_sampled = np.zeros_like(network.is_seen)
    is_sampled[sample] = True
    network.see(is_sampled)
    network.assume_elsewhere(sample)


class CpuScanner:
    def __init__(self, layers: Layers, edge_level: float, band_to_trace: BandChooser, exact: bool) -> None:
        self._layers, self._edge_level, self._band_to_trace, self._exact = layers, edge_level, band_to_trace, exact

    def _doubts(self, probability: Floats, is_seen: Chosen) -> Chosen:
        """Sounds that are no sure calls, and any that may go on where nothing was seen."""
        strength = np.ascontiguousarray(probability[..., :VOICED].reshape(len(probability), -1).T).max(axis=0)
        is_faint = (strength >= self._edge_level) > widened(strength >= _PLAINLY_CALL, _PEAK_REACH)
        return is_faint | ((strength >= min(_PLAINLY_NONE, self._edge_level)) & widened(~is_seen, _RIM))

    def _look(self, network: Activations, is_chosen: Chosen, has_audio: Chosen, probability: Floats) -> None:
        """Fill in `probability [steps, STRIDE_FRAMES, N_FRAME_OUTPUTS]`, which holds zeros."""
        is_own, can_be_seen = _inner(len(is_chosen), _MARGIN), _inner(len(is_chosen), STAGES_REACH)
        quiet, is_new = np.flatnonzero((has_audio & can_be_seen) > is_chosen), can_be_seen
        if len(quiet) >= _FEWEST_SKIPPED:
            _assume_noise(network, quiet)
            is_new = is_chosen & can_be_seen
        is_judged, n_looks = is_new, 0
        while is_new.any():
            network.see(is_new)
            is_changed, n_looks = widened(is_new, CONTEXT_REACH) & is_judged & is_own, n_looks + 1
            probability[is_changed] = 0.5 + 0.5 * np.tanh(network.frame_logits(is_changed) / 2)
            is_doubtful = self._doubts(probability, is_judged)
            is_near = widened(is_doubtful, _AROUND_DOUBT if n_looks < _MOST_LOOKS else len(is_own))
            is_new = (is_near & can_be_seen) > is_judged
            is_judged = is_judged | is_new

    def scan(self, tile: Tile) -> Scan:
        power, means = tile_power(tile)
        floor, profiles = noise_floor(means, len(tile))
        has_audio = power[::STRIDE_FRAMES, 0] > 0
        # The screen relies on the noise floor, which a short clip gives only roughly.
        is_screened = not self._exact and len(tile) >= STEADY_FRAMES
        is_chosen = _first_choice(lit_steps(power, floor), has_audio) if is_screened else np.ones_like(has_audio)
        network = Activations(self._layers, power, floor, profiles)
        by_step = np.zeros((len(has_audio), STRIDE_FRAMES, N_FRAME_OUTPUTS), np.float32)
        if is_chosen[_MARGIN:-_MARGIN].any():
            self._look(network, is_chosen, has_audio, by_step)

        probability = by_step.reshape(-1, N_FRAME_OUTPUTS)[REACH_FRAMES:][: len(tile)]
        pairs, band_hz = pairs_to_trace(self._band_to_trace(tile, probability))
        blocks = (pairs[at : at + _BLOCK_PAIRS] + REACH_FRAMES // 2 for at in range(0, len(pairs), _BLOCK_PAIRS))
        return as_scan(tile, probability, pairs, *read_blocks(map(network.pixels, blocks), band_hz))
