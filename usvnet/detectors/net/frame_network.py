"""The network of format-1 checkpoints, which says for each frame whether a call sounds, but not where."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from usvnet.detectors.net.layers import (
    Encoding,
    Layer,
    Network,
    channels_first,
    channels_last,
    in_context,
    line,
    store_channels_last,
    strongest,
)
from usvnet.detectors.net.layout import (
    ALARM_BAND_HZ,
    N_BINS,
    N_PIXEL_OUTPUTS,
    N_PROFILES,
    N_ROWS,
    ROW_BINS,
    STRIDE_FRAMES,
    freq_bin,
)

# Per frame: inside any call; inside a rat's 22 kHz call; inside any other call; the fundamental is sounding.
N_FRAME_OUTPUTS, ACTIVE, _ALARM = 4, 0, 1
_ALARM_REACH, _SURE_LOGIT = 12, 1.5
_FEEDBACK_CHANNELS, _DILATIONS = 8, (1, 2, 4, 8, 16, 1)
_GROUP_BINS = 4
_N_GROUPS = N_BINS // _GROUP_BINS
# Beside an alarm call this row stays empty, which keeps the two voices apart.
_SPLIT_ROW = int(freq_bin(ALARM_BAND_HZ[1])) // ROW_BINS
# A sure ridge shares the softmax among two or three bins; this lifts their logits to a sure pixel's.
_NEVER, _RIDGE_LOGIT = -20.0, 2.0


class FrameNetwork(Network):
    format_version = 1

    def __init__(self, fine: int, middle: int, coarse: int, context: int) -> None:
        """The arguments are the channel counts of the four stages."""
        super().__init__()
        self.widths = {"fine": fine, "middle": middle, "coarse": coarse, "context": context}
        self.stem = nn.Conv2d(1, fine, (6, 8), (2, 4), (2, 2), bias=False)
        self.profile = nn.Conv1d(N_PROFILES, fine, 8, 4, 2)
        self.position = nn.Parameter(torch.zeros(fine, _N_GROUPS))
        self.to_middle = Layer(fine, middle, (3, 3), (1, 2))
        self.to_coarse = Layer(middle, coarse, (3, 3), (2, 1))
        self.refine = Layer(coarse, coarse, (3, 3), dilation=(2, 1))
        self.rows_to_context = nn.Linear(coarse * N_ROWS, context, bias=False)
        self.strongest_to_context = nn.Linear(coarse, context, bias=False)
        self.context_norm = nn.BatchNorm2d(context)
        self.context = nn.ModuleList(Layer(context, context, (1, 3), dilation=(1, step)) for step in _DILATIONS)

        self.context_to_frames = nn.Linear(context, 2 * middle)
        self.frame_layer = Layer(2 * middle, context, (1, 5))
        self.frame_head = nn.Linear(context, 2 * N_FRAME_OUTPUTS)

        self.context_to_pixels = nn.Linear(context, N_ROWS * _FEEDBACK_CHANNELS)
        self.pixel_mix = nn.Linear(middle + coarse + _FEEDBACK_CHANNELS, 2 * middle)
        self.pixel_layer = nn.Linear(middle + fine + 2 * _GROUP_BINS, coarse)
        self.pixel_head = nn.Linear(coarse, 2 * _GROUP_BINS * N_PIXEL_OUTPUTS)
        store_channels_last(self)

    def encode(self, features: Tensor, profiles: Tensor, *timeline: Tensor) -> Encoding:
        bias = (self.profile(profiles) + self.position).transpose(1, 2).contiguous()
        fine = self.stem(channels_first(features[..., None])).add_(channels_first(bias[:, None])).relu_()
        middle = self.to_middle(fine)
        coarse = self.to_coarse(middle)
        coarse = coarse + self.refine(coarse)
        # The maximum says that there is a call somewhere; the rows, what sounds with it, such as a squeak's stack.
        summary = self.strongest_to_context(strongest(coarse)) + self.rows_to_context(channels_last(coarse).flatten(2))
        context = in_context(summary, self.context_norm, self.context, timeline)
        return Encoding(features, coarse, context.transpose(2, 3), (fine, middle))

    def frames(self, encoding: Encoding) -> Tensor:
        """Logits `[batch, frames, N_FRAME_OUTPUTS]`."""
        detail = strongest(encoding.stages[1])
        context = self.context_to_frames(channels_last(encoding.context)).reshape(detail.shape)
        hidden = self.frame_layer(line(torch.cat([detail, context], dim=-1)))
        return self.frame_head(channels_last(hidden)).reshape(detail.shape[0], -1, N_FRAME_OUTPUTS)

    def maps(self, encoding: Encoding) -> Tensor:
        """A call fills every row, unless an alarm call has the low ones. A lab's training moved only `active`."""
        frames = self.frames(encoding)
        near_alarm = functional.max_pool1d(frames[:, None, :, _ALARM], 2 * _ALARM_REACH + 1, 1, _ALARM_REACH)[:, 0]
        frames = torch.cat([frames, near_alarm[..., None]], dim=2)
        frames = frames.reshape(encoding.features.shape[0], -1, STRIDE_FRAMES, N_FRAME_OUTPUTS + 1)
        active, alarm, whistle, voiced, near_alarm = frames.permute(3, 0, 2, 1)[..., None]
        rows = torch.arange(N_ROWS, device=frames.device)
        voice = torch.where(rows < _SPLIT_ROW, alarm, torch.where(rows > _SPLIT_ROW, whistle, _NEVER))
        calls = torch.where(near_alarm > _SURE_LOGIT, torch.minimum(voice, active), active)
        # It knows nothing of harsh calls or overlaps, and a harmonic may be anywhere.
        never, anywhere = torch.full_like(calls[:, :2], _NEVER), active.amax(dim=1, keepdim=True) + 0 * calls[:, :1]
        return torch.cat([calls, voiced + 0 * calls, never, anywhere], dim=1)

    def pair_pixels(self, encoding: Encoding, pairs: Tensor) -> Tensor:
        """Logits `[frames, N_PIXEL_OUTPUTS, N_BINS]` of frames `2p` and `2p + 1`. A contour is a softmax."""

        def gather(values: Tensor, index: Tensor) -> Tensor:
            return channels_last(values).flatten(0, 1).index_select(0, index)

        fine, middle = encoding.stages
        feedback = self.context_to_pixels(gather(encoding.context, pairs // 2)).reshape(-1, N_ROWS, _FEEDBACK_CHANNELS)
        wide = torch.cat([gather(middle, pairs), gather(encoding.coarse, pairs // 2), feedback], dim=-1)
        mixed = self.pixel_mix(wide).relu_().reshape(-1, _N_GROUPS, self.widths["middle"])
        own = encoding.features.reshape(-1, 2, _N_GROUPS, _GROUP_BINS).index_select(0, pairs).transpose(1, 2)
        own = own.reshape(-1, _N_GROUPS, 2 * _GROUP_BINS)
        hidden = self.pixel_layer(torch.cat([mixed, gather(fine.detach(), pairs), own], dim=-1)).relu_()
        groups = self.pixel_head(hidden).reshape(-1, _N_GROUPS, 2, N_PIXEL_OUTPUTS, _GROUP_BINS)
        return groups.permute(0, 2, 3, 1, 4).reshape(-1, N_PIXEL_OUTPUTS, N_BINS)

    def pixels(self, encoding: Encoding, cells: Tensor) -> Tensor:
        steps, place = torch.unique(cells // N_ROWS, return_inverse=True)
        logits = self.pair_pixels(encoding, torch.stack([2 * steps, 2 * steps + 1], dim=1).reshape(-1))
        logits = torch.cat([logits[:, :1].log_softmax(dim=2) + _RIDGE_LOGIT, logits[:, 1:]], dim=1)
        by_cell = logits.reshape(-1, STRIDE_FRAMES, N_PIXEL_OUTPUTS, N_ROWS, ROW_BINS).permute(0, 3, 2, 1, 4)
        by_cell = by_cell.reshape(-1, N_PIXEL_OUTPUTS, STRIDE_FRAMES, ROW_BINS)
        return by_cell.index_select(0, place * N_ROWS + cells % N_ROWS)
