"""Calibrating two cameras."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from usvnet._util.files import AnyPath, as_path
from usvnet.cameras.workflow import calibrate_cameras


def calibrate(
    points: AnyPath,
    out: AnyPath,
    *,
    size: str | Sequence[str] | None = None,
    anipose: AnyPath | None = None,
    camera_names: Sequence[str] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Find two cameras from points whose places in the arena are known, and write them for `cameras=`.

    Args:
        points: A table of `point, x_m, y_m, z_m, x1_px, y1_px, x2_px, y2_px`, on the axes of the microphones. Some 8
            to 20 points at two or more heights are best.
        out: The YAML file to write. Its lines may also be added to an array file.
        size: The pictures' width and height, as in `1280x720`; or one for each view. It is needed for under 6 points,
            or points in one plane.
        anipose: Anipose's calibration.toml. Its cameras are then only moved into the frame and unit of the points, for
            which three are enough.
        camera_names: Which of Anipose's cameras are views 1 and 2. By default its only two, in order.
        overwrite: Replace `out`.

    Returns:
        For each `point`: `error1_px, error2_px`, how far from its pixels the cameras see it; `error_mm`, how far from
        its place they put it; `left_out_error_mm`, the same for cameras fitted to the other points; and `used`, which
        is false if it seems mistyped.

    Raises:
        UsageError: A path or a setting is wrong, or `size` is needed.
        InputError: The points cannot be read, fit no cameras, or do not settle them.

    Example:
        >>> errors = usvnet.calibrate("points.csv", "cameras.yaml", size="720x576")
        >>> bool(errors.left_out_error_mm.max() < 5)
        True
    """
    sizes = [size] if isinstance(size, str) else size or []
    return calibrate_cameras(Path(points), Path(out), sizes, as_path(anipose), camera_names or [], overwrite)
