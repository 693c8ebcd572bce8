"""The Lightning module and data module of the detector."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from usvnet.detectors.net.layers import Network
from usvnet.training.bank import Bank, Crops
from usvnet.training.losses import LOSS_WEIGHTS, losses
from usvnet.training.optimizer import scheduled_muon
from usvnet.training.recipe import FineTuneRecipe, Recipe


def _has_fast_bfloat16(device: torch.device) -> bool:
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


class DetectorModule(lightning.LightningModule):
    """Trains a network. When fine-tuning, normalisation keeps the statistics that it learned on far more audio."""

    def __init__(self, network: Network, recipe: Recipe) -> None:
        super().__init__()
        self.network, self.recipe = network.train(), recipe

    def on_train_epoch_start(self) -> None:
        for layer in self.network.modules():
            if isinstance(layer, nn.BatchNorm2d):
                layer.train(not isinstance(self.recipe, FineTuneRecipe))

    def training_step(self, batch: dict[str, Tensor], _index: int) -> Tensor:
        # Where the processor has it, this halves the time.
        with torch.autocast("cpu", torch.bfloat16, enabled=_has_fast_bfloat16(self.device)):
            found = losses(self.network, batch, isinstance(self.recipe, FineTuneRecipe))
        self.log_dict(found, on_step=False, on_epoch=True, sync_dist=True, batch_size=1)
        return torch.stack([LOSS_WEIGHTS[name] * loss for name, loss in found.items()]).sum()

    def configure_optimizers(self) -> Any:
        return scheduled_muon(self, self.recipe.schedule)


class CropsModule(lightning.LightningDataModule):
    """New crops for every epoch. The batch is shared out among the processes, so their number changes little."""

    def __init__(self, banks: Sequence[tuple[Path, float]], recipe: Recipe) -> None:
        """Crops come from the folders of `banks` in turn, each with the weight of its calls' edges."""
        super().__init__()
        self.banks, self.recipe = banks, recipe

    def train_dataloader(self) -> DataLoader[Any]:
        assert self.trainer is not None
        schedule = self.recipe.schedule
        batch_size = -(-schedule.batch_size // self.trainer.world_size)
        crops = Crops(
            [(Bank(folder), weight) for folder, weight in self.banks],
            schedule.crop_frames,
            count=schedule.steps_per_epoch * batch_size,
            seed=(self.recipe.seed, self.trainer.current_epoch, self.trainer.global_rank),
        )
        return DataLoader(crops, batch_size)
