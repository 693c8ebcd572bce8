"""Training the keypoint network on rendered rats."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from usvnet.behaviour.keypoints.checkpoint import save_keypoint_network
from usvnet.behaviour.keypoints.network import KeypointNetwork
from usvnet.training.fitting import Hardware, TrainingFolder
from usvnet.training.keypoints.examples import write_examples
from usvnet.training.keypoints.module import KeypointModule
from usvnet.training.keypoints.recipe import KeypointRecipe
from usvnet.training.keypoints.scenes import rendered_blobs, rendered_example


def rendered_examples(work: TrainingFolder, recipe: KeypointRecipe) -> NDArray:
    examples = map(rendered_example, rendered_blobs(np.random.default_rng(recipe.seed)))
    return np.load(write_examples(work.folder / "rendered.npy", recipe.rendered, examples), mmap_mode="r")


def train_on_rendered(recipe: KeypointRecipe, hardware: Hardware, out: Path, overwrite: bool) -> bool:
    """Returns whether this is the process that wrote the checkpoint."""
    work = TrainingFolder(out, recipe, hardware, overwrite)
    work.begin({})
    examples = rendered_examples(work, recipe)
    torch.manual_seed(recipe.seed)
    network = KeypointNetwork(**recipe.widths.model_dump())
    work.fit(KeypointModule(network, recipe, [examples]))
    if work.is_leader:
        save_keypoint_network(network, recipe.model_dump(), out)
        work.finish()
    return work.is_leader
