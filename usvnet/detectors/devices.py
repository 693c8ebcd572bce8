"""Choosing a device, testing it before use, and sharing it between threads. torch is imported only when needed.

Each detection method, embedding, locating and sorting has its test, which every Dask worker runs too; training compares
a small network's gradients. Answers may differ by 0.2% of their largest value, by 1% in locating and training, and by
5% in half precision. `auto` tries the other cards before the CPU.

Only the thread whose turn it is sends its batch, and no host memory is pinned, so neither that nor the GPU's memory
grows with the threads. Batches are halved if the GPU's memory runs out. The tests use a stand-in that computes on the
CPU but keeps its tensors apart as a GPU does, and torch's `meta` device, which tests placement but computes nothing.
"""

import logging
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from usvnet.errors import UsageError

if TYPE_CHECKING:
    import torch

log = logging.getLogger("usvnet")

# What the user named (`auto`, `cpu`, `cuda`, `cuda:N` or `mps`), or the device that a tensor was found on.
DeviceRequest: TypeAlias = "str | torch.device"

_ACCELERATOR_TURN = threading.Lock()
_TESTING = threading.Lock()
# Of NVIDIA, of Jetson boards, of Windows' Linux and of AMD.
_GPU_DRIVERS = ("/dev/nvidiactl", "/proc/driver/nvidia", "/dev/nvmap", "/dev/dxg", "/dev/kfd")
_LONGEST_CAUSE = 160


@dataclass(frozen=True)
class DeviceTest:
    """A little of some real work, on which a device must agree with the CPU.

    Attributes:
        work: What is tested, for messages: "the lmt method".
        compute: Does the work on a device, given `arguments` after it. Its results must not jump with rounding.
        tolerance: The difference allowed, as a share of the largest value in each of the CPU's results.
    """

    work: str
    compute: Callable[..., Sequence[NDArray[Any]]]
    arguments: tuple[Hashable, ...] = ()
    tolerance: float = 0.002


def _multiply(device: "torch.device") -> list[NDArray[Any]]:
    import torch

    values = torch.linspace(0, 40, 1024).sin().reshape(32, 32)
    with using(device):
        values = values.to(device)
        return [(values @ values).cpu().numpy()]


def _gradients(device: "torch.device") -> list[NDArray[Any]]:
    import torch
    from torch.nn import functional

    images = torch.linspace(0, 4000, 4096).sin().reshape(4, 4, 16, 16).to(device)
    kernels = torch.linspace(0, 100, 288).cos().reshape(8, 4, 3, 3).to(device).requires_grad_()
    with torch.enable_grad():
        maps = functional.batch_norm(functional.conv2d(images, kernels), None, None, training=True)
        (gradient,) = torch.autograd.grad(functional.softplus(maps + images[:, :1, 2:, 2:]).mean(), kernels)
    return [gradient.cpu().numpy()]


ARITHMETIC_TEST = DeviceTest("simple arithmetic", _multiply)
# Training may round to three digits.
TRAINING_TEST = DeviceTest("training", _gradients, tolerance=0.01)


def brief_cause(error: Exception) -> str:
    """CUDA's errors go on for several lines of advice to programmers."""
    return next(iter(str(error).strip().splitlines()), type(error).__name__)[:_LONGEST_CAUSE].rstrip(".")


def _disagreement(device: "torch.device", test: DeviceTest) -> str:
    import torch

    expected = test.compute(torch.device("cpu"), *test.arguments)
    try:
        with warnings.catch_warnings():
            # torch has a paragraph to say about a card that it has no kernels for.
            warnings.simplefilter("ignore")
            answers = test.compute(device, *test.arguments)
    except Exception as error:
        return f"fails at {test.work} ({brief_cause(error)})"
    for answer, right in zip(answers, expected, strict=True):
        allowed = test.tolerance * np.abs(right).max(initial=0)
        if answer.shape != right.shape or not (np.abs(answer - right) <= allowed).all():
            return f"gives wrong answers in {test.work}"
    return ""


_known_disagreement = lru_cache(maxsize=256)(_disagreement)


