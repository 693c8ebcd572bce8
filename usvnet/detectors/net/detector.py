"""The network behind the detector interface."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from usvnet.detectors.base import Tile, Track, cut_into_tiles
from usvnet.detectors.net.cpu.weights import PlainWeights
from usvnet.detectors.net.layout import VOICED, analysis_rate_hz
from usvnet.detectors.net.linker import NetLinker, edge_level
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import Scan, n_frames
from usvnet.settings import NetSettings

if TYPE_CHECKING:
    import torch

    from usvnet.detectors.net.checkpoint import Checkpoint

# Each tile has its own noise floor, so even the shortest must outlast the longest call.
TILE_FRAMES, SHORTEST_TILE_FRAMES = 8192, 5120


class NetTiling:
    """How the network's front end divides a recording."""

    shortest_s = 0.005
    # A CPU gains nothing from batches, and without them every run rounds alike.
    batch_frames = 0

    def analysis_rate_hz(self, sample_rate_hz: int) -> int:
        return analysis_rate_hz(sample_rate_hz)

    def tiles(self, track: Track) -> list[Tile]:
        return cut_into_tiles(track, n_frames(track.n_samples, track.sample_rate_hz), TILE_FRAMES, SHORTEST_TILE_FRAMES)


class _NetDetector(NetTiling):
    def __init__(self, settings: NetSettings, default_threshold: float) -> None:
        self._settings, self._threshold = settings, settings.threshold or default_threshold

    def _band(self, _tile: Tile, probability: Floats) -> Floats:
        band = np.full((len(probability), 2), np.nan, np.float32)
        band[np.ascontiguousarray(probability.T[:VOICED]).max(axis=0) >= edge_level(self._threshold)] = 0, np.inf
        return band

    def linker(self) -> NetLinker:
        return NetLinker(self._settings, self._threshold)


class CpuDetector(_NetDetector):
    """Its kernels compile or load on import, so that waits until one is made."""

    def __init__(self, settings: NetSettings, weights: PlainWeights) -> None:
        from usvnet.detectors.net.cpu.activations import Layers
        from usvnet.detectors.net.cpu.scanner import CpuScanner

        super().__init__(settings, weights.threshold)
        self._scanner = CpuScanner(Layers(weights.arrays), edge_level(self._threshold), self._band, settings.exact)

    def scan(self, tiles: Sequence[Tile]) -> list[Scan]:
        return [self._scanner.scan(tile) for tile in tiles]


class TorchDetector(_NetDetector):
    def __init__(self, settings: NetSettings, checkpoint: "Checkpoint", device: "torch.device") -> None:
        super().__init__(settings, checkpoint.threshold)
        self._network, self._device = checkpoint.network.for_inference(device), device
        if device.type != "cpu":
            self.batch_frames = 16 * TILE_FRAMES

    def scan(self, tiles: Sequence[Tile]) -> list[Scan]:
        from usvnet.detectors.net.batched import scan_tiles

        half = self._device.type == "cuda" and not self._settings.exact
        return scan_tiles(self._network, tiles, self._device, self._band, half)


def cpu_detector(settings: NetSettings, weights: PlainWeights) -> CpuDetector | None:
    """None for a network whose widths the CPU's kernels cannot take."""
    from usvnet.detectors.net.cpu.activations import Layers

    return CpuDetector(settings, weights) if Layers.fit(weights.arrays) else None


def net_detector(
    settings: NetSettings, checkpoint: "Checkpoint", device: "torch.device"
) -> CpuDetector | TorchDetector:
    on_cpu = cpu_detector(settings, PlainWeights.of(checkpoint)) if device.type == "cpu" else None
    return on_cpu or TorchDetector(settings, checkpoint, device)
