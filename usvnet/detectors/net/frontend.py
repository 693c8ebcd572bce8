"""The network's input: a spectrogram divided by the room's own noise and machines, so that both drop out."""

from typing import NamedTuple

import numpy as np

from usvnet._util.arrays import Floats
from usvnet.detectors.base import Tile
from usvnet.detectors.net.clipping import drop_clipping_products
from usvnet.detectors.net.floor import STEADY_FRAMES, noise_floor
from usvnet.detectors.net.layout import (
    BIN_HZ,
    CHUNK_FRAMES,
    FRAME_RATE_HZ,
    LOWEST_HZ,
    N_BINS,
    REACH_FRAMES,
    STRIDE_FRAMES,
)
from usvnet.detectors.net.spectrogram import BLOCK_FRAMES, chunk_means, power_spectrogram
from usvnet.detectors.net.survey.clockwork import cover_clockwork
from usvnet.detectors.net.survey.lines import cover_lines
from usvnet.detectors.net.survey.machines import Machine

# Checkpoints record this, and are refused if it differs.
DESCRIPTION = {"version": 1, "frame_rate_hz": FRAME_RATE_HZ, "bin_hz": BIN_HZ, "lowest_hz": LOWEST_HZ, "bins": N_BINS}


class NetworkInput(NamedTuple):
    """`features [frames, N_BINS]` are `log(1 + power / floor)`: linear for faint sounds, and zero without audio."""

    features: Floats
    profiles: Floats
    machines: list[Machine]


def whitened(
    power: Floats, own: slice = slice(None), remove_machines: bool = True, peak_sample: float = 0
) -> NetworkInput:
    """Turn the power of some audio into features, in place. The floor comes from its `own` frames.

    With a `peak_sample`, the products of clipping are removed. Simulated scenes give none, so that the network
    also learns the overloads that this cannot tell.
    """
    first, stop, _ = own.indices(len(power))
    is_surveyed = remove_machines and stop - first >= STEADY_FRAMES
    means = chunk_means(power) if is_surveyed and first % CHUNK_FRAMES == 0 else None
    own_chunks = slice(first // CHUNK_FRAMES, stop // CHUNK_FRAMES)
    floor, machines = noise_floor(chunk_means(power[own]) if means is None else means[own_chunks]), []
    if peak_sample and drop_clipping_products(power, floor.steady, peak_sample, means):
        means = None
    if is_surveyed:
        machines += cover_lines(power, chunk_means(power) if means is None else means, floor)
    gain = 1 / floor.steady
    for start in range(0, len(power), BLOCK_FRAMES):
        block = power[start : start + BLOCK_FRAMES]
        block *= gain
        block += 1
        np.log(block, out=block)
    if is_surveyed:
        machines += cover_clockwork(power)
    return NetworkInput(power, floor.profiles, machines)


def n_input_frames(tile: Tile) -> int:
    """The tile and REACH_FRAMES each side, in a whole number of steps."""
    return len(tile) + -len(tile) % STRIDE_FRAMES + 2 * REACH_FRAMES


def network_input(
    tile: Tile, *, remove_machines: bool = True, remove_clipping_products: bool = True, out: Floats | None = None
) -> NetworkInput:
    """The features fill `out`, which has `n_input_frames` or more. Machines are in the track's frames."""
    rate_hz, origin = tile.track.sample_rate_hz, tile.start - REACH_FRAMES
    first, stop, hop = max(origin, 0), min(tile.stop + REACH_FRAMES, tile.total), rate_hz // FRAME_RATE_HZ
    features = np.empty((n_input_frames(tile), N_BINS), np.float32) if out is None else out
    features[: first - origin], features[stop - origin :] = 0, 0
    samples = tile.track.read(first * hop, (stop + 1) * hop)
    power = power_spectrogram(samples, rate_hz, features[first - origin : stop - origin])
    peak_sample = float(max(samples.max(), -samples.min())) if remove_clipping_products else 0
    _, profiles, machines = whitened(power, slice(tile.start - first, tile.stop - first), remove_machines, peak_sample)
    return NetworkInput(features, profiles, [machine.moved(first) for machine in machines])
