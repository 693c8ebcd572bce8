"""Running the network: from its exported graph on a CPU, and in torch on any other device."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from usvnet._util.arrays import Floats, Indices
from usvnet.detectors.devices import DeviceRequest, DeviceTest, choose_device, is_surely_cpu, using
from usvnet.detectors.known_calls import RATE_HZ, known_samples
from usvnet.detectors.net.frontend import whitened
from usvnet.detectors.net.graphs import Session, Weights
from usvnet.detectors.net.layout import N_ROWS, STRIDE_FRAMES
from usvnet.detectors.net.spectrogram import power_spectrogram

if TYPE_CHECKING:
    import torch

    from usvnet.detectors.net.layers import Network

# Half precision alone moves the shipped network's probabilities by 0.003.
_HALF_PRECISION_TOLERANCE = 0.05

NetworkOutput = tuple[NDArray[np.int64], Floats, Floats]


class Timeline(NamedTuple):
    """Where the input's steps lie in time, for the network's context.

    Attributes:
        sources: For each step in time, the step of the input that is there or stands in for it.
        places: For each step of the input, its step in time.
    """

    sources: Indices
    places: Indices

    @classmethod
    def unbroken(cls, n_steps: int) -> Self:
        return cls(*np.tile(np.arange(n_steps, dtype=np.int64), (2, 1)))


class Runtime(Protocol):
    """Runs the detector's network on one device."""

    # Whether several tiles at once are faster than one after the other.
    likes_batches: bool

    def __call__(self, features: Floats, profiles: Floats, levels: Floats) -> NetworkOutput:
        """`Network.forward`, on arrays. Several threads may call it at once."""


class TorchRuntime:
    def __init__(self, network: "Network", device: "torch.device", half: bool = False) -> None:
        self._network, self._device, self._half = network.for_inference(device), device, half
        self.likes_batches = device.type != "cpu"

    def __call__(
        self, features: Floats, profiles: Floats, levels: Floats, timeline: Timeline | None = None
    ) -> NetworkOutput:
        import torch

        with using(self._device), torch.autocast(self._device.type, torch.float16) if self._half else nullcontext():
            inputs = (
                torch.from_numpy(values).to(self._device) for values in (features, profiles, levels, *(timeline or ()))
            )
            cells, maps, pixels = self._network(*inputs)
            return cells.cpu().numpy(), maps.float().cpu().numpy(), pixels.float().cpu().numpy()


def known_answer(device: "torch.device", network: "Network", half: bool = False) -> list[NDArray[Any]]:
    """For a `DeviceTest`: the probabilities in every cell of a batch of two known calls."""
    seen = [whitened(power_spectrogram(known_samples(1, seed=seed), RATE_HZ)) for seed in (0, 1)]
    n_steps = len(seen[0].features) // STRIDE_FRAMES
    features = np.stack([own.features[: n_steps * STRIDE_FRAMES] for own in seen])
    profiles, levels = np.stack([own.profiles for own in seen]), np.full((len(seen), n_steps), -np.inf, np.float32)
    _, maps, pixels = TorchRuntime(network, device, half)(features, profiles, levels)
    return [expit(maps), expit(pixels)]


def _known_answer_of(device: "torch.device", checkpoint: Path, exact: bool) -> list[NDArray[Any]]:
    from usvnet.detectors.net.checkpoint import load_checkpoint

    return known_answer(device, load_checkpoint(checkpoint).network, _uses_half(device, exact))


def _uses_half(device: "torch.device", exact: bool) -> bool:
    return device.type == "cuda" and not exact


def net_test(checkpoint: Path, exact: bool) -> DeviceTest:
    test = DeviceTest("the net method", _known_answer_of, (checkpoint, exact))
    return test if exact else replace(test, tolerance=_HALF_PRECISION_TOLERANCE)


class GraphRuntime:
    """Runs the exported graph in ONNX Runtime."""

    likes_batches = False

    def __init__(self, graph: bytes) -> None:
        self._session = Session(graph)

    def __call__(
        self, features: Floats, profiles: Floats, levels: Floats, timeline: Timeline | None = None
    ) -> NetworkOutput:
        levels = levels if levels.ndim == 3 else levels[..., None].repeat(N_ROWS, axis=2)
        timeline = timeline or Timeline.unbroken(levels.shape[1])
        cells, maps, pixels = self._session(features, profiles, levels, *timeline)
        return cells, maps, pixels


def runtime_for(weights: Weights, request: DeviceRequest, exact: bool = True) -> GraphRuntime | TorchRuntime:
    device = None if is_surely_cpu(request) else choose_device(request, net_test(weights.path, exact))
    if weights.graph and (device is None or device.type == "cpu"):
        return GraphRuntime(weights.graph)
    from usvnet.detectors.net.checkpoint import load_checkpoint

    device = device or choose_device("cpu")
    return TorchRuntime(load_checkpoint(weights.path).network, device, _uses_half(device, exact))
