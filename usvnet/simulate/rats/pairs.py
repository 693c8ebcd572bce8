"""Two rats in contact. The partner is posed first, at the origin and facing along x, and the actor is fitted to it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from usvnet._util.arrays import Doubles
from usvnet.simulate.rats.body import RatBuild, RatPose, nose_place, trunk
from usvnet.simulate.rats.postures import ANY_POSTURE, ON_ALL_FOURS, posture, random_posture

Builds = tuple[RatBuild, RatBuild]
Pair = tuple[RatPose, RatPose]
# Centres and radii.
Spheres = tuple[Doubles, Doubles]

# Bodies are soft: they touch at the sum of their radii, and yield down to this share of it.
_YIELD = 0.78
_TRIES = 12
_RESTING: dict[str, float] = {"lying": 3, "curled": 2, "hunched": 3, "grooming": 0.7, "walking": 1, "on_side": 0.3}


def _spheres(pose: RatPose, build: RatBuild) -> Spheres:
    """The trunk and the head, roughly. The last sphere is the head."""
    centres, _, radii = trunk(pose, build)
    head = (centres[-1] + nose_place(pose, build)) / 2
    return np.vstack([centres, head]), np.append(radii, 0.055 * build.length_m)


def _closeness(one: Spheres, other: Spheres) -> float:
    """The least distance between two bodies' spheres, as a share of their radii: 1 if they just touch."""
    return float((np.linalg.norm(one[0][:, None] - other[0], axis=2) / np.add.outer(one[1], other[1])).min())


def _clearing_shift_m(moving: Spheres, fixed: Spheres, direction: Doubles, closeness: float) -> float:
    """How far one body must go in a direction to be no closer to the other than `closeness` from there on."""
    between = fixed[0] - moving[0][:, None]
    ahead = between @ direction
    room = (closeness * np.add.outer(moving[1], fixed[1])) ** 2 - (between**2).sum(axis=2) + ahead**2
    return float((ahead + np.sqrt(room.clip(0)))[room > 0].max(initial=0))


def _moved(pose: RatPose, by_m: Doubles) -> RatPose:
    return pose._replace(x_m=pose.x_m + float(by_m[0]), y_m=pose.y_m + float(by_m[1]))


def _level(angle_rad: float) -> Doubles:
    return np.array([math.cos(angle_rad), math.sin(angle_rad), 0])


def _with_nose_at(pose: RatPose, build: RatBuild, target_m: Doubles) -> RatPose:
    """Raises or lowers the head and trunk to the target's height, as far as they go, and moves the rat there."""
    for _ in range(3):
        rise = float(target_m[2] - nose_place(pose, build)[2]) / build.length_m
        pose = pose._replace(
            pitch_rad=min(max(pose.pitch_rad + 0.75 * rise, -0.15), 1.55),
            head_pitch_rad=min(max(pose.head_pitch_rad + rise, -1), 1.1),
        )
    return _moved(pose, target_m - nose_place(pose, build))


def _nose_contact(target: str, builds: Builds, rng: np.random.Generator) -> Pair:
    for _ in range(_TRIES):
        if target == "raised nose":
            actor, partner = (random_posture(rng, {"rearing": 1, "wall_rearing": 2}) for _ in builds)
        else:
            actor = random_posture(rng, ON_ALL_FOURS | {"half_rearing": 0.5})
            partner = random_posture(rng, ANY_POSTURE if target == "body" else ON_ALL_FOURS | {"half_rearing": 1})
        centres, radii = spheres = _spheres(partner, builds[1])
        if target == "body":
            at, side = rng.integers(2, len(radii)), rng.choice([-1, 1]) * math.pi / 2 + rng.normal(0, 0.5)
            outwards = _level(side) + np.array([0, 0, rng.uniform(-0.2, 0.8)])
            place = centres[at] + radii[at] * outwards / np.linalg.norm(outwards)
        elif target == "rump":
            side = math.pi - partner.bend_rad / 2 + rng.normal(0, 0.6)
            place = centres[0] + 1.15 * radii[0] * _level(side)
        else:
            side = partner.bend_rad / 2 + rng.normal(0, 0.7)
            place = nose_place(partner, builds[1])
        place = place + _level(side) * rng.uniform(-0.01, 0.04) * builds[0].length_m
        heading = side + math.pi - actor.bend_rad / 2 + rng.normal(0, 0.3)
        actor = _with_nose_at(actor._replace(heading_rad=heading), builds[0], place)
        reaches = math.dist(nose_place(actor, builds[0]), place) < 0.06 * builds[0].length_m
        if reaches and _closeness(_spheres(actor, builds[0]), spheres) > _YIELD:
            break
    return actor, partner


