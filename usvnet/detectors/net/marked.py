"""Calls that someone else marked, behind the detector interface: their times stay, and the network traces them."""

from collections.abc import Sequence

import numpy as np
import torch

from usvnet.detections import Detections
from usvnet.detectors.base import Tile
from usvnet.detectors.net.batched import scan_tiles
from usvnet.detectors.net.detector import NetTiling
from usvnet.detectors.net.layout import FRAME_RATE_HZ
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import Scan
from usvnet.detectors.net.tracing import trace_contours, trace_masks
from usvnet.ragged import Columns, take_rows

# Boxes are drawn by eye, or around another tool's contour.
_BAND_MARGIN_HZ = 1500


def _spans(marks: Columns) -> Columns:
    return {
        "first": np.maximum(np.ceil(np.round(marks["start_s"] * FRAME_RATE_HZ, 6)).astype(np.int64) - 1, 0),
        "last": np.floor(np.round(marks["end_s"] * FRAME_RATE_HZ, 6)).astype(np.int64) - 1,
        "low_hz": np.nan_to_num(marks["low_freq_hz"] - _BAND_MARGIN_HZ, nan=0),
        "high_hz": np.nan_to_num(marks["high_freq_hz"] + _BAND_MARGIN_HZ, nan=np.inf),
    }


class MarkedLinker:
    def __init__(self, marks: Columns, warnings: Sequence[str]) -> None:
        self._marks = marks | {"identity": np.arange(len(marks["start_s"]))}
        self._spans, self._n_done = _spans(marks), 0
        self._held: Scan | None = None
        self.warnings = list(warnings)

    @property
    def settled_s(self) -> float:
        return float(self._marks["start_s"][self._n_done :].min(initial=np.inf))

    def push(self, tile: Tile, scan: Scan) -> Detections:
        scan = scan if self._held is None else self._held.followed_by(scan)
        unfinished = np.flatnonzero((self._spans["last"] >= scan.stop) & (not tile.is_last))
        done = slice(self._n_done, unfinished.min(initial=len(self._spans["last"])))
        self._n_done = done.stop
        self._held = scan.since(self._spans["first"][done.stop :].min(initial=scan.stop))

        spans = take_rows(self._spans, done)
        spans["last"] = np.minimum(spans["last"], scan.stop - 1)
        calls = take_rows(self._marks, done)
        return Detections(calls, trace_contours(scan, spans), trace_masks(scan, spans), 1 / FRAME_RATE_HZ)


class MarkedDetector(NetTiling):
    """For one recording, whose `marks` are sorted by `start_s` and have `end_s`, `low_freq_hz` and `high_freq_hz`."""

    def __init__(self, marks: Columns, warnings: Sequence[str], network: DetectorNetwork, device: torch.device) -> None:
        self._marks, self._warnings, self._network, self._device = marks, warnings, network, device
        self._spans = _spans(marks)

    def _band(self, tile: Tile, _probability: Floats) -> Floats:
        band = np.full((len(tile), 2), np.nan, np.float32)
        spans = take_rows(self._spans, (self._spans["last"] >= tile.start) & (self._spans["first"] < tile.stop))
        for first, last, low_hz, high_hz in zip(*spans.values(), strict=True):
            rows = band[max(first - tile.start, 0) : last - tile.start + 1]
            rows[:, 0], rows[:, 1] = np.fmin(rows[:, 0], low_hz), np.fmax(rows[:, 1], high_hz)
        return band

    def scan(self, tiles: Sequence[Tile]) -> list[Scan]:
        return scan_tiles(self._network, tiles, self._device, self._band)

    def linker(self) -> MarkedLinker:
        return MarkedLinker(self._marks, self._warnings)
