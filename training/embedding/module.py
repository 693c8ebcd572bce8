"""The Lightning module of the encoder. It needs no labels: two views of one call must agree."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from usvnet.repertoire.encoder.network import Encoder
from usvnet.repertoire.encoder.patches import FIRST_ROW_HZ, N_COLUMNS, N_ROWS, ROW_HZ
from usvnet.training.embedding.bank import Pairs
from usvnet.training.embedding.recipe import EmbeddingRecipe
from usvnet.training.optimizer import scheduled_muon

# Calls are deepened or flattened around this row, near the middle of their range.
_PIVOT_ROW = 45
# A recording at 192 kHz has no rows from here on.
_LOW_RATE_ROW, _LOW_RATE_SHARE = 84, 0.1
# Any share of the marked span would agree between views; this asks for the largest that does.
_FULL_SPAN = -0.08
_WEAKER_FUNDAMENTAL_NEPERS = 0.4
_CONTOUR_SPREAD, _CONTOUR_TAIL = 0.15, 2.5
_LOSS_WEIGHTS = {"shape": 1, "pitch": 0.15, "contour": 0.4, "missed": 2, "duration": 3, "span": 1.5}


def _transposed(levels: Tensor, shift_rows: Tensor, depth: Tensor) -> Tensor:
    """Row `r` goes to `_PIVOT_ROW + depth * (r - _PIVOT_ROW) + shift_rows`."""
    rows = torch.arange(N_ROWS, device=levels.device)
    origins = ((rows - _PIVOT_ROW - shift_rows[:, None]) / depth[:, None] + _PIVOT_ROW).round().long()
    inside = (origins >= 0) & (origins < N_ROWS)
    return levels.gather(2, origins.clamp(0, N_ROWS - 1)[:, None].expand(-1, N_COLUMNS, -1)) * inside[:, None]


class EncoderModule(lightning.LightningModule):
    """The shape must survive a change of room, pitch and tempo; pitch and duration must follow just those changes."""

    def __init__(self, encoder: Encoder, recipe: EmbeddingRecipe, banks: Sequence[Path]) -> None:
        super().__init__()
        self.encoder, self.recipe, self.banks = encoder.train(), recipe, banks

    def train_dataloader(self) -> DataLoader[Any]:
        schedule, seed = self.recipe.schedule, (self.recipe.seed, self.current_epoch, self.global_rank)
        return DataLoader(Pairs(self.banks, schedule.batch_size, schedule.steps_per_epoch, seed), batch_size=None)

    def losses(self, batch: dict[str, Tensor]) -> dict[str, Tensor]:
        changes = self.recipe.changes
        shift, depth, tempo, rate = batch["draws"].unbind(1)
        shift_khz, depth = (changes.pitch_khz * shift).round(), changes.depth**depth
        is_cut = (rate < 2 * _LOW_RATE_SHARE - 1)[:, None] & (torch.arange(N_ROWS, device=rate.device) >= _LOW_RATE_ROW)
        levels = _transposed(batch["patches"], shift_khz * 1000 / ROW_HZ, depth) * ~is_cut[:, None]
        marked_s = batch["duration_s"] * changes.tempo**tempo
        shape, contour, freq_khz, log_duration, missed = self.encoder.describe(levels.float(), marked_s)

        count = len(shape)
        likeness = (shape @ shape.T / self.recipe.temperature).fill_diagonal_(-torch.inf)
        # Heavy-tailed, as a note that is hidden in one view changes the whole contour.
        nearness = -_CONTOUR_TAIL * torch.log1p((contour[:, None] - contour).square().mean(dim=2) / _CONTOUR_SPREAD**2)
        other_view = torch.arange(count, device=shape.device).roll(count // 2)
        pivot_khz = (FIRST_ROW_HZ + _PIVOT_ROW * ROW_HZ) / 1000
        own_khz = (freq_khz - pivot_khz - shift_khz) / depth
        voiced_share = log_duration - self.encoder.log_duration(marked_s)
        own_duration = batch["duration_s"].log() + voiced_share
        half = count // 2
        pitch_errors = functional.smooth_l1_loss(own_khz[:half], own_khz[half:], reduction="none", beta=0.3)
        return {
            "shape": functional.cross_entropy(likeness, other_view),
            # Gross errors count little: in some views the call is half hidden.
            "pitch": 3 * torch.log1p(pitch_errors / 3).mean(),
            "contour": functional.cross_entropy(nearness.fill_diagonal_(-torch.inf), other_view),
            # Views would also agree on a contour that lay on no sound at all.
            "missed": (missed - _WEAKER_FUNDAMENTAL_NEPERS).relu().mean(),
            "duration": functional.smooth_l1_loss(own_duration[:half], own_duration[half:], beta=0.03),
            "span": (_FULL_SPAN - voiced_share).relu().mean(),
        }

    def training_step(self, batch: dict[str, Tensor], _index: int) -> Tensor:
        losses = self.losses(batch)
        self.log_dict(losses, on_step=False, on_epoch=True, sync_dist=True, batch_size=1)
        return torch.stack([_LOSS_WEIGHTS[name] * loss for name, loss in losses.items()]).sum()

    def configure_optimizers(self) -> Any:
        return scheduled_muon(self, self.recipe.schedule)
