"""The parts that the detector's networks are built from, and what each of them must offer."""

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from usvnet.detectors.net.layout import CALL, N_MAPS, N_ROWS, OVERTONE

Pair = tuple[int, int]


class Layer(nn.Module):
    """Convolution, batch normalisation and ReLU."""

    def __init__(self, inputs: int, outputs: int, kernel: Pair, stride: Pair = (1, 1), dilation: Pair = (1, 1)) -> None:
        super().__init__()
        padding = (dilation[0] * (kernel[0] // 2), dilation[1] * (kernel[1] // 2))
        self.conv = nn.Conv2d(inputs, outputs, kernel, stride, padding, dilation, bias=False)
        self.norm: nn.Module = nn.BatchNorm2d(outputs)

    def forward(self, values: Tensor) -> Tensor:
        return self.norm(self.conv(values)).relu_()

    def fold(self) -> None:
        """Merge the normalisation into the convolution, for inference."""
        if isinstance(self.norm, nn.BatchNorm2d):
            self.conv, self.norm = nn.utils.fuse_conv_bn_eval(self.conv, self.norm), nn.Identity()


def store_channels_last(module: nn.Module) -> None:
    """The layout in which a CPU convolves fastest."""
    layout: dict[str, Any] = {"memory_format": torch.channels_last}
    module.to(**layout)


def channels_last(values: Tensor) -> Tensor:
    """`[batch, time, frequency, channels]`, which costs nothing in the channels-last layout."""
    return values.permute(0, 2, 3, 1)


def channels_first(values: Tensor) -> Tensor:
    return values.permute(0, 3, 1, 2)


def line(values: Tensor) -> Tensor:
    """`[batch, time, channels]` as an image one pixel high, which convolves faster than one a pixel wide."""
    return channels_first(values[:, None])


def strongest(values: Tensor) -> Tensor:
    """The maximum over frequency, `[batch, time, channels]`. Pooling is faster than `amax`, forwards and back."""
    return channels_last(functional.max_pool2d(values, (1, N_ROWS)))[:, :, 0]


def in_context(summary: Tensor, norm: nn.Module, layers: nn.ModuleList, timeline: tuple[Tensor, ...]) -> Tensor:
    """From `[batch, steps, channels]` to a `line` that knows each step's neighbours. See `runtime.Timeline`."""
    context = norm(line(summary.index_select(1, timeline[0]) if timeline else summary)).relu_()
    for layer in layers:
        context = context + layer(context)
    return line(channels_last(context)[:, 0].index_select(1, timeline[1])) if timeline else context


class Encoding(NamedTuple):
    """The input, and activations laid out `[batch, channels, time, frequency]`. The context has one frequency."""

    features: Tensor
    coarse: Tensor
    context: Tensor
    # The network's other stages.
    stages: tuple[Tensor, ...]


class Network(nn.Module, ABC):
    """The base class of the detector's networks.

    Cells are numbered by step and then row, through the whole batch. Few hold a call, and only those get pixels.
    """

    format_version: ClassVar[int]
    widths: dict[str, int]

    def for_inference(self, device: torch.device | str) -> Self:
        network = deepcopy(self).eval()
        for layer in network.modules():
            if isinstance(layer, Layer):
                layer.fold()
        return network.requires_grad_(False).to(device)

    @abstractmethod
    def encode(self, features: Tensor, profiles: Tensor, *timeline: Tensor) -> Encoding:
        """Encode `features [batch, frames, N_BINS]` and `profiles [batch, N_PROFILES, N_BINS]`."""

    @abstractmethod
    def maps(self, encoding: Encoding) -> Tensor:
        """Logits `[batch, N_MAPS, steps, N_ROWS]`."""

    @abstractmethod
    def pixels(self, encoding: Encoding, cells: Tensor) -> Tensor:
        """Logits `[len(cells), N_PIXEL_OUTPUTS, STRIDE_FRAMES, ROW_BINS]`."""

    def forward(
        self, features: Tensor, profiles: Tensor, levels: Tensor, *timeline: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The cells with a call's logit up to `levels`, or with a harmonic; their maps and pixels.

        `levels` are `[batch, steps]`, or `[batch, steps, N_ROWS]`.
        """
        levels = levels if levels.ndim == 3 else levels[..., None]
        encoding = self.encode(features, profiles, *timeline)
        maps = self.maps(encoding)
        is_lit = maps[:, CALL].amax(dim=1) >= levels
        is_overtone = (maps[:, OVERTONE] >= 0) & (levels < torch.inf)
        cells = (is_lit | is_overtone).flatten().nonzero()[:, 0]
        return cells, channels_last(maps).reshape(-1, N_MAPS).index_select(0, cells), self.pixels(encoding, cells)
