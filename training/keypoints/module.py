"""The Lightning module of the keypoint network."""

from collections.abc import Sequence
from typing import Any

import lightning
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from usvnet.behaviour.keypoints.cutouts import N_CELLS
from usvnet.behaviour.keypoints.network import KeypointLogits, KeypointNetwork
from usvnet.training.keypoints.batches import BlobBatches
from usvnet.training.keypoints.examples import SECOND_ANIMAL, UNKNOWN
from usvnet.training.keypoints.recipe import KeypointRecipe
from usvnet.training.optimizer import scheduled_muon

_TARGET_SPREAD_CELLS = 0.6
# In the order of BODY_POINTS. Callers are found by their noses.
_POINT_WEIGHTS = (3, 1.5, 1, 1, 1, 0.5, 0.5)
# Ears and heads are small, and are what tells the animals in a heap apart.
_REGION_WEIGHTS = (1, 2, 4, 0.7, 0.7, 0.7, 0.7)
_LOSS_WEIGHTS = {"points": 1, "regions": 1, "owner": 0.7, "count": 0.4, "pair": 0.5, "states": 0.7}


def _mean_where(losses: Tensor, is_known: Tensor) -> Tensor:
    return (losses * is_known).sum() / is_known.sum().clamp(min=1)


def _target_maps(xy: Tensor) -> Tensor:
    """A small bell about each point, times the point's weight, and nothing for a point without a label."""
    cells = torch.arange(N_CELLS, device=xy.device) + 0.5
    places = (xy.nan_to_num() * N_CELLS).clamp(0, N_CELLS)
    x, y = (-0.5 * ((cells - places[..., None]) / _TARGET_SPREAD_CELLS) ** 2).softmax(dim=-1).unbind(-2)
    weights = xy[..., 0].isfinite() * xy.new_tensor(_POINT_WEIGHTS) / sum(_POINT_WEIGHTS)
    return (y * weights[..., None])[..., None] * x[..., None, :]


def keypoint_losses(logits: KeypointLogits, batch: dict[str, Tensor]) -> dict[str, Tensor]:
    """Two animals have no order, so the labels are matched to the network's answers in the way that fits better."""
    is_pair, regions = batch["is_pair"], batch["regions"]
    # [blob, the network's animal, the labelled animal]
    costs = -logits.maps.flatten(3).log_softmax(dim=3).flatten(2) @ _target_maps(batch["xy"]).flatten(2).transpose(1, 2)
    straight, crossed = (costs[:, 1, 0] + costs[:, 2, 1]) / 2, (costs[:, 1, 1] + costs[:, 2, 0]) / 2
    is_crossed = is_pair & (crossed < straight)

    states = torch.where(is_crossed[:, None, None], batch["state"].flip(1), batch["state"])
    said = torch.where(is_pair[:, None, None], logits.states[:, 1:], logits.states[:, :1])
    has_state = (states != UNKNOWN) & torch.stack([torch.ones_like(is_pair), is_pair], dim=1)[..., None]
    is_first = (regions >= SECOND_ANIMAL) == is_crossed[:, None, None]
    region_losses = functional.cross_entropy(
        logits.regions[:, 1:], regions.clamp(min=0) % SECOND_ANIMAL, costs.new_tensor(_REGION_WEIGHTS), reduction="none"
    )
    pair_losses = functional.cross_entropy(logits.pair[:, 1:], batch["pair"].long().clamp(min=0), reduction="none")

    def yes_or_no(answers: Tensor, truth: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(answers, truth.float(), reduction="none")

    return {
        "points": torch.where(is_pair, torch.minimum(straight, crossed), costs[:, 0, 0]).mean(),
        "regions": _mean_where(region_losses, regions > 0) + _mean_where(region_losses, regions == 0) / 10,
        "owner": _mean_where(yes_or_no(logits.regions[:, 0], is_first), (regions > 0) & is_pair[:, None, None]),
        "count": yes_or_no(logits.pair[:, 0], is_pair).mean(),
        "pair": _mean_where(pair_losses, batch["pair"] != UNKNOWN),
        "states": _mean_where(yes_or_no(said, states), has_state),
    }


class KeypointModule(lightning.LightningModule):
    def __init__(self, network: KeypointNetwork, recipe: KeypointRecipe, sources: Sequence[NDArray]) -> None:
        super().__init__()
        self.network, self.recipe, self.sources = network.train(), recipe, sources

    def train_dataloader(self) -> DataLoader[Any]:
        seed = self.recipe.seed, self.current_epoch, self.global_rank
        return DataLoader(BlobBatches(self.sources, self.recipe, seed), batch_size=None)

    def training_step(self, batch: dict[str, Tensor], _index: int) -> Tensor:
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.recipe.bfloat16):
            logits = self.network(batch["cutouts"])
        losses = keypoint_losses(logits, batch)
        self.log_dict(losses, on_step=False, on_epoch=True, sync_dist=True, batch_size=1)
        return torch.stack([_LOSS_WEIGHTS[name] * loss for name, loss in losses.items()]).sum()

    def configure_optimizers(self) -> Any:
        return scheduled_muon(self, self.recipe.schedule)
