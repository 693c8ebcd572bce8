"""A copy of the network whose three large convolutions count in 8-bit integers, over twice as fast on x86."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor, nn

from usvnet.detectors.net.frontend import N_BINS, N_PROFILES
from usvnet.detectors.net.network import DetectorNetwork, planes, rows
from usvnet.detectors.net.peaks import Floats

_LARGEST_ACTIVATION = 255
# Seven bits, so that no pair of products overflows the 16 bits that AVX2 adds them in.
_LARGEST_WEIGHT = 63
# The network's input for a sound 60 dB over the noise. Louder ones are clipped.
_LOUDEST_FEATURE = 13.8
_LARGEST_ERROR = 0.1


@njit(cache=True, nogil=True, fastmath=True)
def _add_and_round(values: Floats, bias: Floats, rounded: NDArray[np.uint8]) -> None:
    for row in range(len(values)):
        source, target = values[row], rounded[row]
        for k in range(len(bias)):
            value = min(max(source[k] + bias[k] + np.float32(0.5), np.float32(0)), np.float32(_LARGEST_ACTIVATION))
            target[k] = np.int32(value)


@njit(cache=True, nogil=True)
def _place(source: NDArray[Any], index: NDArray[np.int64], target: Floats, offset: int) -> None:
    """Copy the chosen rows of `source` into the channels of `target` from `offset` on, four at a time."""
    n_groups, width, stride = source.shape[1], np.uint64(source.shape[2]), np.uint64(target.shape[2])
    for row in range(len(index)):
        read, written = source[index[row]].ravel(), target[row].ravel()[offset:]
        for channel in range(np.uint64(0), width, np.uint64(4)):
            for group in range(np.uint64(n_groups)):
                at, to = group * width + channel, group * stride + channel
                one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
                a, b, c, d = read[at], read[at + one], read[at + two], read[at + three]
                written[to], written[to + one], written[to + two], written[to + three] = a, b, c, d


@njit(cache=True, nogil=True, fastmath=True)
def _maxima(values: NDArray[Any], maxima: NDArray[Any]) -> None:
    """Over the second axis, by folding each row in half, as long loops vectorise and short ones do not."""
    width, spare = values.shape[2], np.empty(values[0].size, values.dtype)
    for row in range(len(values)):
        source, count = values[row].ravel(), values.shape[1]
        while count > 1:
            upper, count = source[count // 2 * width :], (count + 1) // 2
            for k in range(count * width):
                spare[k] = max(source[k], upper[k])
            source = spare
        for k in range(width):
            maxima[row, k] = source[k]


class _IntegerLayer:
    """A convolution and ReLU whose input and output count in units that differ by channel."""

    def __init__(self, conv: nn.Conv2d, input_units: Tensor, output_units: Tensor, output: torch.dtype | None) -> None:
        assert conv.bias is not None
        weight = conv.weight * input_units[:, None, None] / output_units[:, None, None, None]
        scales = weight.abs().amax(dim=(1, 2, 3)).clamp(min=1e-12) / _LARGEST_WEIGHT
        whole = (weight / scales[:, None, None, None]).round().to(torch.int8).contiguous()
        geometry = (conv.stride, conv.padding, conv.dilation, 1)
        packed = torch.ops.onednn.qconv_prepack(whole, scales, 1.0, 0, *geometry, None)
        weights = (packed, scales, torch.zeros(len(scales), dtype=torch.int64), conv.bias / output_units)
        self._arguments: tuple[Any, ...] = (1.0, 0, *weights, *geometry, 1.0, 0, output, "relu", [], "")

    def __call__(self, values: Tensor) -> Tensor:
        return torch.ops.onednn.qconv2d_pointwise(values, *self._arguments)


def _test_picture() -> tuple[Tensor, Tensor]:
    """Noise, a click, and whistles from flat to steep, with and without echo, as loud as the integers must reach."""
    frame, frequency = torch.arange(256.0)[:, None], torch.arange(float(N_BINS))
    loudest = np.exp(_LOUDEST_FEATURE)
    power = torch.empty(len(frame), N_BINS).exponential_(generator=torch.Generator().manual_seed(0))
    whistle = N_BINS / 2 + N_BINS / 3 * torch.sin((frame / 60) ** 2)
    power += loudest * torch.exp(-((frequency - whistle) ** 2) / (1 + frame / 64)) * (frame % 64 > 8)
    power[4] += loudest / 100
    return power.log1p()[None], torch.zeros(1, N_PROFILES, N_BINS)


class IntegerNetwork(DetectorNetwork):
    """For one tile at a time. Its activations count in units of their own, which the later layers allow for."""

    def __init__(self, network: DetectorNetwork, largest: list[Tensor]) -> None:
        nn.Module.__init__(self)
        vars(self).update(vars(deepcopy(network)))
        fine, middle, coarse = (values.clamp(min=1e-3) / _LARGEST_ACTIVATION for values in largest)
        self._layers = (
            _IntegerLayer(self.to_middle.conv, fine, middle, None),
            _IntegerLayer(self.to_coarse.conv, middle, coarse, None),
            _IntegerLayer(self.refine.conv, coarse, coarse, torch.float32),
        )
        self._fine_units = fine
        self.stem.weight /= fine[:, None, None, None]
        self.strongest_to_context.weight *= coarse
        self.rows_to_context.weight.unflatten(1, (-1, len(coarse))).mul_(coarse)
        self.frame_layer.conv.weight[:, : len(middle)] *= middle[:, None, None]
        self.pixel_mix.weight[:, : len(middle) + len(coarse)] *= torch.cat([middle, coarse])
        self.pixel_layer.weight[:, len(middle) :][:, : len(fine)] *= fine

    def stages(self, features: Tensor, profiles: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        stem, bias = rows(self.stem(planes(features[..., None]))), self.stem_bias(profiles) / self._fine_units
        fine = torch.empty(stem.shape, dtype=torch.uint8)
        _add_and_round(stem[0].flatten(1).numpy(), bias.flatten().numpy(), fine[0].flatten(1).numpy())
        to_middle, to_coarse, refine = self._layers
        middle = to_middle(planes(fine))
        coarse = to_coarse(middle)
        return planes(fine), middle, refine(coarse).add_(coarse)

    def strongest(self, values: Tensor) -> Tensor:
        maxima = torch.empty(values.shape[2], values.shape[1], dtype=values.dtype)
        _maxima(rows(values)[0].numpy(), maxima.numpy())
        return maxima.float()[None]

    def joined(self, *parts: tuple[Tensor, Tensor | None]) -> Tensor:
        indices = [np.arange(len(values)) if index is None else index.numpy() for values, index in parts]
        *offsets, width = np.cumsum([0, *(values.shape[2] for values, _ in parts)])
        joined = torch.empty(len(indices[0]), parts[0][0].shape[1], width)
        for (values, _), index, offset in zip(parts, indices, offsets, strict=True):
            _place(values.numpy(), index, joined.numpy(), offset)
        return joined

    def rectified(self, layer: nn.Linear, values: Tensor) -> Tensor:
        return torch.ops.mkldnn._linear_pointwise(values, layer.weight, layer.bias, "relu", [], "")


def in_integers(network: DetectorNetwork) -> DetectorNetwork:
    """The copy of a folded network, or the network itself where this torch cannot run the copy, or runs it wrong."""
    if not torch.backends.cpu.get_cpu_capability().startswith("AVX") or any(n % 4 for n in network.widths.values()):
        return network
    with torch.no_grad():
        picture = _test_picture()
        fine, middle, coarse = network.stages(*picture)
        largest = [values.amax(dim=(0, 2, 3)) for values in (fine, middle, network.to_coarse(middle))]
        try:
            copy = IntegerNetwork(network, largest)
            ours, theirs = copy.summary(copy.stages(*picture)[2]), network.summary(coarse)
        except (AttributeError, RuntimeError, TypeError):
            return network
        return copy if (ours - theirs).std() < _LARGEST_ERROR * theirs.std() else network
