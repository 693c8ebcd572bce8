"""How well `usvnet calibrate` places points that it was not given: python benchmarks/calibration.py

The median error and its 90th percentile, in mm, are 5.2 and 14.4 from 8 of ARBUR's noses, and 4.2 and 7.9 from 12. Its
3-D noses are its own triangulation, not ground truth. In 20 simulated set-ups they are 3.0 and 5.6 from 4 points on the
floor, 1.8 and 3.7 from 8 at two heights, and 2.1 and 3.8 if one of those is mistyped, which is found in all 20.
"""

import logging
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.cameras.calibration import calibrate_from_points
from usvnet.cameras.known_points import KnownPoints
from usvnet.cameras.model import Camera, looking_at
from usvnet.cameras.triangulation import intersect
from usvnet.errors import UsvnetError

DATA = Path(os.environ.get("USVNET_DATA", Path(__file__).parents[2] / "shared" / "data")) / "rat-array"
SIZE_PX, N_SETUPS = (720, 576), 20


def calibrated(places_m, pixels):
    known = KnownPoints("points", [str(row) for row in range(len(pixels))], places_m, pixels)
    return calibrate_from_points(known, [SIZE_PX] * 2)


def real_clips():
    """The last two repeat the noses of the one before them."""
    return pd.read_csv(DATA / "clips.csv", dtype={"clip": str}).set_index("clip")[:10]


def real_noses():
    """Clip, animal, and the place or the pixels."""
    clips = real_clips()
    pixels = pd.read_csv(DATA / "nose_pixels.csv", dtype={"clip": str}).set_index(["clip", "animal", "view"])
    pixels = pixels.sort_index().loc[clips.index, ["x_px", "y_px"]].to_numpy(float)
    return clips.filter(like="nose").to_numpy().reshape(-1, 2, 3), pixels.reshape(-1, 2, 2, 2)


def real():
    (places_m, pixels), rng = real_noses(), np.random.default_rng(0)
    for n_clips in (4, 6):
        errors_mm, n_refused = [], 0
        for _ in range(N_SETUPS // 2):
            given, others = np.split(rng.permutation(len(pixels)), [n_clips])
            try:
                cameras = calibrated(places_m[given].reshape(-1, 3), pixels[given].reshape(-1, 2, 2)).cameras
            except UsvnetError:
                n_refused += 1
                continue
            errors_mm += [
                *1000 * np.linalg.norm(intersect(cameras, pixels[others])[0] - places_m[others], axis=-1).ravel()
            ]
        median, most = np.percentile(errors_mm, [50, 90])
        print(f"real, {2 * n_clips} noses: median {median:.1f} mm, 90% under {most:.1f}; {n_refused} refused")


def random_cameras(rng):
    first = rng.uniform(0, 2 * np.pi)
    for angle in (first, first + rng.uniform(0.7, 1.8)):
        place_m = 0.8 * np.cos(angle), 0.8 * np.sin(angle), rng.uniform(0.2, 0.6)
        values = looking_at(place_m, (0, 0, 0.08), rng.uniform(500, 800), SIZE_PX).model_dump()
        matrix = np.array(values["camera_matrix"])
        matrix[:2, 2] += rng.normal(0, 10, 2)
        yield Camera(**values | {"camera_matrix": matrix.tolist(), "dist_coeffs": [rng.uniform(-0.2, 0), 0, 0, 0]})


def simulated(name, n_points, height_m, is_mistyped=False):
    """Clicks are off by 1.5 pixels and places by 1 mm, on each axis."""
    rng, errors_mm, n_refused, n_right = np.random.default_rng(0), [], 0, 0
    for _ in range(N_SETUPS):
        cameras, angles = list(random_cameras(rng)), 2 * np.pi * np.arange(n_points) / n_points + rng.random()
        places_m = np.column_stack([0.22 * np.cos(angles), 0.22 * np.sin(angles), np.arange(n_points) % 2 * height_m])
        noses_m = rng.uniform([-0.17, -0.17, 0.02], [0.17, 0.17, 0.2], (50, 3))
        pixels, nose_pixels = (np.stack([own.project(m) for own in cameras], axis=1) for m in (places_m, noses_m))
        places_m += rng.normal(0, 0.001, places_m.shape)
        places_m[0, rng.integers(3)] += is_mistyped * rng.choice([-1, 1]) * rng.uniform(0.05, 0.4)
        try:
            found = calibrated(places_m, pixels + rng.normal(0, 1.5, pixels.shape))
        except UsvnetError:
            n_refused += 1
            continue
        errors_mm += [*1000 * np.linalg.norm(intersect(found.cameras, nose_pixels)[0] - noses_m, axis=1)]
        n_right += list(found.points.index[~found.points.used]) == [0] * is_mistyped
    median, most = np.percentile(errors_mm, [50, 90])
    print(f"{name}: median {median:.1f} mm, 90% under {most:.1f}; {n_refused} refused, {n_right} use the right points")


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    if "real" in sys.argv or not sys.argv[1:]:
        real()
    if "simulated" in sys.argv or not sys.argv[1:]:
        simulated("4 on the floor", 4, 0)
        simulated("8 at two heights", 8, 0.15)
        simulated("8, one mistyped", 8, 0.15, is_mistyped=True)
