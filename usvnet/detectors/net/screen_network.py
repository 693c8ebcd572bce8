"""The screen's network: a thirtieth of the detector's work, taught to foretell in which steps that will see a call."""

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from usvnet._util.weights import SCREEN
from usvnet.detectors.net.layers import Layer, store_channels_last
from usvnet.detectors.net.layout import N_CUES, N_ROWS, SCREEN_STEPS

_CONTEXT_DILATIONS = (1, 2, 4)
_CELL_CHANNELS, _CONTEXT_CHANNELS = 16, 32


class ScreenNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = Layer(N_CUES, _CELL_CHANNELS, (3, 3))
        self.refine = Layer(_CELL_CHANNELS, _CELL_CHANNELS, (3, 1), stride=(SCREEN_STEPS, 1))
        self.strongest_to_context = Layer(_CELL_CHANNELS, _CONTEXT_CHANNELS, (1, 1))
        self.bands_to_context = nn.Conv2d(_CELL_CHANNELS, _CONTEXT_CHANNELS, (1, 4))
        self.context = nn.ModuleList(
            Layer(_CONTEXT_CHANNELS, _CONTEXT_CHANNELS, (1, 3), dilation=(1, step)) for step in _CONTEXT_DILATIONS
        )
        self.head = nn.Conv2d(_CONTEXT_CHANNELS, 1, 1)
        store_channels_last(self)

    def forward(self, cues: Tensor) -> Tensor:
        """From `[batch, N_CUES, steps, N_ROWS]` to a logit for each SCREEN_STEPS."""
        cells = self.refine(self.stem(cues))
        bands = functional.max_pool2d(cells, (1, N_ROWS // 4))
        strongest = functional.max_pool2d(bands, (1, 4))
        context = (self.strongest_to_context(strongest) + self.bands_to_context(bands)).transpose(2, 3)
        for layer in self.context:
            context = context + layer(context)
        return torch.flatten(self.head(context), 1)


def load_screen(path: Path, detector_sha256: str) -> ScreenNetwork:
    content, screen = SCREEN.load(path), ScreenNetwork()
    if content["detector_sha256"] != detector_sha256:
        raise ValueError(f"{path} learned from another detector. Train it again, as configs/screen.yaml says.")
    screen.load_state_dict(content["weights"])
    return screen.eval()
