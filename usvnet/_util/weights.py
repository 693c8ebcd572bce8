"""Weights on disk: tensors and plain values only, so that loading them runs no code."""

import pickle
import zipfile
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from usvnet._util.files import atomic
from usvnet.errors import UsageError


@dataclass(frozen=True)
class WeightsFormat:
    """The checkpoints of one model.

    Attributes:
        name: As in `usvnet train NAME`, and of the shipped file.
        version: The newest format that this release reads.
    """

    name: str
    version: int

    def path(self, chosen: Path | None) -> Path:
        if chosen and not chosen.is_file():
            raise UsageError(f"{chosen}: no such checkpoint. Check the path, or leave --checkpoint out.")
        return chosen or Path(str(files("usvnet.checkpoints") / f"{self.name}.pt"))

    def save(self, content: dict[str, Any], path: Path) -> None:
        import torch

        # Given a path, torch would store the temporary name, and equal weights would get different hashes.
        with atomic(path) as temporary, temporary.open("wb") as file:
            torch.save({"kind": f"usvnet {self.name}", "format_version": self.version, **content}, file)

    def load(self, path: Path) -> dict[str, Any]:
        import torch

        mend = f"Give a file written by `usvnet train {self.name}`, or leave --checkpoint out."
        try:
            content = torch.load(path, map_location="cpu", weights_only=True) if zipfile.is_zipfile(path) else None
        except (OSError, RuntimeError, pickle.UnpicklingError) as error:
            raise UsageError(f"{path}: damaged, or holds more than tensors and plain values. {mend}") from error
        if not isinstance(content, dict) or content.get("kind") != f"usvnet {self.name}":
            raise UsageError(f"{path}: not a usvnet {self.name} checkpoint. {mend}")
        if content["format_version"] > self.version:
            raise UsageError(f"{path}: written by a newer usvnet. Upgrade usvnet to use it.")
        return content


DETECTOR, EMBEDDING, NOISE = WeightsFormat("detector", 2), WeightsFormat("embedding", 2), WeightsFormat("noise", 2)
KEYPOINT_WEIGHTS, SCREEN = WeightsFormat("keypoints", 1), WeightsFormat("screen", 1)
