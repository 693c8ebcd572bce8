"""Random scenes of one or two rats, as a camera and a segmenter would give them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from usvnet._util.arrays import Doubles, Flags, Floats
from usvnet.behaviour.blob_labels import EIGHT_CONNECTED
from usvnet.behaviour.keypoints.cutouts import Cutout, cut_out
from usvnet.behaviour.keypoints.layout import PAIR_STATES
from usvnet.simulate.rats.appearance import random_coat, random_light, shaded, smooth_noise
from usvnet.simulate.rats.body import BodyPart, RatBody, random_build, rat_body
from usvnet.simulate.rats.faults import segmented
from usvnet.simulate.rats.pairs import pair_poses
from usvnet.simulate.rats.postures import ANY_POSTURE, is_on_back, is_rearing, random_posture
from usvnet.simulate.rats.render import Pinhole, Rendering, render
from usvnet.training.keypoints.examples import REGIONS_PX, SECOND_ANIMAL, blob_example

# Each kind of scene, with its share and its entry in PAIR_STATES. PAIR_SHARES follows from these.
SCENE_KINDS = {
    "alone": (0.24, "no_contact"),
    "near": (0.11, "no_contact"),
    "far": (0.11, "no_contact"),
    "huddling": (0.16, "contact"),
    "nose_to_nose": (0.04, "nose_contact"),
    "nose_to_rump": (0.065, "nose_contact"),
    "nose_to_body": (0.06, "nose_contact"),
    "boxing": (0.03, "nose_contact"),
    "pouncing": (0.085, "pouncing"),
    "pinning": (0.1, "pinning"),
}
# Each kind of view, with its share and the camera's angles over the level, in degrees.
VIEW_KINDS = {"side": (0.62, (0, 18)), "oblique": (0.16, (18, 62)), "top": (0.22, (62, 90))}
_COATS = {"white": 0.62, "dark": 0.19, "hooded": 0.19}
_VIEWS_PER_SCENE = 3
_FEWEST_PIXELS = 150
_REGION_OF_PART = np.array([3, 1, 2, 2, 2, 1, 1, 5, 5, 6], np.int8)


class RatScene(NamedTuple):
    """`states` are each animal's ANIMAL_STATES."""

    kind: str
    bodies: list[RatBody]
    states: NDArray


@dataclass(frozen=True)
class RenderedBlob:
    """The largest blob in one view of a scene.

    Attributes:
        animals: The bodies that are in it, or hidden behind it.
        xy_px: Their points.
    """

    scene: RatScene
    view: str
    rendering: Rendering
    grey: Floats
    mask: Flags
    animals: list[int]
    xy_px: Doubles


def _draw(rng: Generator, shares: dict[str, float]) -> str:
    limits = np.cumsum(list(shares.values()))
    return list(shares)[np.searchsorted(limits, rng.random() * limits[-1])]


def random_scene(rng: Generator) -> RatScene:
    kind = _draw(rng, {kind: share for kind, (share, _) in SCENE_KINDS.items()})
    first, second = random_build(rng), random_build(rng)
    # Cage mates are mostly of an age.
    builds = first, second._replace(length_m=first.length_m * math.exp(rng.normal(0, 0.08)))
    if kind in ("alone", "far"):
        poses = [random_posture(rng, ANY_POSTURE)]
        if kind == "far":
            place = {"x_m": rng.uniform(0.24, 0.45), "heading_rad": rng.uniform(0, math.tau)}
            poses = [
                poses[0]._replace(heading_rad=rng.uniform(0, math.tau)),
                random_posture(rng, ANY_POSTURE)._replace(**place),
            ]
    else:
        poses = list(pair_poses(kind, builds, rng))
    acts = [SCENE_KINDS[kind][1] not in ("no_contact", "contact"), kind in ("nose_to_nose", "boxing")]
    states = [(is_actor, is_on_back(pose), is_rearing(pose)) for is_actor, pose in zip(acts, poses, strict=False)]
    return RatScene(kind, [rat_body(pose, build) for pose, build in zip(poses, builds, strict=False)], np.array(states))


def _random_camera(rng: Generator, scene: RatScene, view: str) -> Pinhole:
    """It sees the rats off its axis, as a wide lens does, and its picture is cut down to them."""
    middles = [body.points_m.mean(axis=0) for body in scene.bodies]
    target, distance_m = np.mean(middles, axis=0), 0.3 * 4 ** rng.random()
    azimuth, elevation = rng.uniform(0, math.tau), math.radians(rng.uniform(*VIEW_KINDS[view][1]))
    if scene.kind in ("near", "far"):
        # One passes in front of the other.
        x, y, _ = middles[1] - middles[0]
        azimuth = math.atan2(y, x) + math.pi * rng.integers(2) + rng.normal(0, 0.07 / math.hypot(x, y))
        distance_m += math.hypot(x, y) / 2
    level = math.cos(elevation)
    position = target + distance_m * np.array(
        [level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)]
    )
    aim = target + distance_m * rng.normal(0, 0.13, 3).clip(-0.3, 0.3)
    camera = Pinhole.looking_at(position, aim, 1, (1, 1), rng.normal(0, 0.03))
    seen = camera.in_own_axes(np.vstack([body.centres_m[body.parts != BodyPart.TAIL] for body in scene.bodies]))
    radii = np.concatenate([body.radii_m[body.parts != BodyPart.TAIL, 2] for body in scene.bodies])[:, None] + 0.014
    depth = seen[:, 2:].clip(0.08)
    low, high = ((seen[:, :2] - radii) / depth).min(axis=0), ((seen[:, :2] + radii) / depth).max(axis=0)
    focal_px = (rng.uniform(50, 100) if rng.random() < 0.18 else rng.uniform(100, 135)) / (high - low).max()
    width, height = np.ceil((high - low) * focal_px).astype(int).tolist()
    return replace(camera, focal_px=focal_px, centre_px=tuple((-low * focal_px).tolist()), size_px=(width, height))


