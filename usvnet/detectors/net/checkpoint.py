"""The detector's weights on disk: tensors and plain values only, so that loading one runs no code."""

import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from usvnet.detectors.net import frontend
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.errors import UsageError
from usvnet.files import atomic

FORMAT_VERSION = 1
_KIND = "usvnet detector"


@dataclass(frozen=True)
class Checkpoint:
    """A network, the score a call needs by default, and the recipe that made it."""

    network: DetectorNetwork
    threshold: float
    recipe: dict[str, Any]


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    content = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "frontend": frontend.DESCRIPTION,
        "widths": checkpoint.network.widths,
        "weights": {name: tensor.cpu() for name, tensor in checkpoint.network.state_dict().items()},
        "threshold": checkpoint.threshold,
        "recipe": checkpoint.recipe,
    }
    # Given a path, torch would store the temporary name, and equal weights would get different hashes.
    with atomic(path) as temporary, temporary.open("wb") as file:
        torch.save(content, file)


def load_checkpoint(path: Path) -> Checkpoint:
    mend = "Give a file written by `usvnet train detector`, or leave --checkpoint out."
    try:
        content = torch.load(path, map_location="cpu", weights_only=True) if zipfile.is_zipfile(path) else None
    except (OSError, RuntimeError, pickle.UnpicklingError) as error:
        raise UsageError(f"{path}: damaged, or holds more than tensors and plain values. {mend}") from error
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise UsageError(f"{path}: not a usvnet detector checkpoint. {mend}")
    if content["format_version"] > FORMAT_VERSION or content["frontend"] != frontend.DESCRIPTION:
        raise UsageError(f"{path}: written by a newer usvnet. Upgrade usvnet to use it.")
    network = DetectorNetwork(**content["widths"])
    network.load_state_dict(content["weights"])
    return Checkpoint(network.eval(), content["threshold"], content["recipe"])
