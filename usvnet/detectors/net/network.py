"""The detector's network: a small 2-D encoder, a wide 1-D context, and heads for frames and for pixels.

`cpu/activations.py` computes the same network without torch, and must change with it.
"""

from copy import deepcopy
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from usvnet.detectors.net.layout import (
    COARSE_ROWS,
    DILATIONS,
    FINE_ROWS,
    GROUP_BINS,
    N_BINS,
    N_FRAME_OUTPUTS,
    N_PIXEL_OUTPUTS,
    N_PROFILES,
)

_FEEDBACK_CHANNELS = 8


Pair = tuple[int, int]


class Encoding(NamedTuple):
    """The input, and activations laid out `[batch, channels, time, frequency]`, at 2 ms (`fine`, `middle`) or 4 ms."""

    features: Tensor
    fine: Tensor
    middle: Tensor
    coarse: Tensor
    context: Tensor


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


def _rows(values: Tensor) -> Tensor:
    """`[batch, time, frequency, channels]`, which costs nothing in the channels-last layout."""
    return values.permute(0, 2, 3, 1)


def _planes(values: Tensor) -> Tensor:
    return values.permute(0, 3, 1, 2)


def _line(values: Tensor) -> Tensor:
    """`[batch, time, channels]` as an image one pixel high, which convolves faster than one a pixel wide."""
    return _planes(values[:, None])


def _strongest(values: Tensor) -> Tensor:
    """The maximum over frequency, `[batch, time, channels]`. Pooling is faster than `amax`, forwards and back."""
    return _rows(functional.max_pool2d(values, (1, values.shape[-1])))[:, :, 0]


class DetectorNetwork(nn.Module):
    def __init__(self, fine: int, middle: int, coarse: int, context: int) -> None:
        """The arguments are the channel counts of the four stages."""
        super().__init__()
        self.widths = {"fine": fine, "middle": middle, "coarse": coarse, "context": context}
        self.stem = nn.Conv2d(1, fine, (6, 8), (2, 4), (2, 2), bias=False)
        self.profile = nn.Conv1d(N_PROFILES, fine, 8, 4, 2)
        self.position = nn.Parameter(torch.zeros(fine, FINE_ROWS))
        self.to_middle = Layer(fine, middle, (3, 3), (1, 2))
        self.to_coarse = Layer(middle, coarse, (3, 3), (2, 1))
        self.refine = Layer(coarse, coarse, (3, 3), dilation=(2, 1))
        self.rows_to_context = nn.Linear(coarse * COARSE_ROWS, context, bias=False)
        self.strongest_to_context = nn.Linear(coarse, context, bias=False)
        self.context_norm = nn.BatchNorm2d(context)
        self.context = nn.ModuleList(Layer(context, context, (1, 3), dilation=(1, step)) for step in DILATIONS)

        self.context_to_frames = nn.Linear(context, 2 * middle)
        self.frame_layer = Layer(2 * middle, context, (1, 5))
        self.frame_head = nn.Linear(context, 2 * N_FRAME_OUTPUTS)

        self.context_to_pixels = nn.Linear(context, COARSE_ROWS * _FEEDBACK_CHANNELS)
        self.pixel_mix = nn.Linear(middle + coarse + _FEEDBACK_CHANNELS, 2 * middle)
        self.pixel_layer = nn.Linear(middle + fine + 2 * GROUP_BINS, coarse)
        self.pixel_head = nn.Linear(coarse, 2 * GROUP_BINS * N_PIXEL_OUTPUTS)
        self.to(memory_format=torch.channels_last)

    def for_inference(self, device: torch.device | str) -> Self:
        network = deepcopy(self).eval()
        for layer in network.modules():
            if isinstance(layer, Layer):
                layer.fold()
        return network.requires_grad_(False).to(device)

    def encode(self, features: Tensor, profiles: Tensor) -> Encoding:
        """Encode `features [batch, frames, N_BINS]` and `profiles [batch, N_PROFILES, N_BINS]`."""
        bias = (self.profile(profiles) + self.position).transpose(1, 2).contiguous()
        fine = self.stem(_planes(features[..., None])).add_(_planes(bias[:, None])).relu_()
        middle = self.to_middle(fine)
        coarse = self.to_coarse(middle)
        coarse = coarse + self.refine(coarse) if coarse.requires_grad else self.refine(coarse).add_(coarse)
        # The maximum says that there is a call somewhere; the rows, what sounds with it, such as a squeak's stack.
        summary = self.strongest_to_context(_strongest(coarse)) + self.rows_to_context(_rows(coarse).flatten(2))
        context = self.context_norm(_line(summary)).relu_()
        for layer in self.context:
            context = context + layer(context)
        return Encoding(features, fine, middle, coarse, context.transpose(2, 3))

    def frames(self, encoding: Encoding) -> Tensor:
        """Logits `[batch, frames, N_FRAME_OUTPUTS]`."""
        detail = _strongest(encoding.middle)
        context = self.context_to_frames(_rows(encoding.context)).reshape(detail.shape)
        hidden = self.frame_layer(_line(torch.cat([detail, context], dim=-1)))
        return self.frame_head(_rows(hidden)).reshape(len(detail), -1, N_FRAME_OUTPUTS)

    def pixels(self, encoding: Encoding, pairs: Tensor) -> Tensor:
        """Logits `[2 * len(pairs), N_PIXEL_OUTPUTS, N_BINS]` for chosen pairs of frames only, as most hold no call.

        Pair `p` is frames `2p` and `2p + 1`, counted through the whole batch.
        """
        return self.pixel_groups(encoding, pairs).permute(0, 2, 3, 1, 4).reshape(-1, N_PIXEL_OUTPUTS, N_BINS)

    def pixel_groups(self, encoding: Encoding, pairs: Tensor) -> Tensor:
        """The same logits as they are computed: `[pair, group of bins, frame, output, bin in the group]`."""

        def gather(values: Tensor, index: Tensor) -> Tensor:
            return _rows(values).flatten(0, 1).index_select(0, index)

        count = len(pairs)
        feedback = self.context_to_pixels(gather(encoding.context, pairs // 2))
        feedback = feedback.view(count, COARSE_ROWS, _FEEDBACK_CHANNELS)
        wide = torch.cat([gather(encoding.middle, pairs), gather(encoding.coarse, pairs // 2), feedback], dim=-1)
        mixed = self.pixel_mix(wide).relu_().view(count, FINE_ROWS, self.widths["middle"])
        own = encoding.features.reshape(-1, 2, FINE_ROWS, GROUP_BINS).index_select(0, pairs).transpose(1, 2).flatten(2)
        # A gradient for the largest activation would cost more than it teaches; the pixels see their own input.
        fine = gather(encoding.fine.detach(), pairs)
        hidden = self.pixel_layer(torch.cat([mixed, fine, own], dim=-1)).relu_()
        return self.pixel_head(hidden).view(count, FINE_ROWS, 2, N_PIXEL_OUTPUTS, GROUP_BINS)
