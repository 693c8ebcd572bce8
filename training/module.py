"""The Lightning module and data module of the detector."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.data import DataLoader

from usvnet.detectors.net.layout import ACTIVE, CONTOUR, FUNDAMENTAL, N_BINS, VOICED
from usvnet.detectors.net.network import DetectorNetwork, Encoding
from usvnet.training.bank import Bank, Crops, Weights
from usvnet.training.examples import UNKNOWN
from usvnet.training.optimizer import scheduled_muon
from usvnet.training.recipe import FineTuneRecipe, Recipe

# The folders of the banks that crops come from in turn, each with a weight for each frame output.
BanksOfEpoch = Callable[[int], Sequence[tuple[Path, Weights]]]

# In the order of the network's frame outputs.
_FRAME_LOSS_WEIGHTS = (1.0, 0.1, 0.1, 0.25)
_CONTOUR_LOSS_WEIGHT, _MASK_LOSS_WEIGHT = 0.06, 0.8
_CONTOUR_SPREAD_BINS = 0.7
# The pixel heads cost most per frame, and neighbouring frames teach them much the same.
_PIXEL_PAIR_STEP = 2


class DetectorModule(lightning.LightningModule):
    """Trains a network. When fine-tuning, normalisation keeps the statistics that it learned on far more audio."""

    def __init__(self, network: DetectorNetwork, recipe: Recipe) -> None:
        super().__init__()
        self.network, self.recipe = network.train(), recipe

    def on_train_epoch_start(self) -> None:
        for layer in self.network.modules():
            if isinstance(layer, nn.BatchNorm2d):
                layer.train(not isinstance(self.recipe, FineTuneRecipe))

    def _pixel_losses(self, encoding: Encoding, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        frames = batch["frames"].flatten(0, 1)
        # Plain onset and offset labels say nothing about pixels; they leave VOICED unknown.
        known = (frames[:, ACTIVE] == 1) & (frames[:, VOICED] != UNKNOWN)
        pairs = known.view(-1, 2).all(dim=1).nonzero()[::_PIXEL_PAIR_STEP, 0]
        rows = torch.stack([2 * pairs, 2 * pairs + 1], dim=1).flatten()
        logits = self.network.pixels(encoding, pairs)

        distance = torch.arange(N_BINS, device=self.device) - batch["contours"].flatten(0, 1)[rows][..., None]
        target = torch.exp(-0.5 * (distance.nan_to_num(N_BINS) / _CONTOUR_SPREAD_BINS).square().clamp(max=60))
        target = functional.threshold(target, 1e-6, 0).sum(dim=1)
        target = target / target.sum(dim=1, keepdim=True).clamp(min=1e-6)
        contour = functional.cross_entropy(logits[:, CONTOUR], target, reduction="sum")
        masks = batch["masks"].flatten(0, 1)[rows].float()
        mask = functional.binary_cross_entropy_with_logits(logits[:, FUNDAMENTAL:], masks, reduction="sum")
        count = max(len(rows), 64)
        return contour / count, mask / (count * N_BINS)

    def training_step(self, batch: dict[str, Tensor], _index: int) -> Tensor:
        encoding = self.network.encode(batch["features"], batch["profiles"])
        frame_losses = functional.binary_cross_entropy_with_logits(
            self.network.frames(encoding), batch["frames"].clamp(min=0).float(), batch["weights"], reduction="none"
        ).mean(dim=(0, 1))
        contour, mask = self._pixel_losses(encoding, batch)
        losses = {"frames": frame_losses[ACTIVE], "contour": contour, "mask": mask}
        self.log_dict(losses, on_step=False, on_epoch=True, sync_dist=True, batch_size=1)
        weighted = frame_losses @ frame_losses.new_tensor(_FRAME_LOSS_WEIGHTS)
        return weighted + _CONTOUR_LOSS_WEIGHT * contour + _MASK_LOSS_WEIGHT * mask

    def configure_optimizers(self) -> Any:
        return scheduled_muon(self, self.recipe.schedule, self.recipe.cycles)


class CropsModule(lightning.LightningDataModule):
    """New crops for every epoch. The batch is shared out among the processes, so their number changes little."""

    def __init__(self, banks: BanksOfEpoch, recipe: Recipe) -> None:
        super().__init__()
        self.banks, self.recipe = banks, recipe

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        schedule = self.recipe.schedule
        batch_size = -(-schedule.batch_size // self.trainer.world_size)
        crops = Crops(
            [(Bank(folder), weight) for folder, weight in self.banks(self.trainer.current_epoch)],
            schedule.crop_frames,
            count=schedule.steps_per_epoch * batch_size,
            seed=(self.recipe.seed, self.trainer.current_epoch, self.trainer.global_rank),
        )
        return DataLoader(crops, batch_size)
