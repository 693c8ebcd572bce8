"""Two animals as five points each, seen by two cameras: tracks whose true names are known."""

import numpy as np
import pandas as pd

from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.cameras.model import looking_at

FPS = 25
POINTS = ["nose", "head", "centre", "rump", "tail_base"]
CAMERAS = tuple(
    looking_at(place_m, (0, 0, 0.05), 620, (720, 576)) for place_m in [(-0.3, -0.6, 0.3), (0.45, -0.5, 0.35)]
)
# The foot and the top of a post at five places.
POSTS_M = np.array(
    [(*xy, z) for z in (0, 0.15) for xy in [(-0.2, -0.1), (0.15, -0.15), (0.2, 0.2), (-0.15, 0.2), (0, 0)]]
)
_AHEAD_M, _HEIGHT_M = np.array([0.11, 0.07, 0, -0.06, -0.1]), np.array([0.04, 0.06, 0.08, 0.06, 0.02])


def bodies_m(*paths):
    """Frame, animal, point, axis. Each path has rows of time_s, x_m, y_m and heading in degrees."""
    time_s, bodies = np.arange(round(paths[0][-1][0] * FPS)) / FPS, []
    for path in map(np.array, paths):
        x_m, y_m, degrees = (np.interp(time_s, path[:, 0], column)[:, None] for column in path.T[1:])
        along = np.cos(np.radians(degrees)) * _AHEAD_M, np.sin(np.radians(degrees)) * _AHEAD_M
        bodies.append(np.stack(np.broadcast_arrays(x_m + along[0], y_m + along[1], _HEIGHT_M), axis=-1))
    return np.stack(bodies, axis=1)


def circling_m(duration_s=12):
    """They pass in front of each other in both views, but never touch. The first starts on the left."""
    time_s = np.linspace(0, duration_s, 20 * duration_s)
    paths = []
    for radius_m, angle in ((0.22, np.pi + 0.9 * time_s), (0.06, -0.6 * time_s)):
        heading = np.degrees(angle + np.sign(angle[-1] - angle[0]) * np.pi / 2)
        paths.append(np.column_stack([time_s, radius_m * np.cos(angle), radius_m * np.sin(angle), heading]))
    return bodies_m(*paths)


def wrestling_m(*sides):
    """Every 4 s they merge, from 1.5 to 2.5 s, and part with the first on the given side: -1 left, 1 right."""
    first = [(0, -0.15, 0, 90)]
    for bout, side in enumerate(sides):
        first += [(4 * bout + 1.5, 0, 0, 90), (4 * bout + 2.5, 0, 0, 90), (4 * bout + 4, 0.15 * side, 0, 90)]
    return bodies_m(first, [(time_s, -x_m, y_m, degrees) for time_s, x_m, y_m, degrees in first])


def filmed(xyz_m, seed=0, noise_px=2, cameras=CAMERAS, shades=None):
    """The views, in which each frame lists the animals in a random order; and the frames' times."""
    rng, views = np.random.default_rng(seed), []
    for name, camera in zip(("left", "right"), cameras, strict=False):
        xy_px = camera.project(xyz_m) + rng.normal(0, noise_px, (*xyz_m.shape[:3], 2))
        shade = None if shades is None else shades + rng.normal(0, 5, xyz_m.shape[:2])
        view = ViewPoints(name, np.arange(len(xyz_m)), xy_px, np.ones(xyz_m.shape[:3]), shade)
        views.append(view.reordered(rng.random(xyz_m.shape[:2]).argsort(axis=1)))
    return views, np.arange(len(xyz_m)) / FPS


def known_points(places_m, cameras=CAMERAS, noise_px=0.5, seed=0):
    """The table that `usvnet calibrate` reads."""
    pixels = np.hstack([camera.project(places_m) for camera in cameras])
    pixels += np.random.default_rng(seed).normal(0, noise_px, pixels.shape)
    columns = ["x_m", "y_m", "z_m", "x1_px", "y1_px", "x2_px", "y2_px"]
    table = pd.DataFrame(np.hstack([places_m, pixels.round(1)]), columns=columns)
    return table.rename(lambda row: f"P{row}").reset_index(names="point")
