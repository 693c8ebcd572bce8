"""The detector's weights on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from usvnet.detectors.net import frontend
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.errors import UsageError
from usvnet.weights import DETECTOR


@dataclass(frozen=True)
class Checkpoint:
    """A network, the score a call needs by default, and the recipe that made it."""

    network: DetectorNetwork
    threshold: float
    recipe: dict[str, Any]


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    content = {
        "frontend": frontend.DESCRIPTION,
        "widths": checkpoint.network.widths,
        "weights": {name: tensor.cpu() for name, tensor in checkpoint.network.state_dict().items()},
        "threshold": checkpoint.threshold,
        "recipe": checkpoint.recipe,
    }
    DETECTOR.save(content, path)


def load_checkpoint(path: Path) -> Checkpoint:
    content = DETECTOR.load(path)
    if content["frontend"] != frontend.DESCRIPTION:
        raise UsageError(f"{path}: written by a newer usvnet. Upgrade usvnet to use it.")
    network = DetectorNetwork(**content["widths"])
    network.load_state_dict(content["weights"])
    return Checkpoint(network.eval(), content["threshold"], content["recipe"])
