"""The network behind the detector interface."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from usvnet._util.arrays import Floats
from usvnet.detectors.base import Tile, Track, cut_into_tiles
from usvnet.detectors.devices import DeviceRequest
from usvnet.detectors.net.edges import NO_OFFSETS, EdgeOffsets
from usvnet.detectors.net.graphs import Weights
from usvnet.detectors.net.layout import STRIDE_FRAMES, analysis_rate_hz, n_frames
from usvnet.detectors.net.objects import RIDGE_LEVEL, SQUEAK_LEVEL
from usvnet.detectors.net.runtime import Runtime, runtime_for
from usvnet.detectors.net.scan import Scan, scan_tiles
from usvnet.detectors.net.screen import ScreenedRuntime
from usvnet.detectors.net.stitcher import NetStitcher, edge_level
from usvnet.settings import LOWEST_SCREENED_THRESHOLD, NetSettings

# Each tile has its own noise floor and survey, so even the shortest must outlast the longest call.
TILE_FRAMES, SHORTEST_TILE_FRAMES = 8192, 5120
_BATCH_TILES = 16
# A squeak's lines lift the mean of all bins to this, from 0.6 in hiss.
_SQUEAK_FEATURE = 2.0


class NetTiling:
    """How the network's front end divides a recording."""

    shortest_s = 0.003
    batch_frames = 0

    def analysis_rate_hz(self, sample_rate_hz: int) -> int:
        return analysis_rate_hz(sample_rate_hz)

    def tiles(self, track: Track) -> list[Tile]:
        return cut_into_tiles(track, n_frames(track.n_samples, track.sample_rate_hz), TILE_FRAMES, SHORTEST_TILE_FRAMES)


class NetDetector(NetTiling):
    """The `Detector` of `--method net`, the default."""

    def __init__(self, settings: NetSettings, runtime: Runtime, edge_offsets: EdgeOffsets = NO_OFFSETS) -> None:
        """`settings` must give the threshold, which by default is the checkpoint's."""
        assert settings.threshold is not None
        self._settings, self._threshold = settings, settings.threshold
        self._runtime, self._edge_offsets = runtime, edge_offsets
        self.batch_frames = _BATCH_TILES * TILE_FRAMES * runtime.likes_batches

    def _levels(self, _tile: Tile, features: Floats) -> Floats:
        may_be_squeak = features[::STRIDE_FRAMES].mean(axis=1) >= _SQUEAK_FEATURE
        levels = np.minimum(np.where(may_be_squeak, SQUEAK_LEVEL, RIDGE_LEVEL), edge_level(self._threshold))
        # A little lower, so that rounding cannot lose a spot.
        return (logit(levels) - 0.01).astype(np.float32)

    def scan(self, tiles: Sequence[Tile]) -> list[Scan]:
        return scan_tiles(self._runtime, tiles, self._levels)

    def stitcher(self) -> NetStitcher:
        return NetStitcher(self._settings, self._threshold, self._edge_offsets)


def net_detector(settings: NetSettings, weights: Weights, device: DeviceRequest) -> NetDetector:
    runtime = runtime_for(weights, device, settings.exact)
    if weights.screen_graph and not settings.exact and (settings.threshold or 0) >= LOWEST_SCREENED_THRESHOLD:
        return NetDetector(settings, ScreenedRuntime(runtime, weights.screen_graph), weights.edge_offsets)
    return NetDetector(settings, runtime, weights.edge_offsets)