def _over(actor: RatPose, build: RatBuild, under: Spheres, chest_m: Doubles, closeness: float) -> RatPose:
    """Lays the actor's chest on a place of its partner, raising its front no further than it must."""
    for pitch_rad in np.arange(0.05, 1, 0.15).tolist():
        actor = actor._replace(pitch_rad=pitch_rad)
        centres, _, radii = trunk(actor, build)
        shift = (chest_m - centres[-3]) * (1, 1, 0)
        rise = _clearing_shift_m((centres + shift, radii), under, np.array([0.0, 0, 1]), closeness) / build.length_m
        if rise < 0.05 + 0.15 * pitch_rad:
            break
    # It keeps its head down, at its partner.
    actor = actor._replace(head_pitch_rad=max(actor.head_pitch_rad - 0.5 * actor.pitch_rad, -1))
    return _moved(actor, shift)._replace(lift=actor.lift + rise, hind_reach=1.15)


def _on_top(is_pinning: bool, builds: Builds, rng: np.random.Generator) -> Pair:
    if is_pinning:
        partner = posture("on_back", rng)
        heading, at = rng.choice([rng.uniform(-math.pi, math.pi), rng.normal(0, 0.8)]), rng.integers(5, 12)
    else:
        partner = random_posture(rng, ON_ALL_FOURS | {"lying": 2})
        heading, at = rng.normal(0, 0.9), rng.integers(5, 13)
    actor = random_posture(rng, {"walking": 3, "hunched": 3 if is_pinning else 1, "stretched": 1})
    actor = actor._replace(heading_rad=heading, head_pitch_rad=rng.uniform(-0.6, 0.5), lift=rng.uniform(0, 0.04))
    # The chest is pressed on the partner, whose raised head passes beside it.
    centres, _, radii = trunk(partner, builds[1])
    under = centres[:-2], radii[:-2]
    chest = centres[at] + (rng.normal(0, 0.03, 3) - _level(heading) * rng.uniform(0, 0.12)) * builds[1].length_m
    return _over(actor, builds[0], under, chest, rng.uniform(0.5, _YIELD)), partner


def _beside(is_touching: bool, builds: Builds, rng: np.random.Generator) -> Pair:
    for _ in range(_TRIES):
        actor, partner = (
            random_posture(rng, _RESTING if is_touching and rng.random() < 0.7 else ANY_POSTURE) for _ in builds
        )
        side, heading = rng.uniform(-math.pi, math.pi, 2).tolist()
        if is_touching and rng.random() < 0.7:
            side, heading = (
                rng.choice([-1, 1]) * math.pi / 2 + rng.normal(0, 0.5),
                rng.choice([0, math.pi]) + rng.normal(0, 0.4),
            )
        actor, fixed = actor._replace(heading_rad=heading), _spheres(partner, builds[1])
        closeness = rng.uniform(0.6, 1) if is_touching else rng.uniform(1.5, 3)
        actor = _moved(
            actor, _level(side) * _clearing_shift_m(_spheres(actor, builds[0]), fixed, _level(side), closeness)
        )
        if _closeness(_spheres(actor, builds[0]), fixed) < 1.05 or not is_touching:
            break
    return actor, partner


PAIR_KINDS: dict[str, Callable[[Builds, np.random.Generator], Pair]] = {
    "pinning": partial(_on_top, True),
    "pouncing": partial(_on_top, False),
    "nose_to_nose": partial(_nose_contact, "nose"),
    "nose_to_rump": partial(_nose_contact, "rump"),
    "nose_to_body": partial(_nose_contact, "body"),
    "boxing": partial(_nose_contact, "raised nose"),
    "huddling": partial(_beside, True),
    "near": partial(_beside, False),
}


def pair_poses(
    kind: str, builds: Builds, rng: np.random.Generator, x_m: float = 0, y_m: float = 0, heading_rad: float = 0
) -> Pair:
    """The actor and its partner in one of the PAIR_KINDS. The partner is at the given place and heading."""

    def placed(pose: RatPose) -> RatPose:
        place = complex(x_m, y_m) + complex(pose.x_m, pose.y_m) * complex(math.cos(heading_rad), math.sin(heading_rad))
        return pose._replace(x_m=place.real, y_m=place.imag, heading_rad=pose.heading_rad + heading_rad)

    actor, partner = PAIR_KINDS[kind](builds, rng)
    return placed(actor), placed(partner)
