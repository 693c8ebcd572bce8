"""Choosing where tensors live, and sharing it between threads. torch is imported only when it is needed."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from usvnet.errors import UsageError

if TYPE_CHECKING:
    import torch
    from torch import Tensor

_ACCELERATOR_TURN = threading.Lock()
# Of NVIDIA, of Jetson boards, of Windows' Linux and of AMD.
_GPU_DRIVERS = ("/dev/nvidiactl", "/proc/driver/nvidia", "/dev/nvmap", "/dev/dxg", "/dev/kfd")


def is_surely_cpu(name: str) -> bool:
    """Whether `choose_device` would give the CPU, as far as can be told without torch."""
    has_no_gpu = sys.platform == "linux" and not any(Path(driver).exists() for driver in _GPU_DRIVERS)
    return name == "cpu" or (name == "auto" and has_no_gpu)


def choose_device(name: str) -> "torch.device":
    """Resolve `auto`, `cpu`, `cuda`, `cuda:N` or `mps`."""
    import torch

    if name == "cpu":
        return torch.device(name)
    available = ["cuda"] if torch.cuda.is_available() else ["mps"] if torch.backends.mps.is_available() else []
    if "cuda" in available:
        available += [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    available.append("cpu")
    if name != "auto" and name not in available:
        raise UsageError(f"There is no device {name!r} on this machine. Choose from auto, {', '.join(available)}.")
    return torch.device(available[0] if name == "auto" else name)


def sent(values: "Tensor", device: "torch.device") -> "Tensor":
    """On the device, without waiting for the work that it has queued."""
    return values.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else values.to(device)


@contextmanager
def using(device: "torch.device") -> Iterator[None]:
    """Inference on a device. Threads take turns on a GPU, so that the others read files meanwhile."""
    import torch

    with torch.inference_mode():
        if device.type == "cpu":
            yield
            return
        # TF32 keeps three digits, enough to move pixels across a threshold.
        with _ACCELERATOR_TURN, torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False):
            yield


@contextmanager
def one_thread_per_operation() -> Iterator[None]:
    """Whole tiles side by side use the cores better than torch's own threads, and round the same for any number."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
