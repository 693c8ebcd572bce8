"""Points in the arena from their pixels in two calibrated views."""

import numpy as np

from usvnet._util.arrays import Doubles
from usvnet.cameras.model import CameraPair, Points

# Views that disagree by more show different animals, or one of them is mistracked.
WIDEST_MISS_M = 0.03


def closest_approach(rays: tuple[Points, Points], other_rays: tuple[Points, Points]) -> tuple[Points, Doubles]:
    """Midway between two cameras' `Camera.rays` where they come closest, and by how much they miss each other.

    The miss is infinite if that place is behind a camera, and NaN if a ray is.
    """
    (centre, ray), (other_centre, other_ray) = rays, other_rays
    with np.errstate(all="ignore"):
        baseline, cosine = other_centre - centre, np.sum(ray * other_ray, axis=-1)
        depth = (ray @ baseline - cosine * (other_ray @ baseline)) / (1 - cosine**2)
        other_depth = cosine * depth - other_ray @ baseline
        one, other = centre + depth[..., None] * ray, other_centre + other_depth[..., None] * other_ray
        miss = np.where((depth <= 0) | (other_depth <= 0), np.inf, np.linalg.norm(one - other, axis=-1))
        return (one + other) / 2, miss


def intersect(cameras: CameraPair, pixels: Points) -> tuple[Points, Doubles]:
    """`closest_approach` for `[..., 2 views, 2]` pixels."""
    with np.errstate(all="ignore"):
        return closest_approach(cameras[0].rays(pixels[..., 0, :]), cameras[1].rays(pixels[..., 1, :]))


def triangulate(cameras: CameraPair, pixels: Points) -> Points:
    """The points of `[..., 2 views, 2]` pixels. NaN if a pixel is, or if the rays do not meet."""
    points_m, miss_m = intersect(cameras, pixels)
    return np.where((miss_m <= WIDEST_MISS_M)[..., None], points_m, np.nan)
