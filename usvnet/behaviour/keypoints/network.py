"""The keypoint network: a small U-Net that answers twice, for a blob of one animal and for a blob of two."""

from copy import deepcopy
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import fuse_conv_bn_eval

from usvnet.behaviour.keypoints.cutouts import CELL_PX, N_CELLS
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, BODY_POINTS, PAIR_STATES

# Background, head, ear, front and rear of the trunk, legs and tail. They are learned only to teach the rest faster.
N_REGIONS = 7
_HIDDEN = 96


class KeypointLogits(NamedTuple):
    """Of the three animals, the first is the blob as one animal, and the others are the blob as two.

    Attributes:
        maps: `[batch, 3, points, N_CELLS, N_CELLS]`. A softmax over a map's cells gives its point's distribution.
        states: `[batch, 3, ANIMAL_STATES]`.
        pair: `[batch, 1 + PAIR_STATES]`: that there are two animals, and what they do if so.
        regions: `[batch, 1 + N_REGIONS, N_CELLS, N_CELLS]`: that a cell shows the first of two, and what it shows.
    """

    maps: Tensor
    states: Tensor
    pair: Tensor
    regions: Tensor


def _convolution(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm2d(outputs))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.convolution = _convolution(width, width)
        nn.init.constant_(self.convolution.get_parameter("1.weight"), 0.5)

    def forward(self, features: Tensor) -> Tensor:
        return functional.relu(features + self.convolution(features), inplace=True)


def _stage(inputs: int, width: int, depth: int) -> nn.Sequential:
    layers = (_Residual(width) for _ in range(depth))
    return nn.Sequential(_convolution(inputs, width, stride=2), nn.ReLU(inplace=True), *layers)


class KeypointNetwork(nn.Module):
    """`fine`, `middle` and `coarse` are its widths at a quarter, an eighth and a sixteenth of the input's size."""

    places: Tensor

    def __init__(self, fine: int, middle: int, coarse: int) -> None:
        super().__init__()
        self.widths = {"fine": fine, "middle": middle, "coarse": coarse}
        stem = nn.Conv2d(2, fine, 2 * CELL_PX, CELL_PX, CELL_PX // 2, bias=False)
        self.down_fine, self.down_middle = (
            nn.Sequential(stem, nn.BatchNorm2d(fine), nn.ReLU(inplace=True), _Residual(fine)),
            _stage(fine, middle, 2),
        )
        self.down_coarse = _stage(middle, coarse, 2)
        self.place, self.whole = nn.Conv2d(2, middle, 1), nn.Linear(coarse, coarse)
        self.up_coarse = nn.Sequential(_Residual(coarse), _Residual(coarse))
        self.to_middle, self.up_middle = (
            _convolution(coarse, middle, 1),
            nn.Sequential(_Residual(middle), _Residual(middle)),
        )
        self.to_fine, self.up_fine = _convolution(middle, fine, 1), _Residual(fine)
        self.cells = nn.Conv2d(fine, 4 * len(BODY_POINTS) + 1 + N_REGIONS, 1)
        self.animal, self.scene = nn.Linear(middle, _HIDDEN), nn.Linear(2 * coarse, _HIDDEN)
        self.states, self.pair = nn.Linear(_HIDDEN, len(ANIMAL_STATES)), nn.Linear(_HIDDEN, 1 + len(PAIR_STATES))
        steps = torch.linspace(-1, 1, N_CELLS // 2)
        self.register_buffer("places", torch.stack(torch.meshgrid(steps, steps, indexing="xy"))[None], persistent=False)

    def for_inference(self, device: torch.device) -> Self:
        """A copy whose normalisations are folded into the convolutions before them."""
        network = deepcopy(self).eval()
        for layers in [module for module in network.modules() if isinstance(module, nn.Sequential)]:
            if isinstance(layers[0], nn.Conv2d) and isinstance(layers[1], nn.BatchNorm2d):
                layers[0], layers[1] = fuse_conv_bn_eval(layers[0], layers[1]), nn.Identity()
        return network.to(device)

    def forward(self, cutouts: Tensor) -> KeypointLogits:
        fine = self.down_fine(cutouts.contiguous(memory_format=torch.channels_last))
        middle = self.down_middle(fine)
        coarse = self.down_coarse(middle + self.place(self.places))
        coarse = self.up_coarse(coarse + self.whole(coarse.mean(dim=(2, 3)))[..., None, None])
        middle = self.up_middle(middle + functional.interpolate(self.to_middle(coarse), scale_factor=2.0))
        fine = self.up_fine(fine + functional.interpolate(self.to_fine(middle), scale_factor=2.0))
        n_points = len(BODY_POINTS)
        cells = self.cells(fine).float().contiguous()
        shared, own, regions = cells.split([n_points, 3 * n_points, 1 + N_REGIONS], dim=1)
        # A nose looks the same whoever's it is, and lies on the side of its owner.
        sides = torch.stack([torch.zeros_like(regions[:, :1]), regions[:, :1], -regions[:, :1]], dim=1)
        maps = shared[:, None] + own.reshape(-1, 3, n_points, N_CELLS, N_CELLS) + 0.5 * sides

        where = maps.detach().flatten(3).softmax(dim=3).mean(dim=2).reshape(-1, 3, N_CELLS, N_CELLS)
        seen = 4 * functional.avg_pool2d(where, 2).flatten(2) @ middle.flatten(2).transpose(1, 2)
        scene = self.scene(torch.cat([coarse.mean(dim=(2, 3)), coarse.amax(dim=(2, 3))], dim=1))
        animals = functional.relu(self.animal(seen) + scene[:, None])
        return KeypointLogits(
            maps, self.states(animals).float(), self.pair(animals[:, 1:].mean(dim=1)).float(), regions
        )
