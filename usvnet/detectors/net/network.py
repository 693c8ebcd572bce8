"""The detector's network, which marks calls as objects in time and frequency.

A small 2-D encoder finds pieces of sound. A 1-D context sees all frequencies over a quarter of a second, and so can
tell a fundamental from a harmonic, and a call from a squeak's stack. Its verdict goes back to each row, where a 2-D
decoder draws the maps. Cells that hold a call are then looked at pixel by pixel.
"""

import torch
from torch import Tensor, nn

from usvnet.detectors.net.layers import (
    Encoding,
    Layer,
    Network,
    channels_first,
    channels_last,
    in_context,
    store_channels_last,
    strongest,
)
from usvnet.detectors.net.layout import N_BINS, N_MAPS, N_PIXEL_OUTPUTS, N_PROFILES, N_ROWS, ROW_BINS, STRIDE_FRAMES

_CONTEXT_DILATIONS = (1, 2, 4, 8, 12)
# The pixel head sees its cell with two frames and one group of bins more on each side.
_GROUP_BINS = ROW_BINS // 2
_PATCH_FRAMES, _PATCH_GROUPS = STRIDE_FRAMES + 4, 4
# Calls are rare, and maps that start by saying so learn sooner.
_EMPTY_LOGIT = -4.0


class DetectorNetwork(Network):
    format_version = 2

    def __init__(self, fine: int, coarse: int, context: int, rows: int, pixels: int) -> None:
        """The arguments are the channel counts of the stages. Multiples of 16 run fastest on a CPU."""
        super().__init__()
        self.widths = {"fine": fine, "coarse": coarse, "context": context, "rows": rows, "pixels": pixels}
        self.stem = nn.Conv2d(1, fine, (6, 8), (2, 4), (2, 2))
        self.to_middle = Layer(fine, coarse, (3, 3), (1, 2))
        self.to_coarse = Layer(coarse, coarse, (3, 3), (2, 1))
        self.refine = Layer(coarse, coarse, (3, 3), dilation=(2, 1))

        self.rows_to_context = nn.Linear(coarse * N_ROWS, context, bias=False)
        self.strongest_to_context = nn.Linear(coarse, context, bias=False)
        self.context_norm = nn.BatchNorm2d(context)
        self.context = nn.ModuleList(Layer(context, context, (1, 3), dilation=(1, step)) for step in _CONTEXT_DILATIONS)

        self.context_to_rows = nn.Linear(context, N_ROWS * rows, bias=False)
        self.context_to_all = nn.Linear(context, rows, bias=False)
        self.profile = nn.Conv1d(N_PROFILES, rows, 2 * ROW_BINS, ROW_BINS, ROW_BINS // 2)
        self.position = nn.Parameter(torch.zeros(rows, N_ROWS))
        self.feedback = nn.Conv2d(rows, coarse, 1, bias=False)
        self.decode = Layer(coarse, coarse, (3, 3), dilation=(3, 1))
        self.narrow = Layer(coarse, rows, (1, 1))
        self.spread = Layer(rows, rows, (3, 3), dilation=(4, 2))
        self.map_head = nn.Conv2d(rows, N_MAPS, 1)
        self.map_shortcut = nn.Conv2d(coarse, N_MAPS, 1, bias=False)

        n_pixels = N_PIXEL_OUTPUTS * STRIDE_FRAMES * ROW_BINS
        self.pixel_layers = nn.Sequential(
            nn.Linear(coarse + _PATCH_FRAMES * _PATCH_GROUPS * _GROUP_BINS, pixels),
            nn.ReLU(),
            nn.Linear(pixels, pixels),
            nn.ReLU(),
        )
        self.pixel_head = nn.Linear(pixels, n_pixels)
        self.pixel_gain = nn.Linear(pixels, N_PIXEL_OUTPUTS)
        with torch.no_grad():
            for head in (self.map_head, self.pixel_head):
                head.get_parameter("bias").fill_(_EMPTY_LOGIT)
        store_channels_last(self)

    def encode(self, features: Tensor, profiles: Tensor, *timeline: Tensor) -> Encoding:
        coarse = self.to_coarse(self.to_middle(self.stem(channels_first(features[..., None])).relu_()))
        coarse = coarse + self.refine(coarse)
        summary = self.strongest_to_context(strongest(coarse)) + self.rows_to_context(channels_last(coarse).flatten(2))
        context = in_context(summary, self.context_norm, self.context, timeline)
        verdict = channels_last(context)[:, 0]
        to_rows = self.context_to_rows(verdict).reshape(features.shape[0], -1, N_ROWS, self.widths["rows"])
        room = (self.profile(profiles) + self.position).transpose(1, 2)[:, None].to(to_rows.dtype)
        decoded = coarse + self.feedback(channels_first(to_rows + self.context_to_all(verdict)[:, :, None] + room))
        return Encoding(features, coarse, context.transpose(2, 3), (decoded + self.decode(decoded),))

    def maps(self, encoding: Encoding) -> Tensor:
        (decoded,) = encoding.stages
        rows = self.narrow(decoded)
        return self.map_head(rows + self.spread(rows)) + self.map_shortcut(decoded)

    def pixels(self, encoding: Encoding, cells: Tensor) -> Tensor:
        (decoded,) = encoding.stages
        n_frames, n_groups = encoding.features.shape[1], N_BINS // _GROUP_BINS
        first = (cells // N_ROWS * STRIDE_FRAMES)[:, None]
        frames = first % n_frames + torch.arange(-2, _PATCH_FRAMES - 2, device=cells.device)
        frames = first - first % n_frames + frames.clamp(0, n_frames - 1)
        groups = (2 * (cells % N_ROWS))[:, None] + torch.arange(-1, _PATCH_GROUPS - 1, device=cells.device)
        where = frames[:, :, None] * n_groups + groups.clamp(0, n_groups - 1)[:, None]
        patch = encoding.features.reshape(-1, _GROUP_BINS).index_select(0, where.reshape(-1))
        patch = patch.reshape(-1, _PATCH_FRAMES, _PATCH_GROUPS * _GROUP_BINS)
        own = channels_last(decoded).reshape(-1, self.widths["coarse"]).index_select(0, cells)
        flat = patch.reshape(-1, _PATCH_FRAMES * _PATCH_GROUPS * _GROUP_BINS)
        hidden = self.pixel_layers(torch.cat([own, (0.5 * flat - 0.5).to(own.dtype)], dim=1))
        # A ridge's own level places it more finely than any learned output could.
        levels = patch[:, None, 2:-2, _GROUP_BINS:-_GROUP_BINS] * self.pixel_gain(hidden)[:, :, None, None]
        return self.pixel_head(hidden).reshape(-1, N_PIXEL_OUTPUTS, STRIDE_FRAMES, ROW_BINS) + levels
