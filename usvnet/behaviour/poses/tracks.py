"""Body points as a tracker wrote them, and the three of them that the rules use."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from usvnet.errors import UsageError

NOSE, CENTRE, TAIL = 0, 1, 2
# In order of preference, without case or punctuation.
_USUAL_NAMES = {
    "nose": "nose snout nosetip tipofnose muzzle head top front",
    "centre": "centre center bodycentre bodycenter centroid midbody bodymid body trunk torso spinemid midback back "
    "spine2 spine abdomen thorax middle",
    "tail_base": "tailbase basetail baseoftail tailroot tailstart tti anus rump tail0 tail tail1",
}


@dataclass(frozen=True)
class Tracks:
    """One row for every frame from `first_frame` on. A point that is missing is NaN.

    Attributes:
        xy: Frame, animal, part, and x or y in pixels.
        confidence: Frame, animal, part.
        warnings: What the reader passed over.
    """

    source: str
    animals: list[str]
    parts: list[str]
    first_frame: int
    xy: NDArray
    confidence: NDArray
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Poses:
    """Cleaned tracks.

    Attributes:
        xy: Frame, animal, NOSE or CENTRE or TAIL, and x or y.
        confidence: Frame, animal, point; 0 for one that is bridged or missing.
        measured: Frame, animal, point: whether it is the tracker's own.
        body_lengths: Each animal's median, in the unit of `xy`.
        swaps: The frames at which two animals seem to exchange names.
    """

    animals: list[str]
    fps: float
    start_s: float
    xy: NDArray
    confidence: NDArray
    measured: NDArray
    body_lengths: NDArray
    swaps: NDArray

    @property
    def body_length(self) -> float:
        return float(self.body_lengths.mean())

    @property
    def seen(self) -> NDArray:
        """Frame, animal: whether its centre is known."""
        return ~np.isnan(self.xy[:, :, CENTRE, 0])

    def frames(self, seconds: float) -> int:
        return round(seconds * self.fps)

    def frames_lasting(self, seconds: float) -> int:
        """The fewest that take this long."""
        return math.ceil(round(seconds * self.fps, 2))

    def times(self, frames: NDArray) -> NDArray:
        return self.start_s + frames / self.fps


def sure_points(xy: NDArray, confidence: NDArray, min_confidence: float) -> NDArray:
    # Some exports write a missing point as 0, 0.
    is_sure = (confidence >= min_confidence) & np.isfinite(xy).all(axis=-1) & (xy != 0).any(axis=-1)
    return np.where(is_sure[..., None], xy, np.nan)


def bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def find_part(tracks: Tracks, role: str, given: str | None) -> str | None:
    """The part that serves as `nose`, `centre` or `tail_base`. Only the centre may be absent."""
    if given in tracks.parts:
        return given
    by_bare_name = {bare_name(part): part for part in reversed(tracks.parts)}
    for name in [bare_name(given)] if given else _USUAL_NAMES[role].split():
        if name in by_bare_name:
            return by_bare_name[name]
    if role == "centre" and not given:
        return None
    cause = (
        f"has no body part {given!r}" if given else f"no body part has a usual name for the {role.replace('_', ' ')}"
    )
    flag = f"--{role.replace('_', '-')}"
    raise UsageError(f"{tracks.source}: {cause}. Name one of these with {flag}: {', '.join(tracks.parts)}.")
