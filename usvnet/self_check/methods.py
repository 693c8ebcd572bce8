"""The run's own method, restored from what the run recorded, and a second one to set beside it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from usvnet._util.arrays import Floats
from usvnet._util.weights import DETECTOR
from usvnet.audio import fingerprint, recording_in_memory
from usvnet.detectors.lmt import method as lmt
from usvnet.errors import UsageError
from usvnet.pipeline.analysis import steps_of
from usvnet.pipeline.in_memory import analyse_in_memory
from usvnet.pipeline.jobs import detector_for
from usvnet.self_check.excerpts import CallFinder, TracedCall, traces_of
from usvnet.self_check.planting import CallLimits
from usvnet.settings import (
    DetectionSettings,
    ImportSettings,
    LmtSettings,
    NetSettings,
    Preset,
    Settings,
    UsvsegSettings,
    detection_settings,
)
from usvnet.store.run_store import RunStore

_SHARED_SETTINGS = ("preset", "min_freq_hz", "max_freq_hz", "min_duration_ms", "max_duration_ms", "merge_gap_ms")


def _finder(settings: DetectionSettings, device: str) -> CallFinder:
    """Like a run, it refuses audio that holds no ultrasound."""
    settings = settings.model_copy(update={"channel": None})
    detector = detector_for(settings, device)

    def find(samples: Floats, sample_rate_hz: int) -> list[TracedCall]:
        return traces_of(analyse_in_memory(recording_in_memory(samples, sample_rate_hz), detector, settings)[0])

    return find


def _quick_finder(settings: DetectionSettings, device: str) -> CallFinder:
    """The same calls as `_finder`, without measuring them or inspecting the audio."""
    detector = detector_for(settings, device)

    def find(samples: Floats, sample_rate_hz: int) -> list[TracedCall]:
        stitcher, steps = detector.stitcher(), steps_of(recording_in_memory(samples, sample_rate_hz), detector, None)
        return [call for (tile,) in steps for call in traces_of(stitcher.push(tile, detector.scan([tile])[0]))]

    return find


def _with_its_weights(settings: NetSettings, run: RunStore, moved: Path | None) -> NetSettings:
    path = moved or settings.checkpoint or DETECTOR.path(None)
    if not path.is_file() or fingerprint(path) != run.manifest["checkpoint_sha256"]:
        cause = "holds other weights than those" if path.is_file() else "is missing, and with it the weights"
        raise UsageError(
            f"{path}: {cause} that {run.path} was detected with. Give those with --checkpoint, or detect again."
        )
    return settings.model_copy(update={"checkpoint": path})


def _limits(settings: DetectionSettings) -> CallLimits:
    if isinstance(settings, LmtSettings):
        mode = lmt.MODES[settings.mode]
        return CallLimits(mode.first * lmt.BIN_HZ, mode.stop * lmt.BIN_HZ, 0.003, np.inf, settings.merge_gap_ms / 1000)
    times_ms = settings.min_duration_ms, settings.max_duration_ms, settings.merge_gap_ms
    return CallLimits(settings.min_freq_hz, settings.max_freq_hz, *(ms / 1000 for ms in times_ms))


def _second_settings(own: Settings) -> DetectionSettings:
    """Within the run's limits, so that what the run leaves out on purpose is not called a miss."""
    method = "net" if isinstance(own, UsvsegSettings) else "usvseg"
    # An import has no limits, and the `lmt` method few.
    values = detection_settings(preset=own.preset).model_dump() | own.model_dump()
    return detection_settings(method=method, **{name: values[name] for name in _SHARED_SETTINGS})


@dataclass(frozen=True)
class CheckMethods:
    """`own` is None for an imported run, whose calls no detector here found."""

    preset: Preset
    channel: int | None
    limits: CallLimits
    own: CallFinder | None
    second: CallFinder
    second_name: str

    @classmethod
    def of(cls, run: RunStore, checkpoint: Path | None, device: str) -> Self:
        settings: Settings = TypeAdapter(Settings).validate_python(run.settings)
        if isinstance(settings, NetSettings):
            settings = _with_its_weights(settings, run, checkpoint)
        elif checkpoint:
            raise UsageError(f"{run.path}: was made by `{settings.method}`, not the network. Leave --checkpoint out.")
        second = _second_settings(settings)
        if isinstance(settings, ImportSettings):
            own, limits = None, _limits(second)
        else:
            own, limits = _quick_finder(settings, device), _limits(settings)
        return cls(settings.preset, settings.channel, limits, own, _finder(second, device), second.method)
