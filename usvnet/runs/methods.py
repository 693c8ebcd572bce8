"""From settings to the detector that each recording gets."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from usvnet.audio import Recording
from usvnet.detectors.base import Detector
from usvnet.detectors.devices import choose_device, is_surely_cpu
from usvnet.settings import ImportSettings, LmtSettings, NetSettings, Settings, UsvsegSettings
from usvnet.weights import DETECTOR

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True)
class Job:
    """One recording: its name in the run, its file, and for an import the file that marks its calls."""

    name: str
    path: Path
    labels: Path | None = None
    # Its channels are known to be microphones on one arena.
    is_array: bool = False


DetectorSource = Callable[[Job, Recording], Detector]


def with_checkpoint_defaults(settings: Settings) -> Settings:
    """The settings as a run records them: with the threshold spelled out, and a path that holds on a cluster."""
    if not isinstance(settings, NetSettings):
        return settings
    from usvnet.detectors.net.cpu.weights import plain_weights

    threshold = settings.threshold or plain_weights(DETECTOR.path(settings.checkpoint)).threshold
    checkpoint = settings.checkpoint and settings.checkpoint.absolute()
    return settings.model_copy(update={"threshold": threshold, "checkpoint": checkpoint})


def _marked_detectors(settings: ImportSettings, device: "torch.device") -> DetectorSource:
    from usvnet.detectors.net.checkpoint import load_checkpoint
    from usvnet.detectors.net.marked import MarkedDetector
    from usvnet.formats.annotations import read_annotations

    network = load_checkpoint(DETECTOR.path(settings.checkpoint)).network.for_inference(device)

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
        return MarkedDetector(columns, [*rejected, *marks.warnings], network, device)

    return detector


def _without_torch(settings: Settings, device_name: str) -> Detector | None:
    """The default method on a CPU, where importing torch would take longer than analysing several minutes of audio."""
    if not (isinstance(settings, NetSettings) and is_surely_cpu(device_name)):
        return None
    from usvnet.detectors.net.cpu.weights import plain_weights
    from usvnet.detectors.net.detector import cpu_detector

    return cpu_detector(settings, plain_weights(DETECTOR.path(settings.checkpoint)))


def detectors_for(settings: Settings, device_name: str) -> DetectorSource:
    from usvnet.kernels import explain_compiling

    explain_compiling()
    if quick := _without_torch(settings, device_name):
        return lambda _job, _recording: quick
    device = choose_device(device_name)
    detector: Detector
    match settings:
        case ImportSettings():
            return _marked_detectors(settings, device)
        case LmtSettings():
            from usvnet.detectors.lmt.detector import LmtDetector

            detector = LmtDetector(settings, device)
        case UsvsegSettings():
            from usvnet.detectors.usvseg.detector import UsvsegDetector

            detector = UsvsegDetector(settings, device)
        case NetSettings():
            from usvnet.detectors.net.checkpoint import load_checkpoint
            from usvnet.detectors.net.detector import net_detector

            detector = net_detector(settings, load_checkpoint(DETECTOR.path(settings.checkpoint)), device)
    return lambda _job, _recording: detector
