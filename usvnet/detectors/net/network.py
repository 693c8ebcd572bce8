"""The detector's network: a small 2-D encoder, a wide 1-D context, and heads for frames and for pixels."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from usvnet.detectors.net.frontend import N_BINS, N_PROFILES

# Per frame: inside any call; inside a rat's 22 kHz call; inside any other call; the fundamental is sounding.
ACTIVE, ALARM, WHISTLE, VOICED = range(4)
N_FRAME_OUTPUTS = 4
# Per pixel: the contour passes here (a softmax over bins); part of the fundamental; part of a harmonic.
CONTOUR, FUNDAMENTAL, HARMONIC = range(3)
N_PIXEL_OUTPUTS = 3

# Inputs are a multiple of this long, and shifting them by it shifts the outputs alike.
STRIDE_FRAMES = 4
# No output depends on input further away than this.
REACH_FRAMES = 160

GROUP_BINS = 4
_FINE_ROWS, _COARSE_ROWS = N_BINS // GROUP_BINS, N_BINS // (2 * GROUP_BINS)
_DILATIONS = (1, 2, 4, 8, 16, 1)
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


def rows(values: Tensor) -> Tensor:
    """`[batch, time, frequency, channels]`, which costs nothing in the channels-last layout."""
    return values.permute(0, 2, 3, 1)


def planes(values: Tensor) -> Tensor:
    return values.permute(0, 3, 1, 2)


def _line(values: Tensor) -> Tensor:
    """`[batch, time, channels]` as an image one pixel high, which convolves faster than one a pixel wide."""
    return planes(values[:, None])


class DetectorNetwork(nn.Module):
    def __init__(self, fine: int, middle: int, coarse: int, context: int) -> None:
        """The arguments are the channel counts of the four stages."""
        super().__init__()
        self.widths = {"fine": fine, "middle": middle, "coarse": coarse, "context": context}
        self.stem = nn.Conv2d(1, fine, (6, 8), (2, 4), (2, 2), bias=False)
        self.profile = nn.Conv1d(N_PROFILES, fine, 8, 4, 2)
        self.position = nn.Parameter(torch.zeros(fine, _FINE_ROWS))
        self.to_middle = Layer(fine, middle, (3, 3), (1, 2))
        self.to_coarse = Layer(middle, coarse, (3, 3), (2, 1))
        self.refine = Layer(coarse, coarse, (3, 3), dilation=(2, 1))
        self.rows_to_context = nn.Linear(coarse * _COARSE_ROWS, context, bias=False)
        self.strongest_to_context = nn.Linear(coarse, context, bias=False)
        self.context_norm = nn.BatchNorm2d(context)
        self.context = nn.ModuleList(Layer(context, context, (1, 3), dilation=(1, step)) for step in _DILATIONS)

        self.context_to_frames = nn.Linear(context, 2 * middle)
        self.frame_layer = Layer(2 * middle, context, (1, 5))
        self.frame_head = nn.Linear(context, 2 * N_FRAME_OUTPUTS)

        self.context_to_pixels = nn.Linear(context, _COARSE_ROWS * _FEEDBACK_CHANNELS)
        self.pixel_mix = nn.Linear(middle + coarse + _FEEDBACK_CHANNELS, 2 * middle)
        self.pixel_layer = nn.Linear(middle + fine + 2 * GROUP_BINS, coarse)
        self.pixel_head = nn.Linear(coarse, 2 * GROUP_BINS * N_PIXEL_OUTPUTS)
        self.to(memory_format=torch.channels_last)

    def fold(self) -> None:
        for layer in self.modules():
            if isinstance(layer, Layer):
                layer.fold()

    def stem_bias(self, profiles: Tensor) -> Tensor:
        """`[batch, 1, frequency, channels]`, from `profiles [batch, N_PROFILES, N_BINS]`."""
        return (self.profile(profiles) + self.position).transpose(1, 2).contiguous()[:, None]

    def stages(self, features: Tensor, profiles: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The `fine`, `middle` and `coarse` activations, which take most of the time and see only 15 ms each way."""
        fine = self.stem(planes(features[..., None])).add_(planes(self.stem_bias(profiles))).relu_()
        middle = self.to_middle(fine)
        coarse = self.to_coarse(middle)
        return fine, middle, coarse + self.refine(coarse) if coarse.requires_grad else self.refine(coarse).add_(coarse)

    def summary(self, coarse: Tensor) -> Tensor:
        """`[batch, steps, channels]`, all that the context learns of each step."""
        # The maximum says that there is a call somewhere; the rows, what sounds with it, such as a squeak's stack.
        return self.strongest_to_context(self.strongest(coarse)) + self.rows_to_context(rows(coarse).flatten(2))

    def in_context(self, summary: Tensor) -> Tensor:
        context = self.context_norm(_line(summary)).relu_()
        for layer in self.context:
            context = context + layer(context)
        return context.transpose(2, 3)

    def encode(self, features: Tensor, profiles: Tensor) -> Encoding:
        """Encode `features [batch, frames, N_BINS]` and `profiles [batch, N_PROFILES, N_BINS]`."""
        fine, middle, coarse = self.stages(features, profiles)
        return Encoding(features, fine, middle, coarse, self.in_context(self.summary(coarse)))

    def frames(self, encoding: Encoding) -> Tensor:
        """Logits `[batch, frames, N_FRAME_OUTPUTS]`."""
        return self.frames_from(self.strongest(encoding.middle), encoding.context)

    def frames_from(self, detail: Tensor, context: Tensor) -> Tensor:
        context = self.context_to_frames(rows(context)).reshape(detail.shape)
        hidden = self.frame_layer(_line(torch.cat([detail, context], dim=-1)))
        return self.frame_head(rows(hidden)).reshape(len(detail), -1, N_FRAME_OUTPUTS)

    def pixels(self, encoding: Encoding, pairs: Tensor) -> Tensor:
        """Logits `[2 * len(pairs), N_PIXEL_OUTPUTS, N_BINS]` for chosen pairs of frames only, as most hold no call.

        Pair `p` is frames `2p` and `2p + 1`, counted through the whole batch.
        """
        return self.pixel_groups(encoding, pairs).permute(0, 2, 3, 1, 4).reshape(-1, N_PIXEL_OUTPUTS, N_BINS)

    def pixel_groups(self, encoding: Encoding, pairs: Tensor) -> Tensor:
        """The same logits as they are computed: `[pair, group of bins, frame, output, bin in the group]`."""
        steps, width = pairs // 2, self.widths["middle"]
        middle, coarse, context = (rows(values).flatten(0, 1) for values in encoding[2:])
        feedback = self.context_to_pixels(context.index_select(0, steps)).view(-1, _COARSE_ROWS, _FEEDBACK_CHANNELS)
        wide = self.joined((middle, pairs), (coarse, steps), (feedback, None))
        mixed = self.rectified(self.pixel_mix, wide).view(-1, _FINE_ROWS, width)
        own = encoding.features.reshape(-1, _FINE_ROWS, GROUP_BINS)
        # A gradient for the largest activation would cost more than it teaches; the pixels see their own input.
        fine = rows(encoding.fine.detach()).flatten(0, 1)
        narrow = self.joined((mixed, None), (fine, pairs), (own, 2 * pairs), (own, 2 * pairs + 1))
        hidden = self.rectified(self.pixel_layer, narrow)
        return self.pixel_head(hidden).view(-1, _FINE_ROWS, 2, N_PIXEL_OUTPUTS, GROUP_BINS)

    def joined(self, *parts: tuple[Tensor, Tensor | None]) -> Tensor:
        """The chosen rows of each part, or all of them, with the parts' channels side by side."""
        return torch.cat([values if index is None else values.index_select(0, index) for values, index in parts], -1)

    def rectified(self, layer: nn.Linear, values: Tensor) -> Tensor:
        return layer(values).relu_()

    def strongest(self, values: Tensor) -> Tensor:
        """The maximum over frequency, `[batch, time, channels]`. Pooling is faster only where gradients are needed."""
        if not values.requires_grad:
            return rows(values).amax(dim=2)
        return rows(functional.max_pool2d(values, (1, values.shape[-1])))[:, :, 0]
