"""The `cameras` of an array file."""

from pathlib import Path

from pydantic import BaseModel

from usvnet.cameras.model import CameraPair
from usvnet.errors import UsageError
from usvnet.settings import read_config, validated


class _Cameras(BaseModel):
    cameras: CameraPair


def read_cameras(path: Path) -> CameraPair:
    """From an array file, or one that holds nothing but `cameras`."""
    if path.suffix.lower() == ".toml":
        raise UsageError(
            f"{path}: Anipose's cameras have their own frame and unit. Bring them into the arena's first, with "
            f"`usvnet calibrate POINTS --anipose {path}`."
        )
    values = read_config(path)
    if not (isinstance(values.get("cameras"), list) and len(values["cameras"]) == 2):
        raise UsageError(f"{path}: needs two `cameras`. `usvnet calibrate` finds them from a few known points.")
    try:
        return validated(_Cameras, values, "a camera").cameras
    except UsageError as error:
        raise UsageError(f"{path}: {str(error).replace('value error, ', '')}") from None
