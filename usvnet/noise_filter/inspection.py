"""Reading from each recording what the two ways of sorting judge it by."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usvnet._util.progress import progress_bar
from usvnet._util.ragged import concat_columns
from usvnet.audio import Recording, open_recording
from usvnet.detectors.base import Detector
from usvnet.detectors.devices import DeviceTest, choose_device, one_thread_per_operation
from usvnet.detectors.net.detector import NetTiling
from usvnet.detectors.net.layers import Network
from usvnet.detectors.net.runtime import known_answer
from usvnet.noise_filter.candidates import find_candidates
from usvnet.noise_filter.forest import file_features
from usvnet.pipeline.analysis import Analysis, steps_of
from usvnet.pipeline.jobs import Job, detector_for
from usvnet.pipeline.threads import default_jobs, failure
from usvnet.pipeline.update import Options
from usvnet.settings import NetSettings, detection_settings

_BLOCK_SAMPLES = 1 << 20


def sorter_test(network: Network) -> DeviceTest:
    return DeviceTest("sorting files", known_answer, (network,))


class Inspector:
    """Several threads may use one."""

    def __init__(self, network: Network, device: str, channel: int | None, time_expansion: float | None) -> None:
        net = detection_settings(method="net", channel=channel, time_expansion=time_expansion)
        assert isinstance(net, NetSettings)
        self._net, self._device = net, choose_device(device, sorter_test(network))
        self._device_name = device
        self._network = network.for_inference(self._device)
        self._lmt = detection_settings(method="lmt", channel=channel, time_expansion=time_expansion)

    def open(self, path: Path) -> Recording:
        return open_recording(path, time_expansion=self._net.time_expansion)

    def candidates(self, recording: Recording) -> NDArray[np.float32]:
        steps = steps_of(recording, NetTiling(), self._net.channel)
        return find_candidates(self._network, (tile for step in steps for tile in step), self._device)

    @cached_property
    def _lmt_detector(self) -> Detector:
        return detector_for(self._lmt, self._device_name)

    def seven_features(self, recording: Recording) -> NDArray[np.floating[Any]]:
        detector = self._lmt_detector
        analysis = Analysis(recording, detector, self._lmt)
        found = (analysis.push(step, list(detector.scan(step))).calls for step in analysis.steps)
        calls = concat_columns([{name: some[name] for name in ("duration_ms", "peak_freq_hz")} for some in found])
        channels = slice(self._lmt.channel - 1, self._lmt.channel) if self._lmt.channel else slice(None)
        energy = 0.0
        for start in range(0, recording.n_samples, _BLOCK_SAMPLES):
            block = recording.read(start, min(start + _BLOCK_SAMPLES, recording.n_samples))[channels]
            energy += float(block.var(axis=1).mean()) * block.shape[1]
        return file_features(calls, energy / recording.n_samples, recording.duration_s)


@dataclass(frozen=True)
class Inspected:
    """What was read from a recording, or else why it failed."""

    file: str
    values: Any = None
    error: str = ""
    warnings: str = ""


def inspect_all(
    recordings: Mapping[str, Path], inspector: Inspector, read: Callable[[Recording], Any], options: Options
) -> Iterator[Inspected]:
    def inspect(file: str) -> Inspected:
        try:
            recording = inspector.open(recordings[file])
            return Inspected(file, read(recording), warnings=" | ".join(recording.warnings))
        except Exception as error:
            return Inspected(file, error=failure(Job(file, recordings[file]), error).error or "")

    pool, title = ThreadPoolExecutor(options.jobs or default_jobs()), f"{len(recordings):,} recording(s)"
    with one_thread_per_operation(), progress_bar(title, len(recordings), options.progress) as advance:
        try:
            for inspected in pool.map(inspect, recordings):
                advance(1)
                yield inspected
        finally:
            pool.shutdown(cancel_futures=True)
