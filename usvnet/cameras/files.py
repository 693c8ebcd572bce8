"""The `cameras` of an array file, or of a file that holds nothing else."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from usvnet._util.arrays import Doubles
from usvnet._util.files import atomic
from usvnet.cameras.model import AffineMap, CameraPair
from usvnet.errors import UsageError
from usvnet.settings import read_config, validated


class _CameraFile(BaseModel):
    cameras: CameraPair
    from_anipose: AffineMap | None = None


def _read(path: Path) -> _CameraFile:
    if path.suffix.lower() == ".toml":
        raise UsageError(
            f"{path}: Anipose's cameras have their own frame and unit. Bring them into the arena's first, with "
            f"`usvnet calibrate POINTS --anipose {path}`."
        )
    values = read_config(path)
    if not (isinstance(values.get("cameras"), list) and len(values["cameras"]) == 2):
        raise UsageError(f"{path}: needs two `cameras`. `usvnet calibrate` finds them from a few known points.")
    try:
        return validated(_CameraFile, values, "a camera")
    except UsageError as error:
        raise UsageError(f"{path}: {str(error).replace('value error, ', '')}") from None


def read_cameras(path: Path) -> CameraPair:
    return _read(path).cameras


def read_anipose_map(path: Path) -> Doubles:
    """The matrix that takes `[x, y, z, 1]` in the frame of Anipose's calibration to the arena's metres."""
    if (matrix := _read(path).from_anipose) is None:
        raise UsageError(
            f"{path}: does not say where Anipose's frame lies in the arena. Make it with "
            "`usvnet calibrate POINTS --anipose calibration.toml`."
        )
    return np.array(matrix)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def write_cameras(path: Path, cameras: CameraPair, from_anipose: Doubles | None, remarks: str) -> None:
    values: dict[str, Any] = {"cameras": [camera.model_dump(exclude_defaults=True) for camera in cameras]}
    if from_anipose is not None:
        values["from_anipose"] = from_anipose.tolist()
    comments = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in remarks.splitlines())
    with atomic(path) as temporary:
        text = yaml.safe_dump(_plain(values), sort_keys=False, default_flow_style=None, width=120)
        temporary.write_text(comments + text, encoding="utf-8")
