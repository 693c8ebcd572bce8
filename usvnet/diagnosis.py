"""What `usvnet doctor` reports: versions, and whether each device gives the right answer, and how fast."""

import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata

import numpy as np
import torch

from usvnet.audio import recording_in_memory
from usvnet.audio.torchaudio_import import import_torchaudio
from usvnet.detectors import devices, known_calls
from usvnet.errors import UsageError
from usvnet.localisation.known_place import LOCALISATION_TEST
from usvnet.noise_filter.checkpoint import load_sorter
from usvnet.noise_filter.inspection import sorter_test
from usvnet.pipeline.in_memory import analyse_in_memory
from usvnet.pipeline.jobs import detector_for, detector_test
from usvnet.pipeline.threads import default_jobs
from usvnet.repertoire.embedding import encoder_test
from usvnet.settings import DetectionSettings, detection_settings
from usvnet.version import __version__

_LIBRARIES = ("torch", "torchaudio", "lightning", "onnxruntime", "numpy", "numba", "scipy", "pandas", "soundfile")
_METHODS = ("net", "lmt", "usvseg")
_N_TIMED_CALLS = 32
# Every method finds the known calls well within these.
_EDGE_TOLERANCE_S, _PITCH_TOLERANCE_HZ = 0.005, 1000


@dataclass(frozen=True)
class DeviceResult:
    """The test of one kind of work on one device. `fault` is empty if it passed; only detection is timed."""

    device: str
    work: str
    fault: str
    times_real_time: float | None = None


def versions() -> dict[str, str]:
    found = {"usvnet": __version__, "Python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    # Only torch itself says which CUDA it was built for.
    return found | {"torch": torch.__version__}


def _gpu_model(device: torch.device) -> str:
    if device.type != "cuda":
        return "GPU"
    try:
        card = torch.cuda.get_device_properties(device)
    except RuntimeError:
        return "a GPU that does not answer"
    return f"{card.name}, {card.total_memory / 2**30:.0f} GiB, compute capability {card.major}.{card.minor}"


def device_descriptions() -> dict[str, str]:
    gpus = {name: _gpu_model(device) for name, device in devices.distinct_gpus().items()}
    return {"cpu": f"{platform.machine()}, {default_jobs()} core(s)"} | gpus


def installation_notes() -> list[str]:
    notes = []
    if devices.has_gpu_driver() and not devices.find_gpus():
        notes.append("A GPU driver is installed, but this torch sees no GPU. pytorch.org lists the builds for each.")
    try:
        import_torchaudio()
    except UsageError as error:
        notes.append(str(error))
    return notes


def _timed_detection(settings: DetectionSettings, name: str) -> tuple[str, float | None]:
    """The calls are checked against the truth, so this tests a CPU too."""
    detector, starts_s = detector_for(settings, name), known_calls.known_starts_s(_N_TIMED_CALLS)
    # The first pass loads and compiles.
    for n_calls in (_N_TIMED_CALLS // 4, _N_TIMED_CALLS):
        recording = recording_in_memory(known_calls.known_samples(n_calls), known_calls.RATE_HZ)
        began = time.perf_counter()
        calls = analyse_in_memory(recording, detector, settings)[0].calls
        seconds = time.perf_counter() - began
    if len(calls["start_s"]) != len(starts_s):
        return f"finds {len(calls['start_s'])} calls where there are {len(starts_s)}", None
    edge_errors_s = [calls["start_s"] - starts_s, calls["end_s"] - starts_s - known_calls.DURATION_S]
    pitch_errors_hz = calls["mean_freq_hz"] - (known_calls.START_HZ + known_calls.END_HZ) / 2
    if not (np.abs(edge_errors_s).max() <= _EDGE_TOLERANCE_S and np.abs(pitch_errors_hz).max() <= _PITCH_TOLERANCE_HZ):
        return "gives calls the wrong times or frequencies", None
    return "", recording.duration_s / seconds


def _detection_trial(method: str, name: str, device: torch.device) -> DeviceResult:
    settings = detection_settings(method=method)
    test = detector_test(settings)
    try:
        fault = devices.device_fault(device, test)
        if fault:
            return DeviceResult(name, test.work, fault)
        return DeviceResult(name, test.work, *_timed_detection(settings, name))
    except Exception as error:
        return DeviceResult(name, test.work, f"fails ({devices.brief_cause(error)})")


def trials() -> Iterator[DeviceResult]:
    """Each detector on each device; and on a GPU the other steps too, against the CPU."""
    gpus = devices.distinct_gpus()
    for name, device in ({"cpu": torch.device("cpu")} | gpus).items():
        yield from (_detection_trial(method, name, device) for method in _METHODS)
        if name in gpus:
            sorter = sorter_test(load_sorter(None).detector)
            for test in (encoder_test(None), LOCALISATION_TEST, sorter, devices.TRAINING_TEST):
                yield DeviceResult(name, test.work, devices.device_fault(device, test))
