"""From settings to the detector that each recording gets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from usvnet._util.kernels import explain_compiling
from usvnet._util.weights import DETECTOR
from usvnet.audio import Recording, fingerprint
from usvnet.detectors.base import Detector
from usvnet.detectors.devices import DeviceRequest, DeviceTest, choose_device
from usvnet.detectors.net.graphs import Weights, read_weights
from usvnet.detectors.net.runtime import net_test, runtime_for
from usvnet.settings import DetectionSettings, ImportSettings, LmtSettings, NetSettings, Settings, UsvsegSettings


@dataclass(frozen=True)
class Job:
    """One recording: its name in the run, its file, and for an import the file that marks its calls."""

    name: str
    path: Path
    labels: Path | None = None
    # Its channels are known to be microphones on one arena.
    is_array: bool = False


DetectorSource = Callable[[Job, Recording], Detector]
AnySettings = TypeVar("AnySettings", bound=Settings)


@lru_cache(maxsize=4)
def _cached_weights(path: Path, _sha256: str) -> Weights:
    return read_weights(path)


def _weights(checkpoint: Path | None) -> Weights:
    path = DETECTOR.path(checkpoint)
    return _cached_weights(path.absolute(), fingerprint(path))


def with_checkpoint_defaults(settings: AnySettings) -> AnySettings:
    """The settings as a run records them: with the threshold spelled out, and a path that holds on a cluster."""
    if not isinstance(settings, NetSettings):
        return settings
    threshold = settings.threshold or _weights(settings.checkpoint).threshold
    checkpoint = settings.checkpoint and settings.checkpoint.absolute()
    return settings.model_copy(update={"threshold": threshold, "checkpoint": checkpoint})


def _marked_detectors(settings: ImportSettings, device_name: str) -> DetectorSource:
    from usvnet.detectors.net.marked import MarkedDetector
    from usvnet.formats.annotations import read_annotations

    runtime = runtime_for(_weights(settings.checkpoint), device_name)

    def detector(job: Job, recording: Recording) -> Detector:
        assert job.labels is not None
        marks = read_annotations(
            job.labels,
            duration_s=recording.duration_s,
            audio_name=job.name,
            n_channels=recording.channels,
            channel=settings.channel,
            settings=settings,
        )
        rejected = [marks.rejected_note] if marks.n_rejected else []
        columns = {str(name): column.to_numpy() for name, column in marks.calls.items()}
        columns["marked_channel"] = marks.channels
        return MarkedDetector(columns, [*rejected, *marks.warnings], runtime)

    return detector


def detector_test(settings: Settings) -> DeviceTest:
    """What a device must pass before it is used with these settings."""
    match settings:
        case LmtSettings():
            from usvnet.detectors.lmt.batched import LMT_TEST

            return LMT_TEST
        case UsvsegSettings():
            from usvnet.detectors.usvseg.detector import USVSEG_TEST

            return USVSEG_TEST
        case _:
            return net_test(DETECTOR.path(settings.checkpoint), isinstance(settings, ImportSettings) or settings.exact)


def detector_for(settings: DetectionSettings, device: DeviceRequest) -> Detector:
    """It serves any number of recordings and threads."""
    explain_compiling()
    match settings:
        case LmtSettings():
            from usvnet.detectors.lmt.detector import LmtDetector

            return LmtDetector(settings, choose_device(device, detector_test(settings)))
        case UsvsegSettings():
            from usvnet.detectors.usvseg.detector import UsvsegDetector

            return UsvsegDetector(settings, choose_device(device, detector_test(settings)))
        case NetSettings():
            from usvnet.detectors.net.detector import net_detector

            return net_detector(with_checkpoint_defaults(settings), _weights(settings.checkpoint), device)


def detectors_for(settings: Settings, device_name: str) -> DetectorSource:
    if isinstance(settings, ImportSettings):
        explain_compiling()
        return _marked_detectors(settings, device_name)
    detector = detector_for(settings, device_name)
    return lambda _job, _recording: detector
