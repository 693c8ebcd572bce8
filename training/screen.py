"""Teaching the screen in which steps of simulated audio the shipped detector sees a call."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import lightning
import numpy as np
import torch
from scipy.ndimage import label
from scipy.special import expit
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset

from usvnet._util.arrays import Floats
from usvnet._util.weights import DETECTOR, SCREEN
from usvnet.audio import fingerprint
from usvnet.detectors.net.cues import cell_cues
from usvnet.detectors.net.graphs import read_weights
from usvnet.detectors.net.layout import CALL, N_ROWS, SCREEN_STEPS, STRIDE_FRAMES
from usvnet.detectors.net.runtime import Runtime, runtime_for
from usvnet.detectors.net.screen_network import ScreenNetwork
from usvnet.training.bank import Bank
from usvnet.training.examples import FEATURE_STEP, TrainingExample
from usvnet.training.fitting import Hardware, TrainingFolder
from usvnet.training.optimizer import scheduled_muon
from usvnet.training.recipe import Recipe, ScreenRecipe, load_recipe
from usvnet.training.simulated import simulated_examples

# Silence around each scene, as at the ends of a recording.
_PAD_FRAMES, _LOWEST_LOGIT = 16, -3.0
# A whole call weighs about as much as so many answers without one, however short it is.
_CALL_WEIGHT = 20


class _Lesson(NamedTuple):
    """The cues, and for each of the screen's answers the detector's highest probability and a weight."""

    cues: Floats
    targets: Floats
    weights: Floats


def _lesson(example: TrainingExample, teacher: Runtime) -> _Lesson:
    spare = -len(example.features) % (STRIDE_FRAMES * SCREEN_STEPS)
    features = np.pad(example.features * np.float32(FEATURE_STEP), ((_PAD_FRAMES, _PAD_FRAMES + spare), (0, 0)))
    levels = np.full((1, len(features) // STRIDE_FRAMES), _LOWEST_LOGIT, np.float32)
    cells, maps, _ = teacher(features[None], example.profiles[None], levels)
    targets = np.zeros(levels.size // SCREEN_STEPS, np.float32)
    np.maximum.at(targets, cells // (N_ROWS * SCREEN_STEPS), expit(maps[:, CALL].max(axis=1)))
    calls = label(targets >= 0.5)[0]
    weights = np.where(calls > 0, 1 + _CALL_WEIGHT / np.bincount(calls)[calls], 1).astype(np.float32)
    return _Lesson(cell_cues(features).astype(np.float16), targets, weights)


class _Crops(Dataset[_Lesson]):
    """From all scenes end to end. They depend only on the seed and their index."""

    def __init__(self, lessons: _Lesson, recipe: Recipe, epoch: int) -> None:
        self.lessons, self.schedule, self.seed = lessons, recipe.schedule, (recipe.seed, epoch)

    def __len__(self) -> int:
        return self.schedule.steps_per_epoch * self.schedule.batch_size

    def __getitem__(self, index: int) -> _Lesson:
        cues, targets, weights = self.lessons
        length = self.schedule.crop_frames // (STRIDE_FRAMES * SCREEN_STEPS)
        first = int(np.random.default_rng([*self.seed, index]).integers(len(targets) - length))
        own = cues[:, SCREEN_STEPS * first : SCREEN_STEPS * (first + length)].astype(np.float32)
        return _Lesson(own, targets[first : first + length], weights[first : first + length])


class _ScreenModule(lightning.LightningModule):
    def __init__(self, lessons: _Lesson, recipe: Recipe) -> None:
        super().__init__()
        self.network, self.lessons, self.recipe = ScreenNetwork(), lessons, recipe

    def train_dataloader(self) -> DataLoader[_Lesson]:
        return DataLoader(_Crops(self.lessons, self.recipe, self.current_epoch), self.recipe.schedule.batch_size)

    def training_step(self, batch: tuple[Tensor, Tensor, Tensor], _index: int) -> Tensor:
        cues, targets, weights = batch
        loss = functional.binary_cross_entropy_with_logits(self.network(cues), targets, weights)
        self.log("call", loss, on_step=False, on_epoch=True, batch_size=1)
        return loss

    def configure_optimizers(self) -> Any:
        return scheduled_muon(self, self.recipe.schedule)


def train_screen(recipe: Recipe, out: Path) -> None:
    """Replaces `out`."""
    work, teacher_path = TrainingFolder(out, recipe, Hardware("cpu"), overwrite=True), DETECTOR.path(None)
    work.begin({"detector_sha256": fingerprint(teacher_path)})
    bank = Bank(work.bank("simulated", lambda: simulated_examples(recipe)))
    teacher = runtime_for(read_weights(teacher_path), "cpu")
    cues, targets, weights = zip(*(_lesson(bank[index], teacher) for index in range(len(bank))), strict=True)
    torch.manual_seed(recipe.seed)
    module = _ScreenModule(_Lesson(np.hstack(cues), np.hstack(targets), np.hstack(weights)), recipe)
    work.fit(module)
    content = {"weights": module.network.state_dict(), "recipe": recipe.model_dump()}
    SCREEN.save(content | {"detector_sha256": fingerprint(teacher_path)}, out)
    work.finish()


if __name__ == "__main__":
    train_screen(load_recipe(ScreenRecipe), Path(sys.argv[1]))
