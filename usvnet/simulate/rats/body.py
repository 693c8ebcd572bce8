"""A rat's body: ellipsoids on a jointed spine. Its own axes point forwards, to its left, and to its back."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from usvnet._util.arrays import Doubles, Integers


class BodyPart(IntEnum):
    """What a piece of the surface belongs to."""

    TRUNK = 0
    HEAD = 1
    EAR = 2
    INNER_EAR = 3
    EYE = 4
    NOSE = 5
    MOUTH = 6
    LEG = 7
    PAW = 8
    TAIL = 9


class RatBuild(NamedTuple):
    """What stays the same about one rat. All but `length_m` are 1 for a usual young adult."""

    length_m: float = 0.22
    girth: float = 1
    shoulders: float = 1
    width: float = 1
    head: float = 1
    snout: float = 1
    ears: float = 1
    eyes: float = 1


class RatPose(NamedTuple):
    """Where a rat is and how it holds itself. The default stands on all fours and faces along x.

    Attributes:
        x_m: With `y_m`, the place of the middle of the trunk.
        lift: The gap between the trunk and the floor, in body lengths.
        pitch_rad: How far the trunk is raised in front: a quarter turn for rearing.
        roll_rad: Its turn about its length: a half turn for lying on the back.
        arch_rad: The curve of the spine towards the belly, from end to end.
        bend_rad: Its curve to the left.
        twist_rad: The roll of the shoulders against the hips.
        stretch: The trunk's length against its usual one. A shorter trunk is thicker.
        neck_rad: How far the neck curves up again, which carries the head high with the nose down.
        head_pitch_rad: How far the head is raised from the line of the neck.
        ear_turn_rad: How far the ears' openings are turned from the front to the side.
        fore_swing_rad: The forelegs' angle forwards from straight out of the chest.
        fore_reach: How far they are stretched, up to 1. The floor stops them. Likewise `hind_reach`.
        gait_rad: The phase of the step, in which the legs swing by `stride` radians.
    """

    x_m: float = 0
    y_m: float = 0
    heading_rad: float = 0
    lift: float = 0.04
    pitch_rad: float = 0
    roll_rad: float = 0
    arch_rad: float = 0.7
    bend_rad: float = 0
    twist_rad: float = 0
    stretch: float = 0.92
    neck_rad: float = 0
    head_pitch_rad: float = 0.1
    head_yaw_rad: float = 0
    head_roll_rad: float = 0
    ear_spread_rad: float = 0.6
    ear_turn_rad: float = 0.6
    fore_swing_rad: float = 0.4
    fore_reach: float = 0.9
    hind_reach: float = 0.9
    splay_rad: float = 0.15
    gait_rad: float = 0
    stride: float = 0
    tail_pitch_rad: float = -0.3
    tail_rise_rad: float = 0.3
    tail_curl_rad: float = 0


class RatBody(NamedTuple):
    """A posed rat.

    Attributes:
        centres_m: Of its ellipsoids.
        axes: Their directions, as the columns of a rotation matrix each.
        radii_m: Their half lengths along those.
        parts: Their `BodyPart`.
        along: Their place from the rump (0) to the neck (1), or to the tail's tip (-1).
        points_m: The nose, head, nape, back, tail base, forepaws and hindpaws.
    """

    centres_m: Doubles
    axes: Doubles
    radii_m: Doubles
    parts: Integers
    along: Doubles
    points_m: Doubles


NOSE, HEAD, NAPE, BACK, TAIL_BASE, FOREPAWS, HINDPAWS = range(7)

_N_TRUNK, _N_HEAD, _N_TAIL = 14, 7, 14
_ALONG = np.linspace(0, 1, _N_TRUNK)
_IN_NECK = np.interp(_ALONG, [0.55, 0.85], [0, 1])
_FROM_END = np.minimum(_ALONG, 1 - _ALONG)
_TRUNK_RADII = np.interp(_ALONG, [0, 0.1, 0.25, 0.45, 0.7, 0.85, 1], [0.085, 0.115, 0.128, 0.122, 0.107, 0.097, 0.083])
# The belly and hips take up most of a change in length, and the neck little.
_SWELLING = np.interp(_ALONG, [0, 0.2, 0.55, 1], [0.45, 0.6, 0.8, 0.55])
_SPINE_LENGTH = 0.66
_HIP, _MIDDLE, _SHOULDER, _NECK = 2, 6, 10, 12
_HEAD_PLACES = np.array([0.03, 0.068, 0.103, 0.137, 0.167, 0.195, 0.217])
_HEAD_RADII = np.array([0.085, 0.085, 0.078, 0.067, 0.054, 0.041, 0.029])
_SIDES = np.array([1.0, -1.0])
_X, _Y, _Z = range(3)


def random_build(rng: np.random.Generator) -> RatBuild:
    """From a lean juvenile with a large head to a heavy adult."""
    spread = np.array([0.11, 0.09, 0.07, 0.06, 0.1, 0.09, 0.15, 0.18])
    return RatBuild(*(np.array(RatBuild()) * np.exp(spread * rng.normal(size=8).clip(-2, 2))).tolist())


def blend(first: RatPose, second: RatPose, share: float) -> RatPose:
    """The pose `share` of the way from one to the other, turning the short way round."""
    turn = math.remainder(second.heading_rad - first.heading_rad, math.tau)
    second = second._replace(heading_rad=first.heading_rad + turn)
    return RatPose(*(one + share * (other - one) for one, other in zip(first, second, strict=True)))


def _turn(axis: int, angles: float | Doubles) -> Doubles:
    """Rotation matrices about one axis. SciPy's take ten times as long to make."""
    cosine, sine, first, second = np.cos(angles), np.sin(angles), (axis + 1) % 3, (axis + 2) % 3
    turns = np.zeros((*cosine.shape, 3, 3))
    turns[..., axis, axis] = 1
    turns[..., first, first] = turns[..., second, second] = cosine
    turns[..., second, first], turns[..., first, second] = sine, -sine
    return turns


