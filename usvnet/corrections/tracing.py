"""Measuring a call whose edges a person set.

It is measured as an import of the same edges would be, with the run's weights. Without a box, it keeps its contour
within its old edges, and keeps off a call that sounds at the same time. In `lmt` and `usvseg` runs the network traces
only the time gained, the gaps within a new band, and added calls; `peak_freq_hz` then comes from the audio's power.
"""

import logging
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from usvnet._util.weights import DETECTOR
from usvnet.audio import Recording, fingerprint
from usvnet.corrections.boxes import CallBox
from usvnet.corrections.contour_reuse import with_detected_points, within_band
from usvnet.detections import Detections
from usvnet.detectors.devices import one_thread_per_operation
from usvnet.detectors.lmt.method import FRAME_STEP_S
from usvnet.detectors.net.graphs import read_weights
from usvnet.detectors.net.layout import FRAME_RATE_HZ
from usvnet.detectors.net.marked import MarkedDetector
from usvnet.detectors.net.runtime import Runtime, runtime_for
from usvnet.detectors.usvseg.spectrogram import hop_samples
from usvnet.measure.traits import TRAIT_COLUMNS
from usvnet.pipeline.analysis import measured, track_of
from usvnet.settings import ImportSettings
from usvnet.store.applying import POINTS_KEY
from usvnet.store.detector_output import DetectorOutput
from usvnet.store.folder import CONTOURS, MASKS
from usvnet.store.recording_results import CONTOUR_PREFIX, MASK_PREFIX, as_batch

log = logging.getLogger("usvnet")


def _detected_traits(mark: CallBox, sources: pd.DataFrame) -> dict[str, Any]:
    """Those of a call whose edges are back where they were, since its stored contour is rounded."""
    has_same_edges = sources[["start_s", "end_s"]].to_numpy().tolist() == [[mark.start_s, mark.end_s]]
    if mark.low_freq_hz is not None or not has_same_edges:
        return {}
    return dict(pa.Table.from_pandas(sources.filter(TRAIT_COLUMNS), preserve_index=False).to_pylist()[0])


class Tracer:
    """Finds the contour, mask and traits of a call whose edges a person set."""

    def __init__(self, detected: DetectorOutput) -> None:
        self.detected, self._run_settings = detected, detected.manifest["settings"]
        shared = ("preset", "channel", "time_expansion", "measure", "checkpoint")
        self._settings = ImportSettings(**{name: value for name, value in self._run_settings.items() if name in shared})

    @cached_property
    def _runtime(self) -> Runtime:
        chosen = self._settings.checkpoint
        if chosen and not (chosen.is_file() and fingerprint(chosen) == self.detected.manifest["checkpoint_sha256"]):
            log.warning(f"{chosen}: moved or changed since this run was made. The shipped weights trace corrections.")
            chosen = None
        return runtime_for(read_weights(DETECTOR.path(chosen)), "cpu")

    def _trace(self, recording: Recording, mark: CallBox, channel: int) -> Detections:
        marks = {name: np.array([getattr(mark, name)], float) for name in ("start_s", "end_s", "score")}
        marks |= {"low_freq_hz": np.array([mark.band_hz[0]]), "high_freq_hz": np.array([mark.band_hz[1]])}
        detector = MarkedDetector(marks, [], self._runtime)
        stitcher = detector.stitcher()
        # The very tiles that detection used, and so the same noise floor. Frame t is centred t + 1 ms in.
        first, last = mark.start_s * FRAME_RATE_HZ - 2, mark.end_s * FRAME_RATE_HZ
        tiles = detector.tiles(track_of(recording, channel, detector.analysis_rate_hz(recording.sample_rate_hz)))
        tiles = [tile for tile in tiles if tile.start <= last and (tile.stop > first or tile.is_last)]
        found = Detections.concat([stitcher.push(tile, detector.scan([tile])[0]) for tile in tiles])
        return replace(found, calls=found.calls | {"channel": np.array([channel])})

    def _with_own_points(self, traced: Detections, mark: CallBox, sources: pd.DataFrame, rate_hz: int) -> Detections:
        steps_s = {"net": traced.frame_step_s, "lmt": FRAME_STEP_S, "usvseg": hop_samples(rate_hz) / rate_hz}
        method, has_box = self._run_settings["method"], mark.low_freq_hz is not None
        # A box says that the network's first contour was wrong.
        if (step_s := steps_s.get(method)) is None or (has_box and method == "net"):
            return traced
        calls = sources[sources.channel == mark.channel]
        contour, mask = (
            {name: column.to_numpy() for name, column in self.detected.points(table, calls.call_id.tolist()).items()}
            for table in (CONTOURS, MASKS)
        )
        covered_s = calls[["start_s", "end_s"]].to_numpy()
        if has_box:
            contour, mask, covered_s = within_band(contour, mask, mark.band_hz, step_s)
        return with_detected_points(traced, contour, mask, covered_s, step_s)

    def measure(self, mark: CallBox) -> dict[str, Any]:
        """The `measured` part of a patch. Without a channel, the one that shows most of the call is taken."""
        recording = self.detected.recording(mark.file)
        chosen = mark.channel or self._settings.channel
        channels = [chosen] if chosen else range(1, recording.channels + 1)
        with one_thread_per_operation():
            views = [self._trace(recording, mark, channel) for channel in channels]
        traced = max(views, key=lambda view: view.contours.counts[0])
        calls = self.detected.calls_of(mark.file)
        sources = calls[calls.call_id.isin(mark.sources)]
        traced = self._with_own_points(traced, mark, sources, recording.sample_rate_hz)
        found = measured(recording, traced, self._settings)
        (row,) = as_batch(found).to_pylist()
        points = {
            POINTS_KEY[table]: {
                name.removeprefix(prefix): row.pop(name) for name in list(row) if name.startswith(prefix)
            }
            for table, prefix in ((CONTOURS, CONTOUR_PREFIX), (MASKS, MASK_PREFIX))
        }
        box = {"low_freq_hz": mark.low_freq_hz, "high_freq_hz": mark.high_freq_hz}
        row |= _detected_traits(mark, sources) | box | {"file": mark.file}
        return {"origin": mark.origin, "sources": mark.sources, "row": row} | points
