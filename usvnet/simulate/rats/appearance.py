"""The grey levels of rendered rats: coats, bare skin and light."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from usvnet._util.arrays import Doubles, Floats
from usvnet.simulate.rats.body import BodyPart
from usvnet.simulate.rats.render import Rendering

_SMOOTHING_M, _SHADOW_REACH_M = 0.011, 0.035


class Coat(NamedTuple):
    """How much light a rat reflects.

    Attributes:
        shades: By `BodyPart`.
        hood: The shade of a hooded rat's shoulders, and of the stripe on its back.
        hood_from: Where the hood starts, from the rump (0) to the neck (1).
        stripe_from: How squarely a surface must face the back to be in the stripe, up to 1.
    """

    shades: Doubles
    hood: float
    hood_from: float = 2
    stripe_from: float = 2


class Light(NamedTuple):
    """A lamp, and light from all round.

    Attributes:
        ambient: The share that comes from all round.
        creases: How dark the hollows are, up to 1.
        floor_shadow: How much darker a body is near the floor, up to 1.
    """

    direction: Doubles
    ambient: float = 0.5
    creases: float = 0.4
    floor_shadow: float = 0.2


def random_coat(rng: np.random.Generator, kind: str = "white") -> Coat:
    """A `white`, `dark` or `hooded` coat."""
    fur = rng.uniform(0.1, 0.3) if kind == "dark" else rng.uniform(0.7, 0.95)
    shades = np.full(len(BodyPart), fur)
    skin = [BodyPart.EAR, BodyPart.INNER_EAR, BodyPart.EYE, BodyPart.NOSE, BodyPart.MOUTH, BodyPart.PAW, BodyPart.TAIL]
    if kind == "white":
        shades[skin] *= rng.uniform([0.55, 0.3, 0.15, 0.65, 0.45, 0.55, 0.6], [0.95, 0.75, 0.65, 1, 1, 1, 0.95])
        shades[BodyPart.HEAD] *= rng.uniform(0.9, 1.02)
        return Coat(shades, fur)
    hood = rng.uniform(0.08, 0.3) if kind == "hooded" else fur
    shades[BodyPart.HEAD] = hood
    shades[skin] = hood * rng.uniform([0.8, 0.7, 0.3, 0.8, 0.8, 1, 1], [1.9, 1.9, 1, 1.8, 1.5, 3, 2.5])
    return Coat(shades, hood, rng.uniform(0.62, 0.9), rng.uniform(0.7, 1.05)) if kind == "hooded" else Coat(shades, fur)


def random_light(rng: np.random.Generator) -> Light:
    """Mostly from above."""
    azimuth, elevation = rng.uniform(0, math.tau), rng.uniform(0.3, math.pi / 2)
    direction = np.array([math.cos(azimuth), math.sin(azimuth), math.tan(elevation)]) * math.cos(elevation)
    return Light(direction, rng.uniform(0.25, 0.8), rng.uniform(0.05, 0.5), rng.uniform(0, 0.65))


def _interpolation(n_fine: int, n_coarse: int) -> Floats:
    places = np.arange(n_fine, dtype=np.float32) * ((n_coarse - 1) / n_fine)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(n_coarse, dtype=np.float32)), 0)


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], grain_px: float) -> Floats:
    """Random values of about unit spread, which change over `grain_px`."""
    coarse = rng.standard_normal([int(side / max(grain_px, 1)) + 2 for side in shape], np.float32)
    return _interpolation(shape[0], len(coarse)) @ (1.4 * coarse) @ _interpolation(shape[1], coarse.shape[1]).T


def _blurred(values: Floats, weights: Floats, width_px: float) -> Floats:
    size = 2 * round(width_px / 2) + 1
    return ndimage.uniform_filter(values * weights, size) / ndimage.uniform_filter(weights, size).clip(1e-4)


def shaded(rendering: Rendering, coats: Sequence[Coat], light: Light) -> Floats:
    """Grey levels from 0 to 1, and 0 where there is no animal. `coats` are in the order of the bodies."""
    picture = np.zeros(rendering.animal.shape, np.float32)
    for box in ndimage.find_objects(rendering.mask.view(np.int8)):
        animal, part, depth_m = rendering.animal[box], rendering.part[box], rendering.depth_m[box]
        facing = rendering.normal[box] @ light.direction.astype(np.float32)
        for index, coat in enumerate(coats):
            own = animal == index
            shade = coat.shades.astype(np.float32).take(part)
            if coat.hood_from < 1:
                is_dark = (rendering.along[box] > coat.hood_from) | (rendering.dorsal[box] > coat.stripe_from)
                shade[is_dark & (part == BodyPart.TRUNK)] = coat.hood
            # Skin and fur hide the seams between the ellipsoids.
            smooth = _blurred(facing, own.astype(np.float32), _SMOOTHING_M / rendering.pixel_m)
            lit = light.ambient + (1 - light.ambient) * (0.35 + 0.65 * (0.85 * smooth + 0.15 * facing)).clip(0)
            np.copyto(picture[box], shade * lit, where=own)
        behind_m = depth_m - _blurred(depth_m, (animal >= 0).astype(np.float32), _SHADOW_REACH_M / rendering.pixel_m)
        picture[box] *= 1 - light.creases * (behind_m / 0.025).clip(0, 1)
        picture[box] *= 1 - light.floor_shadow * (1 - rendering.height_m[box] / 0.06).clip(0, 1) ** 2
    return picture
