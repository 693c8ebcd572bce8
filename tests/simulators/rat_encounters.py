"""Two rats in a round arena that go through ARBUR's eight behaviours, with the truth of every frame."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour import roles
from usvnet.simulate.rats.body import RatBody, RatBuild, RatPose, blend, rat_body
from usvnet.simulate.rats.pairs import pair_poses
from usvnet.simulate.rats.postures import posture

FPS = 25
ANIMALS = ("A", "B")
BUILDS = (RatBuild(length_m=0.195), RatBuild(length_m=0.19, girth=1.05))
# The pairs' poses, and their behaviour. Nobody is the actor in those that are mutual.
CONTACTS = {
    "pinning": roles.PINNING,
    "pouncing": roles.POUNCING,
    "nose_to_rump": roles.NOSE_CONTACT,
    "nose_to_body": roles.NOSE_CONTACT,
    "nose_to_nose": roles.NOSE_CONTACT,
    "huddling": roles.CONTACT,
}
_MUTUAL = ("nose_to_nose", "huddling")
# Half of the contacts are pinnings, so that a few minutes hold enough of them for a test.
ROUND = (
    *("pinning", "nose_to_rump", "following", "pinning", "pouncing", "still", "pinning", "nose_to_body"),
    *("pinning", "pouncing", "following", "pinning", "nose_to_nose", "pinning", "huddling"),
)
_TRACK_M, _MEETING_M = 0.175, 0.1
_RUN_M_S, _STEP_M = 0.35, 0.1
_FOLLOWING_RAD = 1.6
_TOUCH_M = 0.005

Poses = tuple[RatPose, RatPose]


@dataclass(frozen=True)
class RatEncounter:
    """Each frame's poses, behaviour and actor. While rats that touch take up a posture or leave it, it has no name."""

    poses: list[Poses]
    behaviours: list[str]
    actors: list[str]

    @property
    def duration_s(self) -> float:
        return len(self.poses) / FPS

    def bodies(self, frame: int) -> list[RatBody]:
        return _bodies(self.poses[frame])

    @cached_property
    def points_m(self) -> NDArray:
        """Frame, animal, one of BODY_POINTS, axis."""
        return np.array([[body.points_m for body in _bodies(poses)] for poses in self.poses])

    @property
    def events(self) -> pd.DataFrame:
        rows, first = [], 0
        for (event, actor), frames in groupby(zip(self.behaviours, self.actors, strict=True)):
            stop = first + len(list(frames))
            rows.append((event, first / FPS, stop / FPS, actor, actor and ANIMALS[actor == ANIMALS[0]]))
            first = stop
        return pd.DataFrame(rows, columns=["event", "start_s", "end_s", "actor", "partner"]).query("event != ''")


def _bodies(poses: Poses) -> list[RatBody]:
    return [rat_body(pose, build) for pose, build in zip(poses, BUILDS, strict=True)]


def _touch(poses: Poses) -> bool:
    """Of trunks and heads, whose ellipsoids are nearly spheres."""
    (one, own), (other, others) = (
        (body.centres_m[body.parts <= 1], body.radii_m[body.parts <= 1, 2]) for body in _bodies(poses)
    )
    return bool((np.linalg.norm(one[:, None] - other, axis=2) - np.add.outer(own, others)).min() < _TOUCH_M)


def _place(pose: RatPose) -> complex:
    return complex(pose.x_m, pose.y_m)


def _at(pose: RatPose, place: complex, heading_rad: float) -> RatPose:
    return pose._replace(x_m=place.real, y_m=place.imag, heading_rad=heading_rad)


