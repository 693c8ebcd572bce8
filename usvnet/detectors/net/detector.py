"""The network behind the detector interface."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import torch

from usvnet.detectors.base import Tile, Track, cut_into_tiles
from usvnet.detectors.net import frontend
from usvnet.detectors.net.checkpoint import Checkpoint
from usvnet.detectors.net.integer import in_integers
from usvnet.detectors.net.linker import NetLinker, edge_level
from usvnet.detectors.net.network import VOICED, DetectorNetwork
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.quick import QuickScanner
from usvnet.detectors.net.scan import Scan, n_frames, scan_tiles
from usvnet.settings import NetSettings

# Each tile has its own noise floor, so even the shortest must outlast the longest call.
TILE_FRAMES, SHORTEST_TILE_FRAMES = 8192, 5120


def for_inference(network: DetectorNetwork, device: torch.device) -> DetectorNetwork:
    network = deepcopy(network).eval()
    network.fold()
    return network.requires_grad_(False).to(device)


class NetTiling:
    """How the network's front end divides a recording."""

    shortest_s = 0.005

    def analysis_rate_hz(self, sample_rate_hz: int) -> int:
        return frontend.analysis_rate_hz(sample_rate_hz)

    def tiles(self, track: Track) -> list[Tile]:
        return cut_into_tiles(track, n_frames(track.n_samples, track.sample_rate_hz), TILE_FRAMES, SHORTEST_TILE_FRAMES)


class NetDetector(NetTiling):
    def __init__(self, settings: NetSettings, checkpoint: Checkpoint, device: torch.device) -> None:
        self._settings, self._device = settings, device
        self._network = for_inference(checkpoint.network, device)
        self._threshold = settings.threshold or checkpoint.threshold
        self._quick = None
        if device.type == "cpu" and not settings.exact:
            rough = in_integers(self._network)
            self._quick = QuickScanner(self._network, rough, edge_level(self._threshold), self._band)
        # A CPU gains nothing from batches, and without them every run rounds alike.
        self.batch_frames = 0 if device.type == "cpu" else 16 * TILE_FRAMES

    def scan(self, tiles: Sequence[Tile]) -> list[Scan]:
        if self._quick:
            return [self._quick.scan(tile) for tile in tiles]
        half = self._device.type == "cuda" and not self._settings.exact
        return scan_tiles(self._network, tiles, self._device, self._band, half)

    def _band(self, _tile: Tile, probability: Floats) -> Floats:
        band = np.full((len(probability), 2), np.nan, np.float32)
        band[np.ascontiguousarray(probability.T[:VOICED]).max(axis=0) >= edge_level(self._threshold)] = 0, np.inf
        return band

    def linker(self) -> NetLinker:
        return NetLinker(self._settings, self._threshold)