def trunk(pose: RatPose, build: RatBuild) -> tuple[Doubles, Doubles, Doubles]:
    """The centres, axes and radii along the spine, from the rump to the neck."""
    whole = _turn(_Z, pose.heading_rad) @ _turn(_Y, -pose.pitch_rad) @ _turn(_X, pose.roll_rad)
    offset = _ALONG - 0.5
    axes = whole @ _turn(_Z, pose.bend_rad * offset) @ _turn(_Y, pose.arch_rad * offset - pose.neck_rad * _IN_NECK)
    axes = axes @ _turn(_X, pose.twist_rad * offset)
    steps = (axes[1:, :, _X] + axes[:-1, :, _X]) * (_SPINE_LENGTH * pose.stretch * build.length_m / 2 / (_N_TRUNK - 1))
    centres = np.zeros((_N_TRUNK, 3))
    np.cumsum(steps, axis=0, out=centres[1:])
    radii = _TRUNK_RADII * pose.stretch**-_SWELLING * build.shoulders**_ALONG * (build.girth * build.length_m)
    centres += (pose.x_m, pose.y_m, 0) - centres[_MIDDLE]
    centres[:, _Z] += pose.lift * build.length_m - (centres[:, _Z] - radii).min()
    return centres, axes, radii


def _head_axes(pose: RatPose, build: RatBuild, neck_m: Doubles, neck_axes: Doubles) -> Doubles:
    axes = neck_axes @ _turn(_Y, pose.neck_rad) @ _turn(_Z, pose.head_yaw_rad)
    axes = axes @ _turn(_Y, 0.35 * pose.neck_rad - pose.head_pitch_rad) @ _turn(_X, pose.head_roll_rad)
    # The floor pushes the snout up.
    reach_m = 0.25 * build.head * build.snout * build.length_m
    lowest = max(-1, (0.025 * build.length_m - neck_m[_Z]) / reach_m)
    if axes[_Z, _X] < lowest:
        about = _turn(_Z, math.atan2(axes[_Y, _X], axes[_X, _X]))
        axes = about @ _turn(_Y, math.asin(max(-1, axes[_Z, _X])) - math.asin(lowest)) @ about.T @ axes
    return axes


def _nose_offset(build: RatBuild) -> Doubles:
    return np.array([_HEAD_PLACES[-1] * build.snout + 1.05 * _HEAD_RADII[-1], 0, -0.012]) * build.head * build.length_m


def nose_place(pose: RatPose, build: RatBuild) -> Doubles:
    """As in `rat_body`, without making the rest."""
    centres, axes, _ = trunk(pose, build)
    return centres[-1] + _head_axes(pose, build, centres[-1], axes[-1]) @ _nose_offset(build)


