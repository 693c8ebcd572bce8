"""The matched animals' points in the arena."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.cameras.model import CameraPair, Points
from usvnet.cameras.triangulation import triangulate

_MOST_STRETCH = 2


def _without_strays(xyz_m: Points) -> Points:
    """Drop each point that lies twice as far as usual from its nearest neighbour on the body.

    Cameras at the animals' height see them all in one plane, where any two rays meet: also if one view has taken the
    rump for the head. The point then lands far from its body.
    """
    kept_m = xyz_m.copy()
    for point in range(xyz_m.shape[2]):
        distances_m = np.linalg.norm(np.delete(xyz_m, point, axis=2) - xyz_m[:, :, [point]], axis=3)
        usual_m = pd.DataFrame(distances_m.reshape(-1, max(distances_m.shape[2], 1))).median().to_numpy()
        stretch = np.full(xyz_m.shape[:2], np.nan)
        for neighbour in np.argsort(usual_m)[: np.count_nonzero(usual_m >= 0)]:
            stretch = np.where(np.isnan(stretch), distances_m[..., neighbour] / max(usual_m[neighbour], 1e-3), stretch)
        kept_m[stretch > _MOST_STRETCH, point] = np.nan
    return kept_m


def positions_m(views: Sequence[ViewPoints], cameras: CameraPair) -> Points:
    """Frame, animal, point, axis. NaN where the views disagree on a point."""
    return _without_strays(triangulate(cameras, np.stack([view.xy_px for view in views], axis=-2, dtype=float)))
