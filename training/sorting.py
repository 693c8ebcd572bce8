"""Training the sorter of noise files: on simulated files, or further on a lab's two folders.

On a lab's files, the detector network in the checkpoint stays as it is, and exact copies count once.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lightning
import numpy as np
import pandas as pd
import soundfile
import torch
from numpy.typing import NDArray
from pydantic import PositiveInt
from sklearn.model_selection import StratifiedKFold
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader, TensorDataset, WeightedRandomSampler

from usvnet._util.files import check_free
from usvnet._util.progress import progress_bar
from usvnet._util.weights import DETECTOR
from usvnet.audio import Recording, find_recordings, fingerprint
from usvnet.detectors.net.checkpoint import load_checkpoint
from usvnet.detectors.net.layers import Network
from usvnet.errors import InputError, UsageError
from usvnet.noise_filter.checkpoint import Sorter, save_sorter
from usvnet.noise_filter.classifier import USV_PROBABILITY, FileClassifier
from usvnet.noise_filter.forest import grow_forest, usv_probability
from usvnet.noise_filter.inspection import Inspector, inspect_all
from usvnet.pipeline.update import Options
from usvnet.simulate.triggered import triggered_file, triggered_lab_file
from usvnet.training.fitting import Hardware, new_trainer, quiet_lightning
from usvnet.training.recipe import Simulation, Training

log = logging.getLogger("usvnet")

N_FOLDS = 10
# A file with many calls is too easy to teach much.
_BURST_SHARE = 0.1
# Files with a level whistle, added for each of the others. Without them, such a call is taken for a machine.
_LEVEL_SHARE = 0.125


class NoiseRecipe(Training):
    packaged = ("noise.yaml",)

    simulation: Simulation
    hidden: PositiveInt


@dataclass(frozen=True)
class Files:
    """What each way of sorting sees of some files, and the truth."""

    candidates: NDArray[np.float32]
    seven_features: NDArray[np.float32]
    is_usv: NDArray[np.bool_]

    def __getitem__(self, rows: Any) -> "Files":
        return Files(self.candidates[rows], self.seven_features[rows], self.is_usv[rows])


class ClassifierModule(lightning.LightningModule):
    """It learns from whole files' labels, never told which sound is the call. Both kinds weigh the same."""

    def __init__(self, classifier: FileClassifier, files: Files, recipe: NoiseRecipe) -> None:
        super().__init__()
        self.classifier, self.files, self.schedule = classifier.train(), files, recipe.schedule

    def train_dataloader(self) -> DataLoader[Any]:
        is_usv, size = self.files.is_usv, self.schedule.batch_size
        weights = 1 / np.where(is_usv, is_usv.sum(), (~is_usv).sum())
        rows = torch.tensor(list(WeightedRandomSampler(weights.tolist(), size * self.schedule.steps_per_epoch)))
        files = TensorDataset(torch.from_numpy(self.files.candidates), torch.from_numpy(is_usv).float())
        return DataLoader(files, batch_size=None, sampler=rows.split(size))

    def training_step(self, batch: tuple[Tensor, Tensor], _index: int) -> Tensor:
        candidates, is_usv = batch
        return functional.binary_cross_entropy_with_logits(self.classifier(candidates), is_usv)

    def configure_optimizers(self) -> Any:
        schedule = self.schedule
        optimizer = torch.optim.AdamW(self.parameters(), schedule.learning_rate, weight_decay=schedule.weight_decay)
        scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, schedule.epochs * schedule.steps_per_epoch)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}


def _taught(start: FileClassifier, files: Files, recipe: NoiseRecipe, hardware: Hardware) -> FileClassifier:
    torch.manual_seed(recipe.seed)
    module = ClassifierModule(deepcopy(start), files, recipe)
    with quiet_lightning():
        new_trainer(hardware, recipe.schedule.epochs, []).fit(module)
    return module.classifier.cpu().eval()


def _cross_validated(
    start: FileClassifier, files: Files, recipe: NoiseRecipe, hardware: Hardware
) -> dict[str, NDArray[np.floating[Any]]]:
    """Each file's probability from models that did not learn from it."""
    net, forest = np.zeros((2, len(files.is_usv)))
    folds = StratifiedKFold(N_FOLDS, shuffle=True, random_state=recipe.seed).split(files.is_usv, files.is_usv)
    with progress_bar(f"{N_FOLDS} folds", N_FOLDS) as advance:
        for seen, unseen in folds:
            net[unseen] = _taught(start, files[seen], recipe, hardware).probability(files.candidates[unseen])
            trees = grow_forest(files.seven_features[seen], files.is_usv[seen], recipe.seed)
            forest[unseen] = usv_probability(trees, files.seven_features[unseen])
            advance(1)
    return {"net": net, "forest": forest}


def _scores(probabilities: dict[str, NDArray[np.floating[Any]]], is_usv: NDArray[np.bool_]) -> pd.DataFrame:
    rows = []
    for method, probability in probabilities.items():
        is_wrong = (probability >= USV_PROBABILITY) != is_usv
        rows.append((method, 1 - is_wrong.mean(), is_wrong[is_usv].sum(), is_wrong[~is_usv].sum()))
    return pd.DataFrame(rows, columns=["method", "accuracy", "usv files lost", "noise files kept"])


