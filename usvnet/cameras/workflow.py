"""From a table of known points to a file of cameras: the work behind `usvnet.calibrate`."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from usvnet._util.files import check_free
from usvnet.cameras.anipose import read_anipose_cameras
from usvnet.cameras.calibration import align_cameras, calibrate_from_points
from usvnet.cameras.files import write_cameras
from usvnet.cameras.known_points import read_known_points
from usvnet.errors import UsageError
from usvnet.settings import read_config

log = logging.getLogger("usvnet")


def _sizes_px(sizes: Sequence[str]) -> list[tuple[int, int] | None]:
    found = [re.fullmatch(r"\s*([1-9]\d{1,4})\s*[x\u00d7,]\s*([1-9]\d{1,4})\s*", str(size).lower()) for size in sizes]
    if len(found) > 2 or not all(found):
        raise UsageError(
            "Give --size as the width and height in pixels, such as 1280x720: once, or once for each view."
        )
    sizes_px = [match and (int(match[1]), int(match[2])) for match in found] or [None]
    return [sizes_px[0], sizes_px[-1]]


def calibrate_cameras(
    points: Path, out: Path, sizes: Sequence[str], anipose: Path | None, camera_names: Sequence[str], overwrite: bool
) -> pd.DataFrame:
    if (camera_names and not anipose) or (sizes and anipose):
        raise UsageError("--camera goes with --anipose, and --size without it.")
    if out.is_file() and b"microphones_m" in out.read_bytes() and "microphones_m" in read_config(out):
        raise UsageError(
            f"{out}: holds the microphones, which would be lost. Write the cameras to a file of their own."
        )
    check_free(out, overwrite, points, anipose)
    known = read_known_points(points)
    if anipose:
        found = align_cameras(known, read_anipose_cameras(anipose, camera_names))
    else:
        found = calibrate_from_points(known, _sizes_px(sizes))
    places = [
        f"Camera {view} is at x, y, z = {', '.join(f'{value:.2f}' for value in camera.centre_m)} m."
        for view, camera in enumerate(found.cameras, 1)
    ]
    log.info(" ".join(places))
    remarks = [f"From usvnet calibrate, on {points.name}.", *places, found.points.to_string(index=False, na_rep="")]
    write_cameras(out, found.cameras, found.from_anipose, "\n".join(remarks))
    return found.points