class _Ellipsoids:
    """Collects a body's ellipsoids, a group at a time."""

    def __init__(self) -> None:
        self.rows, self._count = np.empty((80, 17)), 0

    def add(
        self, centres_m: Doubles, axes: Doubles, radii_m: float | Doubles, part: BodyPart, along: float | Doubles
    ) -> None:
        rows = self.rows[self._count : self._count + len(centres_m)]
        rows[:, :3], rows[:, 3:12], rows[:, 12:15] = centres_m, axes.reshape(-1, 9), radii_m
        rows[:, 15], rows[:, 16] = part, along
        self._count += len(centres_m)

    def add_rods(
        self, starts_m: Doubles, ends_m: Doubles, radii_m: float | Doubles, part: BodyPart, along: float | Doubles
    ) -> None:
        """Long ellipsoids, which reach a little past both ends so that joints are closed."""
        x, y, z = (ends_m - starts_m).T
        level = np.hypot(x, y)
        radii = np.empty((len(x), 3))
        radii[:, 1] = radii[:, 2] = radii_m
        radii[:, 0] = 0.62 * np.hypot(level, z) + radii[:, 1]
        axes = _turn(_Z, np.arctan2(y, x)) @ _turn(_Y, -np.arctan2(z, level))
        self.add((starts_m + ends_m) / 2, axes, radii, part, along)

    def body(self, points_m: Doubles) -> RatBody:
        rows = self.rows[: self._count]
        axes, parts = rows[:, 3:12].reshape(-1, 3, 3), rows[:, 15].astype(np.int64)
        return RatBody(rows[:, :3], axes, rows[:, 12:15], parts, rows[:, 16], points_m)


def _add_head(shapes: _Ellipsoids, pose: RatPose, build: RatBuild, neck_m: Doubles, axes: Doubles) -> Doubles:
    """Returns the nose and the point between the ears."""
    size_m = build.head * build.length_m

    def place(*offsets: tuple[float, float, float]) -> Doubles:
        return neck_m + np.array(offsets) @ (axes.T * size_m)

    places = place(*((ahead * build.snout, 0, 0.004 - 0.3 * ahead**2) for ahead in _HEAD_PLACES))
    shapes.add(places, axes, np.outer(_HEAD_RADII * size_m, (1.15, 0.92, 1)), BodyPart.HEAD, 1)
    nose = neck_m + axes @ _nose_offset(build)
    shapes.add((nose - axes[:, _X] * 0.006 * size_m)[None], axes, 0.013 * size_m, BodyPart.NOSE, 1)
    mouth = place((0.178 * build.snout, 0, -0.053))
    shapes.add(mouth, axes, np.multiply((0.018, 0.012, 0.011), size_m), BodyPart.MOUTH, 1)
    eyes = place(*((0.137 * build.snout, side * 0.053, 0.028) for side in _SIDES))
    shapes.add(eyes, axes, np.multiply((0.018, 0.012, 0.013), size_m * build.eyes), BodyPart.EYE, 1)
    # An ear is a leaf that stands out from the skull, and opens forwards and to the side.
    ear_axes = axes @ _turn(_X, -_SIDES * pose.ear_spread_rad) @ _turn(_Z, _SIDES * pose.ear_turn_rad)
    ear_radii = np.multiply((0.013, 0.029, 0.053), size_m * build.ears)
    ears = place(*((0.042, side * 0.06, 0.036) for side in _SIDES)) + ear_axes[:, :, _Z] * 0.75 * ear_radii[_Z]
    shapes.add(ears, ear_axes, ear_radii, BodyPart.EAR, 1)
    hollows = ears + ear_axes[:, :, _X] * 0.45 * ear_radii[_X] - ear_axes[:, :, _Z] * 0.15 * ear_radii[_Z]
    shapes.add(hollows, ear_axes, ear_radii * (1, 0.62, 0.7), BodyPart.INNER_EAR, 1)
    return np.array([nose, place((0.05, 0, 0.06))[0]])


def _limb_ends(roots_m: Doubles, axes: Doubles, swing: Doubles, splay: float, reach_m: float, low_m: float) -> Doubles:
    own = np.column_stack([np.sin(swing), _SIDES * math.sin(splay), -np.cos(swing) * math.cos(splay)])
    ends = roots_m + own @ axes.T * reach_m
    ends[:, _Z] = ends[:, _Z].clip(low_m)
    return ends


def _add_forelegs(shapes: _Ellipsoids, pose: RatPose, length_m: float, chest: tuple[Doubles, ...]) -> Doubles:
    centre, axes, radius = chest
    roots = centre + np.outer(_SIDES * 0.55 * radius, axes[:, _Y]) - 0.35 * radius * axes[:, _Z]
    swing = pose.fore_swing_rad + _SIDES * pose.stride * math.sin(pose.gait_rad)
    wrists = _limb_ends(roots, axes, swing, pose.splay_rad, 0.21 * pose.fore_reach * length_m, 0.012 * length_m)
    elbows = (roots + wrists) / 2 - axes[:, _X] * (0.09 - 0.075 * pose.fore_reach) * length_m
    radii = np.repeat([0.04, 0.021], 2) * length_m
    shapes.add_rods(np.vstack([roots, elbows]), np.vstack([elbows, wrists]), radii, BodyPart.LEG, 0.8)
    tips = wrists + (wrists - elbows) * 0.2 + axes[:, _X] * 0.02 * length_m
    tips[:, _Z] = tips[:, _Z].clip(0.01 * length_m)
    shapes.add_rods(wrists, tips, 0.015 * length_m, BodyPart.PAW, 0.8)
    return (tips[0] + tips[1]) / 2