def _stacked(seen: list[tuple[Any, Any, bool]]) -> Files:
    return Files(*(np.stack(column) for column in zip(*seen, strict=True)))


def new_inspector(
    network: Network, hardware: Hardware, channel: int | None = None, time_expansion: float | None = None
) -> Inspector:
    """On the device that Lightning will train on. An accelerator that is not there is refused before any work."""
    return Inspector(network, new_trainer(hardware, 1, []).strategy.root_device.type, channel, time_expansion)


def simulated_files(inspector: Inspector, recipe: NoiseRecipe) -> Iterator[tuple[Any, Any, bool]]:
    """In turn with a call and without; two from a plain cage, and then two from the detector's wider scenes."""
    n_scenes = recipe.simulation.scenes
    n_files = n_scenes + round(_LEVEL_SHARE * n_scenes)
    with TemporaryDirectory() as folder, progress_bar("Simulating", n_files) as advance:
        path = Path(folder) / "file.wav"
        for number in range(n_files):
            is_level = number >= n_scenes
            rng, is_usv = np.random.default_rng([recipe.seed, number]), is_level or number % 2 == 0
            duration_s = recipe.simulation.scene_s * rng.uniform(0.2, 1.8)
            if number % 4 < 2 and not is_level:
                soundfile.write(path, *triggered_file(rng, is_usv, duration_s, _BURST_SHARE))
            else:
                soundfile.write(path, *triggered_lab_file(rng, is_usv, duration_s, is_level))
            recording = inspector.open(path)
            yield inspector.candidates(recording), inspector.seven_features(recording), is_usv
            advance(1)


def train_from_scratch(recipe: NoiseRecipe, hardware: Hardware, out: Path, overwrite: bool) -> pd.DataFrame:
    check_free(out, overwrite)
    detector = load_checkpoint(DETECTOR.path(None)).network
    files = _stacked(list(simulated_files(new_inspector(detector, hardware), recipe)))
    torch.manual_seed(recipe.seed)
    start = FileClassifier(files.candidates.shape[-1], recipe.hidden)
    start.standardise(torch.from_numpy(files.candidates))
    forest = grow_forest(files.seven_features, files.is_usv, recipe.seed)
    save_sorter(Sorter(detector, _taught(start, files, recipe, hardware), forest, recipe.model_dump()), out)
    return _scores(_cross_validated(start, files, recipe, hardware), files.is_usv)


def _distinct_recordings(usv: Path, noise: Path) -> dict[Path, bool]:
    """Copies count once, or one fold would be scored on files that the others taught."""
    copies: dict[str, dict[bool, Path]] = defaultdict(dict)
    for folder, is_usv in ((usv, True), (noise, False)):
        for path in find_recordings([folder]).values():
            if path.stat().st_size:
                copies[fingerprint(path)].setdefault(is_usv, path)
    if both := next((paths for paths in copies.values() if len(paths) > 1), None):
        raise UsageError(f"{both[True]} (usv) and {both[False]} (noise) are the same recording. Keep it in one folder.")
    return {path: is_usv for paths in copies.values() for is_usv, path in paths.items()}


def _check_enough(is_usv: list[bool]) -> None:
    if min(n_usv := sum(is_usv), n_noise := len(is_usv) - sum(is_usv)) < N_FOLDS:
        raise InputError(
            f"{N_FOLDS} folds need at least {N_FOLDS} different, readable recordings of each kind; there are {n_usv} "
            f"usv and {n_noise} noise. Sort more; the paper used 451 and 247."
        )


def train_on_folders(
    usv: Path,
    noise: Path,
    start: Sorter,
    inspector: Inspector,
    recipe: NoiseRecipe,
    hardware: Hardware,
    out: Path,
    overwrite: bool,
) -> tuple[pd.DataFrame, int]:
    """Returns the scores, and how many recordings could not be read."""
    check_free(out, overwrite)
    truth = _distinct_recordings(usv, noise)
    _check_enough(list(truth.values()))

    def both_views(recording: Recording) -> tuple[Any, Any, bool]:
        return inspector.candidates(recording), inspector.seven_features(recording), truth[recording.path]

    inspected = list(inspect_all({str(path): path for path in truth}, inspector, both_views, Options()))
    for failed in (item for item in inspected if item.error):
        log.warning(f"{failed.file} is left out: {failed.error}")
    seen = [item.values for item in inspected if not item.error]
    _check_enough([is_usv for *_, is_usv in seen])
    files = _stacked(seen)
    before = {"net, before training": start.classifier.probability(files.candidates)}
    scores = _scores(_cross_validated(start.classifier, files, recipe, hardware) | before, files.is_usv)
    forest = grow_forest(files.seven_features, files.is_usv, recipe.seed)
    origin = {"n_usv": int(files.is_usv.sum()), "n_noise": int((~files.is_usv).sum())}
    classifier = _taught(start.classifier, files, recipe, hardware)
    save_sorter(Sorter(start.detector, classifier, forest, recipe.model_dump() | origin), out)
    return scores, len(inspected) - len(seen)
