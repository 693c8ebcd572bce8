"""Body points as they were found in a view, and the tracks of named animals that are made from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Floats, Indices, Integers
from usvnet.behaviour.vectors import mean_of_known


@dataclass(frozen=True)
class ViewPoints:
    """The animals in one view. Each frame may list them in another order. What was not found is NaN.

    Attributes:
        frames: The input's own number of each frame.
        xy_px: Frame, animal, point, and x or y in the input's pixels.
        confidence: Frame, animal, point.
        shade: Frame, animal: the grey level of its coat.
    """

    name: str
    frames: Integers
    xy_px: Floats
    confidence: Floats
    shade: Floats | None = None

    @cached_property
    def centres_px(self) -> Floats:
        """Frame, animal: the mean of its points."""
        return mean_of_known(self.xy_px, axis=2)

    @property
    def seen(self) -> Flags:
        return np.isfinite(self.centres_px[..., 0])

    @cached_property
    def body_px(self) -> float:
        """The length of an animal that is seen from its side or from above."""
        spans = np.linalg.norm(np.fmax.reduce(self.xy_px, axis=2) - np.fmin.reduce(self.xy_px, axis=2), axis=-1)
        return float(np.percentile(spans[spans > 0], 75)) if (spans > 0).any() else 1.0

    @cached_property
    def clearance(self) -> Floats:
        """Each frame's least gap from left to right between animals' centres, in body lengths; NaN if one is unseen."""
        gaps = np.diff(np.sort(self.centres_px[..., 0], axis=1), axis=1)
        return np.where(self.seen.all(axis=1), gaps.min(axis=1, initial=np.inf) / self.body_px, np.nan)

    def reordered(self, slots: Indices) -> Self:
        """With the animals of each frame in the order that its row of `slots` gives."""
        at = np.arange(len(slots))[:, None], slots
        shade = None if self.shade is None else self.shade[at]
        return replace(self, xy_px=self.xy_px[at], confidence=self.confidence[at], shade=shade)


@dataclass(frozen=True)
class IdentifiedTracks:
    """Named animals through time.

    At any one moment a name means the same animal in every table. `identity_confidence` says whether it is also the
    animal that had this name at the start, or at a pin.

    Attributes:
        views: With their animals in the order of `animals`. There are none if the points were given in 3-D.
        slots: View, frame, animal: its place in the input.
        xyz_m: Frame, animal, point, axis, in the cameras' frame. None without cameras.
        identity_confidence: Frame, animal: the probability that the name is right.
        match_confidence: Each frame's probability that a name means the same animal in both views.
        doubts: A row for each stretch in which the names are unsure.
    """

    animals: list[str]
    points: list[str]
    time_s: Doubles
    views: list[ViewPoints]
    slots: Indices
    xyz_m: Doubles | None
    identity_confidence: Doubles
    match_confidence: Doubles
    doubts: pd.DataFrame
