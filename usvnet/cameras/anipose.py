"""Anipose's calibration.toml, which sleap-anipose writes too."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from usvnet.cameras.model import Camera, CameraPair
from usvnet.errors import InputError, UsageError
from usvnet.formats.delimited import decode
from usvnet.formats.table import read_bytes
from usvnet.settings import validated

_FIELD_OF_KEY = {
    "name": "name",
    "size": "size_px",
    "matrix": "camera_matrix",
    "distortions": "dist_coeffs",
    "rotation": "rvec",
    "translation": "tvec_m",
    "fisheye": "fisheye",
}


def read_anipose_cameras(path: Path, names: Sequence[str]) -> CameraPair:
    """The two with these names, or the only two. They are still in Anipose's frame, and in the unit of its board."""
    try:
        content = tomllib.loads(decode(read_bytes(path), path)[0])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML ({error}). Give Anipose's calibration.toml.") from None
    sections = {
        str(section.get("name", title)): section
        for title, section in content.items()
        if title.startswith("cam_") and isinstance(section, dict)
    }
    if len(sections) < 2:
        raise InputError(f"{path}: lacks two cameras, [cam_0] and [cam_1]. Give Anipose's calibration.toml.")
    names = names or list(sections)
    if len(names) != 2 or len(set(names) & set(sections)) != 2:
        raise UsageError(f"{path}: has the cameras {', '.join(sections)}. Name those of views 1 and 2 with --camera.")
    cameras = []
    for name in names:
        values = {field: sections[name][key] for key, field in _FIELD_OF_KEY.items() if key in sections[name]}
        try:
            cameras.append(validated(Camera, values, "a camera"))
        except UsageError as error:
            raise InputError(f"{path}: camera {name} is incomplete or damaged: {error!s:.300}") from None
    return cameras[0], cameras[1]