def _add_hind_legs(shapes: _Ellipsoids, pose: RatPose, length_m: float, hips: tuple[Doubles, ...]) -> Doubles:
    centre, hip_axes, radius = hips
    # They stay under a rat that rears.
    axes = _turn(_Z, pose.heading_rad - 0.35 * pose.bend_rad) @ _turn(_X, pose.roll_rad - 0.35 * pose.twist_rad)
    roots = centre + np.outer(_SIDES * 0.5 * radius, hip_axes[:, _Y]) - 0.1 * radius * hip_axes[:, _Z]
    swing = -0.15 - _SIDES * pose.stride * math.sin(pose.gait_rad)
    heels = _limb_ends(roots, axes, swing, pose.splay_rad, 0.29 * pose.hind_reach * length_m, 0.016 * length_m)
    spare = max(0.1, 1 - math.dist(roots[0], heels[0]) / (0.32 * length_m))
    knees = (roots + heels) / 2 + axes[:, _X] * 0.15 * spare * length_m
    radii = np.repeat([0.58 * radius, 0.034 * length_m], 2)
    shapes.add_rods(np.vstack([roots, knees]), np.vstack([knees, heels]), radii, BodyPart.LEG, 0.15)
    toes = heels + (axes[:, _X] * 0.1 - axes[:, _Z] * 0.04 + np.outer(_SIDES * 0.025, axes[:, _Y])) * length_m
    toes[:, _Z] = toes[:, _Z].clip(0.012 * length_m)
    shapes.add_rods(heels, toes, 0.018 * length_m, BodyPart.PAW, 0.15)
    return (heels + toes).sum(axis=0) / 4


def _add_tail(shapes: _Ellipsoids, pose: RatPose, length_m: float, rump: tuple[Doubles, ...]) -> Doubles:
    centre, axes, radius = rump
    backwards, share = -axes[:, _X], np.linspace(0, 1, _N_TAIL)
    base = centre + backwards * 1.1 * radius
    base[_Z] = max(base[_Z], 0.025 * length_m)
    shapes.add_rods(centre[None], base[None] * 0.75 + centre * 0.25, 0.55 * radius, BodyPart.TRUNK, 0)
    yaw = pose.heading_rad - pose.bend_rad / 2 + math.pi + pose.tail_curl_rad * share
    pitch = pose.tail_pitch_rad + pose.tail_rise_rad * share
    steps = np.column_stack([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    joints = np.vstack([base, base + np.cumsum(steps, axis=0) * (0.85 * length_m / _N_TAIL)])
    joints[:, _Z] = joints[:, _Z].clip(0.018 * length_m)
    shapes.add_rods(joints[:-1], joints[1:], (0.021 - 0.014 * share) * length_m, BodyPart.TAIL, -share)
    return base


def rat_body(pose: RatPose, build: RatBuild) -> RatBody:
    shapes, (centres, axes, radii) = _Ellipsoids(), trunk(pose, build)
    # A rat that draws itself in grows higher rather than wider.
    width = build.width * min(pose.stretch, 1) ** 0.3
    # Drawn out along the spine, so that no ribs show between them.
    lengths = np.maximum(radii, np.minimum(1.4 * radii, radii[0] + 0.45 * pose.stretch * build.length_m * _FROM_END))
    shapes.add(centres, axes, np.column_stack([lengths, radii * width, radii]), BodyPart.TRUNK, _ALONG)
    # An arched back does not lift the belly with it.
    sag = min(max(pose.arch_rad, 0), 1.8) * 0.22 * radii[_MIDDLE]
    belly = centres[_MIDDLE] - axes[_MIDDLE, :, _Z] * sag
    shapes.add(belly[None], axes[_MIDDLE], radii[_MIDDLE] * np.array([1.3, 0.93 * width, 1]), BodyPart.TRUNK, 0.4)
    points = np.empty((HINDPAWS + 1, 3))
    points[[NOSE, HEAD]] = _add_head(shapes, pose, build, centres[-1], _head_axes(pose, build, centres[-1], axes[-1]))
    for point, at in ((NAPE, _NECK), (BACK, _MIDDLE)):
        points[point] = centres[at] + axes[at, :, _Z] * 0.8 * radii[at]
    for point, add, at in (
        (FOREPAWS, _add_forelegs, _SHOULDER),
        (HINDPAWS, _add_hind_legs, _HIP),
        (TAIL_BASE, _add_tail, 0),
    ):
        points[point] = add(shapes, pose, build.length_m, (centres[at], axes[at], radii[at]))
    return shapes.body(points)
