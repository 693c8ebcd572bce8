"""Finding calls in samples that are already in memory."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from usvnet._util.files import AnyPath, as_path
from usvnet.api.keywords import MeasureCutoffs, given, takes_settings
from usvnet.audio import recording_in_memory
from usvnet.detectors.devices import DeviceRequest
from usvnet.pipeline.in_memory import analyse_in_memory
from usvnet.pipeline.jobs import detector_for
from usvnet.pipeline.threads import default_jobs
from usvnet.pipeline.update import Options
from usvnet.settings import DETECTION_METHODS, LmtMode, Method, Preset, detection_settings
from usvnet.store.folder import BURSTS, CALLS, CONTOURS, MASKS
from usvnet.store.tables import tables_in_memory

if TYPE_CHECKING:
    import torch

log = logging.getLogger("usvnet")


@dataclass(frozen=True, eq=False)
class FoundCalls:
    """What `find_calls` found. The tables have the columns of a run's, and their ids hold only among themselves.

    Attributes:
        calls: One row per call, with its traits. Times are seconds from the first sample.
        bursts: One row per burst of calls.
        contours: One row per point of a call's fundamental.
        masks: One row per run of adjacent spectrogram bins that belong to a call in one frame.
        warnings: What a run would say of this recording, such as that it is clipped.

    Example:
        >>> import soundfile
        >>> found = usvnet.find_calls(*soundfile.read("mouse.wav"))
        >>> set(found.contours.call_id) == set(found.calls.call_id)
        True
    """

    calls: pd.DataFrame
    bursts: pd.DataFrame
    contours: pd.DataFrame
    masks: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<FoundCalls: {len(self.calls):,} call(s) in {len(self.bursts):,} burst(s)>"


@takes_settings
def find_calls(
    samples: "ArrayLike | torch.Tensor",
    sample_rate_hz: float,
    *,
    method: Method | None = None,
    preset: Preset | None = None,
    channel: int | None = None,
    time_expansion: float | None = None,
    threshold: float | None = None,
    merge_gap_ms: float | None = None,
    min_freq_hz: float | None = None,
    max_freq_hz: float | None = None,
    min_duration_ms: float | None = None,
    max_duration_ms: float | None = None,
    checkpoint: AnyPath | None = None,
    exact: bool | None = None,
    mode: LmtMode | None = None,
    gain_db: float | None = None,
    cancel_tones: bool | None = None,
    measure: MeasureCutoffs | None = None,
    config: AnyPath | None = None,
    device: "str | torch.device" = Options.device,
    jobs: int | None = None,
) -> FoundCalls:
    """Find and measure the calls in an array or a tensor, as `detect` would in a file. No result is written.

    The samples are never changed, nor copied whole. A setting that is left out has the preset's value.

    Args:
        samples: One recording: `[samples]`, `[channels, samples]` or `[samples, channels]`. Floats have full scale 1,
            and integers the range of their type. Channels are microphones on one cage, not a batch of recordings.
            Integers can be int8, int16, int32 or uint8. 24-bit values must fill the top of an int32, as soundfile and
            SciPy leave them. Floats past 100 are refused, as they are probably unscaled integers.
        sample_rate_hz: Samples per second: 96,000 or more, after any `time_expansion`.
        method: `net` (the default), `lmt` or `usvseg`.
        preset: `mouse` (the default), `pup` or `rat`.
        channel: Use only this channel, counted from 1.
        time_expansion: How many times the recording was slowed down.
        threshold: For `net`, the score that a call needs, 0 to 1. For `usvseg`, deviations of the noise.
        merge_gap_ms: Sounds this close together, or closer, are one call.
        min_freq_hz, max_freq_hz: For `net`, most of a call's contour must lie between them. For `usvseg`, the band.
        min_duration_ms, max_duration_ms: Shorter and longer sounds are dropped. Not for `lmt`.
        checkpoint: For `net`, weights from `usvnet train detector`.
        exact: For `net`, look at quiet stretches too, and use no half precision on a GPU.
        mode: For `lmt`, `adult` or `pup`.
        gain_db: For `lmt`, amplify first, as its thresholds are absolute levels.
        cancel_tones: For `lmt`, erase frequencies that sound most of the time.
        measure: Cut-offs of the traits and bursts, such as `{"burst_gap_ms": 500}`.
        config: A YAML file of settings, which keywords override.
        device: `cpu`, `cuda`, `cuda:N` or `mps`. `auto` is a tensor's own device, and for an array a GPU if one works.
        jobs: Threads to work with; by default one per core.

    Returns:
        The tables `calls`, `bursts`, `contours` and `masks`, and any `warnings`, which are also logged.

    Raises:
        UsageError: A setting, the device, or the samples' shape or type is wrong.
        InputError: The samples are empty, too few, not finite, or hold no ultrasound.

    Example:
        >>> import numpy as np
        >>> time_s = np.arange(250_000) / 250_000
        >>> whistle = 0.05 * np.sin(2 * np.pi * (50_000 * time_s + 20_000 * time_s**2)) * (abs(time_s - 0.52) < 0.02)
        >>> hiss = np.random.default_rng(0).normal(0, 0.002, len(time_s))
        >>> usvnet.find_calls(whistle + hiss, 250_000).calls.start_s.round(2).tolist()
        [0.5]
    """
    settings = detection_settings(as_path(config), **given(locals(), *DETECTION_METHODS.values()))
    threads = Options(jobs=jobs).jobs or default_jobs()
    recording = recording_in_memory(samples, sample_rate_hz, settings.time_expansion)
    request: DeviceRequest = str(device)
    if request == "auto" and hasattr(samples, "is_cpu"):
        request = recording.on_device.samples.device if recording.on_device else "cpu"
    found, warnings = analyse_in_memory(recording, detector_for(settings, request), settings, threads)
    for warning in warnings:
        log.warning(warning)
    tables = tables_in_memory(found, recording.path.name, settings.measure)
    calls, bursts, contours, masks = (tables[name].to_pandas() for name in (CALLS, BURSTS, CONTOURS, MASKS))
    return FoundCalls(calls, bursts, contours, masks, tuple(warnings))
