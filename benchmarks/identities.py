"""Whether names survive a contact, and are called unsure if not: python benchmarks/identities.py [CACHE_FOLDER]

Rats are rendered, and the shipped network finds their points. The real clips test the matching of two views.

Each of eight contacts is tracked alone. The rats do not roll over each other as real ones do, and the rule that drops
points far from the body was tuned on these scenes.

    cameras                   kept, sure  kept, unsure  exchanged, unsure  nose error: median, 90% under (mm)
    two, 30 cm up             8           0             0                  3, 25
    two, at the rats' height  7           1             0                  7, 53
    each higher one alone     13          3             0
    each lower one alone      11          3             2
"""

import logging
import sys
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from joblib import Memory

from usvnet._util.weights import KEYPOINT_WEIGHTS
from usvnet.audio import fingerprint
from usvnet.behaviour.images.blobs import measure_blobs
from usvnet.behaviour.images.masks import read_mask
from usvnet.behaviour.keypoints.finder import KeypointFinder
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.roles import APPROACHING
from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.behaviour.tracking.identities import identify
from usvnet.behaviour.tracking.naming import Naming
from usvnet.cameras.model import looking_at
from usvnet.settings import SURE_IDENTITY
from usvnet.simulate.rats.appearance import random_coat, random_light, shaded
from usvnet.simulate.rats.render import Pinhole, render

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from calibration import DATA, calibrated, real_clips, real_noses

from simulators.rat_encounters import FPS, rat_encounter

CACHE = Memory(sys.argv[1] if sys.argv[1:] else None, verbose=0)
EPISODES = ("pinning", "pouncing", "nose_to_rump", "pinning", "huddling", "pouncing", "pinning", "nose_to_nose")
# Each with its seed, and the cameras' height. ARBUR's are level with the rats, which is the worst for matching.
RIGS = {"raised": (1, 0.3), "level": (2, 0.06)}
FOCAL_PX, SIZE_PX, TARGET_M = 420, (384, 256), (0, 0, 0.07)


def points_of(frames):
    finder = KeypointFinder(None, "cpu")
    kept = [(0, grey, measure_blobs(mask, grey, 0.1)[1]) for grey, mask in frames]
    return np.concatenate([finder.find(kept[first : first + 32]) for first in range(0, len(kept), 32)])


@CACHE.cache
def encounter_of(seed):
    encounter = rat_encounter(np.random.default_rng(seed), EPISODES)
    return encounter, encounter.points_m


@CACHE.cache
def rendered(seed, place_m):
    rng, camera = np.random.default_rng(0), Pinhole.looking_at(place_m, TARGET_M, FOCAL_PX, SIZE_PX)
    encounter, coats, light = encounter_of(seed)[0], [random_coat(rng) for _ in "ab"], random_light(rng)
    renderings = (render(encounter.bodies(frame), camera) for frame in range(len(encounter.poses)))
    return np.array([(own.mask * (60 + 195 * shaded(own, coats, light))).astype(np.uint8) for own in renderings])


@CACHE.cache
def found(seed, place_m, _weights):
    return points_of((grey, grey > 0) for grey in rendered(seed, place_m))


def view_of(records):
    return ViewPoints("view", np.arange(len(records)), records["xy_px"], records["confidence"], records["shade"])


def is_exchanged(view, true_px):
    own, others = (
        np.nansum(np.linalg.norm(view.xy_px - px, axis=3), axis=(1, 2)) for px in (true_px, true_px[:, ::-1])
    )
    return own > others


def contacts():
    """Each is tracked alone, from one approach to the next, so that an early exchange hides no later one."""
    for rig, (seed, height_m) in RIGS.items():
        (encounter, true_m), places_m = encounter_of(seed), [(side * 0.32, -0.58, height_m) for side in (-1, 1)]
        cameras = tuple(looking_at(place_m, TARGET_M, FOCAL_PX, SIZE_PX) for place_m in places_m)
        records = [found(seed, place_m, fingerprint(KEYPOINT_WEIGHTS.path(None))) for place_m in places_m]
        events = encounter.events
        cuts = np.round(FPS * events.start_s[events.event == APPROACHING]).astype(int) - FPS
        for name, sets in {"two views": [(0, 1)], "one view": [(0,), (1,)]}.items():
            outcomes, errors_m = Counter(), []
            for chosen in sets:
                for first, stop in pairwise([*cuts.clip(0), len(true_m)]):
                    views, pair = [view_of(records[at][first:stop]) for at in chosen], cameras if chosen[1:] else None
                    tracks = identify(views, np.arange(stop - first) / FPS, BODY_POINTS, Naming(), pair)
                    exchanged = is_exchanged(tracks.views[0], cameras[chosen[0]].project(true_m[first:stop]))
                    apart = np.flatnonzero(views[0].clearance > 0.5)
                    before, after = apart[0], apart[-1]
                    is_sure = tracks.identity_confidence[after].min() >= SURE_IDENTITY
                    outcomes["exchanged" if exchanged[before] != exchanged[after] else "kept", is_sure] += 1
                    if pair:
                        noses_m = np.where(
                            exchanged[:, None, None], true_m[first:stop, ::-1, 0], true_m[first:stop, :, 0]
                        )
                        errors_m += [*np.linalg.norm(tracks.xyz_m[:, :, 0] - noses_m, axis=2).ravel()]
            counts = [f"{n} {what} and {'sure' if is_sure else 'unsure'}" for (what, is_sure), n in outcomes.items()]
            print(f"{rig} cameras, {name}: {', '.join(sorted(counts))}")
            if errors_m:
                median, most = 1000 * np.nanpercentile(errors_m, [50, 90])
                print(f"  noses: median {median:.0f} mm, 90% under {most:.0f}; {np.isnan(errors_m).mean():.0%} missing")


def real():
    """Each clip with cameras from the others' noses."""
    (places_m, pixels), errors_mm = real_noses(), []
    for at, clip in enumerate(real_clips().index):
        others = np.arange(len(pixels)) != at
        cameras = CACHE.cache(calibrated)(places_m[others].reshape(-1, 3), pixels[others].reshape(-1, 2, 2)).cameras
        views = []
        for side, left_px in (("left", 120), ("right", 16)):
            view = view_of(points_of(map(read_mask, sorted((DATA / "masks" / clip / side).iterdir()))))
            views.append(replace(view, xy_px=1.5 * view.xy_px + (left_px, 0)))
        tracks = identify(views, np.arange(len(views[0].frames)) / FPS, BODY_POINTS, Naming(), cameras)
        both = [
            1000 * np.linalg.norm(tracks.xyz_m[-1, :, 0] - own, axis=1) for own in (places_m[at], places_m[at, ::-1])
        ]
        errors_mm += [*min(both, key=np.nansum)]
        print(f"{clip}: noses off by {np.round(errors_mm[-2:])} mm, views matched at {tracks.match_confidence[-1]:.2f}")
    print(f"real: median {np.nanmedian(errors_mm):.0f} mm; {np.isnan(errors_mm).sum()} of {len(errors_mm)} missing")


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    contacts()
    real()
