"""Batches of examples, each mirrored, turned and stretched anew."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from usvnet.behaviour.keypoints.cutouts import N_CELLS, network_input
from usvnet.training.keypoints.recipe import KeypointRecipe

# Standard deviations. A side view must stay roughly upright, as gravity says much about a pose.
_TURN_RAD, _STRETCH, _SHEAR, _SHIFT = 0.07, 0.06, 0.05, 0.025
_CONTRAST, _SLOPE = 0.2, 0.4


def _random_warps(rng: np.random.Generator, count: int) -> Tensor:
    """From a place in the new picture to its place in the old one, both from -1 to 1."""
    turn, x_stretch, y_stretch, shear, x_shift, y_shift = rng.normal(size=(6, count)).clip(-2, 2)
    mirror = rng.choice([-1, 1], count)
    rows = [
        [mirror * np.exp(_STRETCH * x_stretch), _SHEAR * shear - _TURN_RAD * turn, _SHIFT * x_shift],
        [mirror * _TURN_RAD * turn, np.exp(_STRETCH * y_stretch), _SHIFT * y_shift],
    ]
    return torch.tensor(np.moveaxis(np.array(rows), 2, 0), dtype=torch.float32)


def varied_batch(examples: NDArray, rng: np.random.Generator, silhouette_share: float) -> dict[str, Tensor]:
    count, warps = len(examples), _random_warps(rng, len(examples))
    pixels = torch.from_numpy(network_input(examples["pixels"]))
    grid = functional.affine_grid(warps, list(pixels.shape), align_corners=False)
    cover, grey = functional.grid_sample(pixels, grid, align_corners=False).unbind(1)
    draws = torch.from_numpy(rng.standard_normal((3, count, 1, 1), np.float32))
    slope = _SLOPE * (draws[1] * grid[..., 0] + draws[2] * grid[..., 1])
    has_grey = (rng.random(count) >= silhouette_share) & (np.ptp(examples["pixels"][:, 1], axis=(1, 2)) > 0)
    grey = (grey * torch.exp(_CONTRAST * draws[0]) + slope * cover) * torch.from_numpy(has_grey)[:, None, None]

    batch = {name: torch.from_numpy(examples[name].copy()) for name in ("xy", "is_pair", "state", "pair", "regions")}
    moved = 2 * batch["xy"] - 1 - warps[:, None, None, :, 2]
    batch["xy"] = (moved @ torch.linalg.inv(warps[:, :, :2]).transpose(1, 2)[:, None] + 1) / 2
    cells = functional.affine_grid(warps, [count, 1, N_CELLS, N_CELLS], align_corners=False)
    regions = functional.grid_sample(batch["regions"][:, None].float(), cells, "nearest", "border", align_corners=False)
    return batch | {"regions": regions[:, 0].long(), "cutouts": torch.stack([cover, grey], dim=1)}


class BlobBatches(Dataset[dict[str, Tensor]]):
    """One epoch. Each of the `sources` gives an equal part of every batch."""

    def __init__(self, sources: Sequence[NDArray], recipe: KeypointRecipe, seed: Sequence[int]) -> None:
        self._sources, self._recipe, self._seed = sources, recipe, seed

    def __len__(self) -> int:
        return self._recipe.schedule.steps_per_epoch

    def __getitem__(self, step: int) -> dict[str, Tensor]:
        rng = np.random.default_rng([*self._seed, step])
        each = max(1, self._recipe.schedule.batch_size // len(self._sources))
        examples = np.concatenate([source[rng.integers(len(source), size=each)] for source in self._sources])
        return varied_batch(examples, rng, self._recipe.silhouette_share)