def _filmed(rng: Generator, rendering: Rendering, mask: Flags) -> Floats:
    """Grey levels, with what the simple shading lacks: ruffled fur, uneven light, specks, blur and noise."""
    shape, mm_px, style = mask.shape, 0.001 / rendering.pixel_m, rng.random()
    if style < 0.04:
        # A mask with a level for each animal.
        return rng.permutation([1, rng.uniform(1.3, 3)]).astype(np.float32)[rendering.animal.clip(0)]
    if style < 0.06:
        # A plain mask whose edge was smoothed or compressed.
        return ndimage.uniform_filter(mask.astype(np.float32), 3) + rng.normal(0, 0.01, shape).astype(np.float32)
    kinds = [_draw(rng, _COATS)] * 2 if rng.random() < 0.85 else [_draw(rng, _COATS) for _ in range(2)]
    coats = [random_coat(rng, kind) for kind in kinds[: rendering.animal.max() + 1]]
    coats[0] = coats[0]._replace(shades=coats[0].shades * math.exp(rng.normal(0, 0.19)))
    grey = shaded(rendering, coats, random_light(rng))
    for grain_mm, strongest in ((rng.uniform(30, 90), 0.16), (rng.uniform(8, 20), 0.045), (rng.uniform(2, 5), 0.03)):
        grey *= np.exp(rng.uniform(0, strongest) * smooth_noise(rng, shape, grain_mm * mm_px))
    coat = float(grey[rendering.mask].mean())
    floor = rng.uniform(0.25, 1.15) * coat if kinds[0] == "white" else rng.uniform(1, 2.5) * min(coat, 0.3)
    specks = smooth_noise(rng, shape, rng.uniform(2, 7) * mm_px)
    grey = np.where(rendering.mask, grey, floor * (1 + rng.uniform(0, 0.2) * specks))
    if rng.random() < 0.5:
        # Bedding on the fur and dirt on the wall, mostly low down.
        rarity = rng.uniform(1.2, 2.2) + (rendering.height_m / 0.04).clip(0, rng.uniform(0.5, 1.5))
        grey *= 1 + rng.uniform(-0.7, 0.7) * (specks - rarity).clip(0, 1)
    grey = ndimage.gaussian_filter(grey, 0.25 + 0.8 * rng.random(2) ** 2, truncate=2.5)
    grey += 0.04 * coat * rng.random() ** 2 * rng.standard_normal(shape, np.float32)
    # White fur is often overexposed.
    return grey.clip(0.004, coat * rng.uniform(1.15, 2.5) if kinds[0] == "white" else 1) ** rng.uniform(0.6, 1.3)


def _cut_by_edge(rng: Generator, mask: Flags) -> None:
    turned = np.rot90(mask, int(rng.integers(4)))
    turned[: round(rng.uniform(0.08, 0.28) * len(turned))] = False


def random_view(rng: Generator, scene: RatScene) -> RenderedBlob | None:
    """None if too little is seen."""
    view = "side" if scene.kind == "far" else _draw(rng, {view: share for view, (share, _) in VIEW_KINDS.items()})
    camera = _random_camera(rng, scene, view)
    rendering = render(scene.bodies, camera, rng.uniform(0, 0.008))
    mask = segmented(rendering, rng)
    if rng.random() < 0.07:
        _cut_by_edge(rng, mask)
    labels, count = ndimage.label(mask, EIGHT_CONNECTED)
    blob = labels == 1 + np.bincount(labels[mask], minlength=2)[1:].argmax() if count > 1 else mask
    owners = [np.bincount(rendering.animal[own] + 1, minlength=3)[1:] for own in (blob, mask & ~blob)]
    animals = [animal for animal in range(len(scene.bodies)) if owners[0][animal] >= owners[1][animal]]
    if owners[0].sum() < _FEWEST_PIXELS or not animals:
        return None
    xy_px = camera.project(np.array([scene.bodies[animal].points_m for animal in animals]))
    return RenderedBlob(scene, view, rendering, _filmed(rng, rendering, mask), blob, animals, xy_px)


def rendered_blobs(rng: Generator) -> Iterator[RenderedBlob]:
    """Without end."""
    while True:
        scene = random_scene(rng)
        yield from filter(None, (random_view(rng, scene) for _ in range(_VIEWS_PER_SCENE)))


def _regions(blob: RenderedBlob, cutout: Cutout) -> NDArray:
    rendering = blob.rendering
    regions = _REGION_OF_PART.take(rendering.part) + ((rendering.part == BodyPart.TRUNK) & (rendering.along < 0.5))
    regions += SECOND_ANIMAL * (rendering.animal == 1) * np.int8(len(blob.animals) - 1)
    padded = np.pad(regions * (blob.mask & rendering.mask), 1)
    shares = (np.arange(REGIONS_PX) + 0.5) / REGIONS_PX
    x, y = cutout.to_frame(shares[:, None]).round().astype(int).T + 1
    return padded.take(y, axis=0, mode="clip").take(x, axis=1, mode="clip")


def rendered_example(blob: RenderedBlob) -> NDArray:
    cutout = cut_out(blob.grey, blob.mask)
    example = blob_example(cutout, blob.xy_px)
    example["state"][: len(blob.animals)], example["regions"] = blob.scene.states[blob.animals], _regions(blob, cutout)
    if example["is_pair"]:
        example["pair"] = PAIR_STATES.index(SCENE_KINDS[blob.scene.kind][1])
    else:
        example["state"][0, 0] = 0
    return example