def device_fault(device: "torch.device", test: DeviceTest) -> str:
    """What is wrong with a device, to follow its name in a sentence; or nothing. Each test is run once."""
    if device.type == "cpu":
        return ""
    with _TESTING:
        return _known_disagreement(device, ARITHMETIC_TEST) or _known_disagreement(device, test)


def has_gpu_driver() -> bool:
    """Known on Linux only."""
    return any(Path(driver).exists() for driver in _GPU_DRIVERS)


def is_surely_cpu(request: DeviceRequest) -> bool:
    """Whether `choose_device` would give the CPU, as far as can be told without torch."""
    return str(request) == "cpu" or (request == "auto" and sys.platform == "linux" and not has_gpu_driver())


def find_gpus() -> "dict[str, torch.device]":
    """Those that torch counts, whether they work or not."""
    import torch

    if torch.cuda.is_available():
        names = ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    else:
        names = ["mps"] if torch.backends.mps.is_available() else []
    return {name: torch.device(name) for name in names}


def distinct_gpus() -> "dict[str, torch.device]":
    """With torch's current card first. Plain `cuda` is only another name for that one."""
    import torch

    gpus = find_gpus()
    if gpus.pop("cuda", None) is None:
        return gpus
    current = f"cuda:{torch.cuda.current_device()}" if torch.cuda.is_initialized() else "cuda:0"
    return {current: gpus[current]} | gpus


def device_and_notice(request: DeviceRequest, test: DeviceTest) -> "tuple[torch.device, str]":
    """`choose_device`, with the line for the user returned and not logged."""
    import torch

    if is_surely_cpu(request):
        return torch.device("cpu"), ""
    if isinstance(request, str) and request != "auto":
        # torch calls the device of an Apple tensor mps:0.
        request = "mps" if request == "mps:0" else request
        if request not in (gpus := find_gpus()):
            choices = ", ".join(["auto", *gpus, "cpu"])
            raise UsageError(f"There is no device {request!r} on this machine. Choose from {choices}.")
        if fault := device_fault(gpus[request], test):
            raise unusable(request, fault, "device")
        return gpus[request], ""
    faults = []
    candidates = distinct_gpus() if isinstance(request, str) else {str(request): request}
    for name, device in (candidates | {"the CPU": torch.device("cpu")}).items():
        if not (fault := device_fault(device, test)):
            break
        faults.append(f"{name} {fault}")
    return device, fallback_notice(" and ".join(faults), name) if faults else ""


def fallback_notice(faults: str, replacement: str) -> str:
    return f"Using {replacement}, because {faults}. `usvnet doctor` tests every device."


def unusable(name: str, fault: str, option: str) -> UsageError:
    return UsageError(
        f"The device {name} {fault}. Use --{option} cpu, or install a torch that supports it (see pytorch.org). "
        "`usvnet doctor` tests every device."
    )


@cache
def _warn_once(notice: str) -> None:
    log.warning(notice)


def choose_device(request: DeviceRequest, test: DeviceTest = ARITHMETIC_TEST) -> "torch.device":
    """The first device asked for that passes the test. Unless one was named, the CPU steps in, with a warning.

    Raises:
        UsageError: The device that was named is missing, or does not pass.
    """
    device, notice = device_and_notice(request, test)
    if notice:
        _warn_once(notice)
    return device


@contextmanager
def using(device: "torch.device") -> Iterator[None]:
    """Inference on a device. Threads take turns on a GPU, so keep reading and NumPy work outside.

    Send the inputs inside, and do not pin them: the GPU then holds one batch however many threads wait, and torch,
    which never gives pinned memory back, takes none.
    """
    import torch

    with torch.inference_mode(), ExitStack() as stack:
        if torch.amp.is_autocast_available(device.type):
            # A notebook's own mixed precision must not change the calls.
            stack.enter_context(torch.autocast(device.type, enabled=False))
        if device.type != "cpu":
            stack.enter_context(_ACCELERATOR_TURN)
            # TF32 keeps three digits, enough to move pixels across a threshold.
            stack.enter_context(torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False))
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
