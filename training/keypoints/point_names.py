"""Which of a lab's body parts stand for the network's points."""

from collections.abc import Sequence

import numpy as np

from usvnet._util.arrays import Doubles
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.poses.tracks import bare_name
from usvnet.errors import UsageError

# In order of preference, without case or punctuation. A * stands for both sides, whose midpoint is taken.
_USUAL_NAMES = {
    "nose": "nose snout nosetip tipofnose muzzle",
    "head": "*ear ear* head headcentre headcenter",
    "nape": "nape neck neckbase",
    "back": "back midback centre center bodycentre bodycenter midbody bodymid spinemid centroid body trunk torso",
    "tail_base": "tailbase basetail baseoftail tailroot tailstart tti tail0",
    "forepaws": "forepaws *forepaw forepaw* *frontpaw frontpaw* front*paw forelimb* *forelimb foreleg* *foreleg",
    "hindpaws": "hindpaws *hindpaw hindpaw* *backpaw backpaw* hind*paw hindlimb* *hindlimb hindleg* *hindleg",
}
_SIDES = (("left", "right"), ("l", "r"))


def _usual_parts(point: str, parts: dict[str, str]) -> list[str]:
    for name in _USUAL_NAMES[point].split():
        for sides in _SIDES:
            wanted = list(dict.fromkeys(name.replace("*", side) for side in sides))
            if all(each in parts for each in wanted):
                return [parts[each] for each in wanted]
    return []


def parts_of_points(parts: Sequence[str], given: Sequence[str], source: object) -> dict[str, list[str]]:
    """The parts whose midpoint is each point. `given` are like `nape=spine1`, `head=earL+earR`, or `back=` for none."""
    by_bare_name = {bare_name(part): part for part in reversed(parts)}
    chosen = {point: _usual_parts(point, by_bare_name) for point in BODY_POINTS}
    for choice in given:
        point, equals, names = (text.strip() for text in choice.partition("="))
        if not equals or point not in BODY_POINTS:
            raise UsageError(f"--point {choice}: write it like nose=snout, with one of {', '.join(BODY_POINTS)}.")
        wanted = [names] if names in parts else list(filter(None, map(str.strip, names.split("+"))))
        if missing := [name for name in wanted if name not in parts and bare_name(name) not in by_bare_name]:
            raise UsageError(f"{source}: has no body part {missing[0]!r}. It has {', '.join(parts)}.")
        chosen[point] = [name if name in parts else by_bare_name[bare_name(name)] for name in wanted]
    if not chosen["nose"]:
        raise UsageError(
            f"{source}: no body part has a usual name for the nose. Name one of these with --point nose=PART: "
            f"{', '.join(parts)}."
        )
    return {point: names for point, names in chosen.items() if names}


def as_body_points(xy_px: Doubles, parts: Sequence[str], chosen: dict[str, list[str]]) -> Doubles:
    """From `[animals, parts, 2]` to `[animals, BODY_POINTS, 2]`. A midpoint needs both of its parts."""
    points = np.full((len(xy_px), len(BODY_POINTS), 2), np.nan)
    for point, names in chosen.items():
        points[:, BODY_POINTS.index(point)] = xy_px[:, [parts.index(name) for name in names]].mean(axis=1)
    return np.where(np.isfinite(points).all(axis=2, keepdims=True), points, np.nan)
