"""The network that says from a file's candidates whether it holds a call.

Each is scored by what the detector saw there, by how narrow and steady it is, and by what sounds around it.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from usvnet.noise_filter.descriptors import SCORE

USV_PROBABILITY = 0.5
# The verdict on a file with no candidate at all.
_EMPTY_LOGIT = -6.0
_DROPOUT = 0.2


class FileClassifier(nn.Module):
    """It starts from the detector's score, and learns when to doubt or trust it. One convincing call is enough."""

    def __init__(self, features: int, hidden: int) -> None:
        super().__init__()
        self.widths = {"features": features, "hidden": hidden}
        self.centre, self.spread = nn.Buffer(torch.zeros(features)), nn.Buffer(torch.ones(features))
        self.score_weight = nn.Parameter(torch.ones(1))
        last = nn.Linear(hidden, 1)
        nn.init.zeros_(last.weight)
        self.second_look = nn.Sequential(nn.Dropout(_DROPOUT), nn.Linear(features, hidden), nn.ReLU(), last)

    def standardise(self, candidates: Tensor) -> None:
        rows = candidates[~candidates[..., SCORE].isnan()]
        self.centre.copy_(rows.mean(dim=0))
        self.spread.copy_(rows.std(dim=0) + 0.05)

    def forward(self, candidates: Tensor) -> Tensor:
        """The logit that each of `[files, candidates, features]` holds a call."""
        is_absent, candidates = candidates[..., SCORE].isnan(), candidates.nan_to_num()
        standard = ((candidates - self.centre) / self.spread).clamp(-5, 5)
        logits = self.score_weight * candidates[..., SCORE] + self.second_look(standard)[..., 0]
        # A sum would let an hour's many doubtful sounds add up to a call.
        return logits.masked_fill(is_absent, _EMPTY_LOGIT).amax(dim=1)

    def probability(self, candidates: NDArray[np.float32]) -> NDArray[np.float32]:
        with torch.inference_mode():
            return self(torch.from_numpy(candidates)).sigmoid().numpy()