class _Script:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.frames = rng, []
        side = cmath.rect(_TRACK_M, rng.uniform(0, math.tau))
        self.now = [self._walker(place, cmath.phase(place) + math.pi / 2) for place in (side, -side)]

    def _walker(self, place: complex, heading_rad: float) -> RatPose:
        return _at(posture("walking", self.rng), place, heading_rad)._replace(bend_rad=0, head_yaw_rad=0)

    def _add(self, poses: list[RatPose], behaviour: str, actor: int | None = None) -> None:
        """The legs keep step with the way that was covered."""
        self.now = [
            new._replace(gait_rad=old.gait_rad + math.tau * abs(_place(new) - _place(old)) / _STEP_M)
            for old, new in zip(self.now, poses, strict=True)
        ]
        self.frames.append((tuple(self.now), behaviour, "" if actor is None else ANIMALS[actor]))

    def _move(self, to: dict[int, RatPose], seconds: float, behaviour: str, actor: int | None = None) -> None:
        """Frames in which the rats touch get no name."""
        start = list(self.now)
        for share in np.linspace(0, 1, max(round(seconds * FPS), 1) + 1)[1:]:
            poses = [blend(pose, to.get(at, pose), share) for at, pose in enumerate(start)]
            self._add(poses, *(("", None) if behaviour and _touch(tuple(poses)) else (behaviour, actor)))

    def _circle(self, turns_rad: dict[int, float], behaviour: str, actor: int | None = None) -> None:
        start, n_frames = list(self.now), max(map(abs, turns_rad.values())) * _TRACK_M / _RUN_M_S * FPS
        for share in np.linspace(0, 1, max(round(n_frames), 1) + 1)[1:]:
            turns = [share * turns_rad.get(at, 0) for at in range(2)]
            poses = [
                _at(pose, _place(pose) * cmath.rect(1, turn), pose.heading_rad + turn)
                for pose, turn in zip(start, turns, strict=True)
            ]
            self._add(poses, behaviour, actor)

    def _take_posture(self, names: list[str], seconds: float) -> None:
        chosen = [posture(self.rng.choice(names), self.rng, *pose[:3]) for pose in self.now]
        self._move(dict(enumerate(chosen)), seconds, roles.SOLITARY)

    def solitary(self) -> None:
        self._circle(dict.fromkeys((0, 1), self.rng.uniform(0.3, 1.3)), roles.SOLITARY)
        self._take_posture(["rearing", "grooming", "half_rearing", "hunched"], self.rng.uniform(0.6, 1.2))

    def still(self) -> None:
        self._take_posture(["lying", "curled", "hunched"], 0.6)
        self._move({}, 2.5, roles.STILL)

    def following(self, actor: int) -> None:
        way, angles = self.rng.choice([-1, 1]), [cmath.phase(_place(pose)) for pose in self.now]
        ready = [self._walker(cmath.rect(_TRACK_M, angle), angle + way * math.pi / 2) for angle in angles]
        self._move({at: pose._replace(bend_rad=0.6 * way) for at, pose in enumerate(ready)}, 0.6, roles.SOLITARY)
        behind_rad = (way * (angles[1 - actor] - angles[actor])) % math.tau
        self._circle({actor: way * (behind_rad - _FOLLOWING_RAD)}, roles.SOLITARY)
        self._circle(dict.fromkeys((0, 1), way * self.rng.uniform(3.5, 5)), roles.FOLLOWING, actor)
        self._circle({1 - actor: way * (math.pi - _FOLLOWING_RAD)}, roles.SOLITARY)

    def contact(self, kind: str, actor: int) -> None:
        """The partner waits near the middle, the actor comes up to it, and in the end one of them leaves."""
        partner, rng = 1 - actor, self.rng
        meeting = cmath.rect(_MEETING_M, cmath.phase(_place(self.now[partner])))
        start = -meeting * _TRACK_M / _MEETING_M
        over, under = pair_poses(kind, (BUILDS[actor], BUILDS[partner]), rng)
        turn = cmath.phase(start) - (cmath.phase(_place(over)) if abs(_place(over)) > 0.05 else over[2] + math.pi)
        over, under = (
            _at(pose, meeting + _place(pose) * cmath.rect(1, turn), pose.heading_rad + turn) for pose in (over, under)
        )
        towards = cmath.phase(meeting)
        ready = {partner: self._walker(meeting, under.heading_rad), actor: self._walker(start, towards)}
        self._move(ready, 0.8, roles.SOLITARY)
        near = _place(over) - cmath.rect(0.06 if kind in ("pinning", "pouncing") else 0, towards)
        self._move({actor: _at(ready[actor], near, towards)}, 0.5, roles.APPROACHING, actor)
        self._move({actor: over, partner: under}, 0.3, "")
        self._struggle(kind, actor, rng.uniform(3, 4.5) if kind == "pinning" else rng.uniform(1.5, 2.5))
        leaver = partner if CONTACTS[kind] == roles.NOSE_CONTACT and rng.random() < 0.7 else actor
        goal = start * cmath.rect(1, rng.uniform(-0.3, 0.3) if leaver == actor else rng.choice([-2.3, 2.3]))
        away = cmath.phase(goal - _place(self.now[leaver]))
        upright = {at: self._walker(_place(pose), pose.heading_rad) for at, pose in enumerate(self.now)}
        upright[leaver] = upright[leaver]._replace(heading_rad=away)
        self._move(upright, 0.35, "")
        self._move({leaver: _at(upright[leaver], goal, away)}, 0.5, roles.MOVING_AWAY, leaver)
        apart = {
            at: self._walker(place, cmath.phase(place) + math.pi / 2)
            for at, place in ((leaver, goal), (1 - leaver, -goal * 0.9))
        }
        self._move(apart, 0.6, roles.SOLITARY)

    def _struggle(self, kind: str, actor: int, seconds: float) -> None:
        """The actor sways and nuzzles, and its partner moves its legs."""
        held, (sway_hz, nod_hz) = list(self.now), self.rng.uniform(0.8, 1.6, 2)
        for time_s in np.arange(round(seconds * FPS)) / FPS:
            sway, nod = math.sin(math.tau * sway_hz * time_s), math.sin(math.tau * nod_hz * time_s)
            poses, own = list(held), held[actor]
            poses[actor] = own._replace(
                x_m=own.x_m + 0.005 * sway,
                y_m=own.y_m + 0.005 * nod,
                arch_rad=own.arch_rad + 0.1 * sway,
                head_yaw_rad=own.head_yaw_rad + 0.15 * nod,
            )
            poses[1 - actor] = held[1 - actor]._replace(fore_swing_rad=held[1 - actor].fore_swing_rad + 0.3 * sway)
            self._add(poses, CONTACTS[kind], None if kind in _MUTUAL else actor)


def rat_encounter(rng: np.random.Generator, episodes: tuple[str, ...] = ROUND) -> RatEncounter:
    """Each episode is `still`, `following` or one of CONTACTS, and the rats are solitary between them."""
    script = _Script(rng)
    for episode in episodes:
        script.solitary()
        if episode == "still":
            script.still()
        elif episode == "following":
            script.following(int(rng.integers(2)))
        else:
            script.contact(episode, int(rng.integers(2)))
    script.solitary()
    return RatEncounter(*map(list, zip(*script.frames, strict=True)))
