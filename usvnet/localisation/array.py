"""The array file: where the microphones, the arena and the cameras are."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.spatial.distance import pdist

from usvnet.cameras.model import AffineMap, CameraPair, Points, Triple
from usvnet.errors import UsageError
from usvnet.settings import read_config, validated

log = logging.getLogger("usvnet")

FEWEST_MICROPHONES, _MOST_MICROPHONES = 4, 32
_LONGEST_DISTANCE_M, _CLOSEST_MICROPHONES_M, _SMALL_ARRAY_M = 4, 0.002, 0.15
# Microphones that stray less than this from one line, seen from above, cannot tell its two sides apart.
_LINE_WIDTH_M = 0.01
_DEFAULT_ARENA_MARGIN_M = 0.1


class MicrophoneArray(BaseModel):
    """One set-up, in metres, with z upward. The arena is round, rectangular, or by default around the microphones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    microphones_m: tuple[Triple, ...]
    temperature_c: float = Field(default=22, ge=-10, le=45)
    speed_of_sound_m_s: float | None = Field(default=None, ge=300, le=400)
    source_height_m: float = 0.03
    arena_radius_m: float | None = Field(default=None, ge=0.02)
    arena_centre_m: tuple[float, float] = (0, 0)
    arena_x_m: tuple[float, float] | None = None
    arena_y_m: tuple[float, float] | None = None
    cameras: CameraPair | None = None
    from_anipose: AffineMap | None = None

    @property
    def positions_m(self) -> Points:
        return np.array(self.microphones_m)

    @property
    def speed_m_s(self) -> float:
        return self.speed_of_sound_m_s or 331.3 * (1 + self.temperature_c / 273.15) ** 0.5

    @property
    def longest_delay_s(self) -> float:
        """No sound reaches two microphones further apart in time."""
        return float(pdist(self.positions_m).max() / self.speed_m_s)

    @property
    def corners_m(self) -> Points:
        """The lowest x and y of the arena, and the highest."""
        if self.arena_radius_m:
            return np.array(self.arena_centre_m) + np.array([[-1], [1]]) * self.arena_radius_m
        if self.arena_x_m and self.arena_y_m:
            return np.sort(np.column_stack([self.arena_x_m, self.arena_y_m]), axis=0)
        across_m = self.positions_m[:, :2]
        return np.array(
            [across_m.min(axis=0) - _DEFAULT_ARENA_MARGIN_M, across_m.max(axis=0) + _DEFAULT_ARENA_MARGIN_M]
        )

    def contains(self, points_m: Points, margin_m: float) -> NDArray[np.bool_]:
        """Which points lie within a margin of the arena, seen from above."""
        across_m = points_m[..., :2]
        if self.arena_radius_m:
            return np.linalg.norm(across_m - self.arena_centre_m, axis=-1) <= self.arena_radius_m + margin_m
        lowest_m, highest_m = self.corners_m
        return np.all((across_m >= lowest_m - margin_m) & (across_m <= highest_m + margin_m), axis=-1)

    def with_only(self, microphones: Sequence[int]) -> Self:
        """The same arena, heard by the microphones at these indices."""
        values = self.model_dump() | {"microphones_m": [self.microphones_m[index] for index in microphones]}
        if not self.arena_radius_m:
            values["arena_x_m"], values["arena_y_m"] = self.corners_m.T.tolist()
        return validated(type(self), values, "an array file")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not FEWEST_MICROPHONES <= len(self.microphones_m) <= _MOST_MICROPHONES:
            raise ValueError(
                f"microphones_m lists {len(self.microphones_m)} microphones; locating takes {FEWEST_MICROPHONES} to "
                f"{_MOST_MICROPHONES}"
            )
        if (self.arena_x_m is None) != (self.arena_y_m is None) or (self.arena_x_m and self.arena_radius_m):
            raise ValueError("give either arena_radius_m, or both arena_x_m and arena_y_m")
        if self.arena_radius_m is None and any(self.arena_centre_m):
            raise ValueError("arena_centre_m needs arena_radius_m")
        if np.ptp(self.corners_m, axis=0).min() == 0:
            raise ValueError("the arena has no width; give arena_x_m and arena_y_m each as [lowest, highest]")
        floor_m = np.column_stack([self.corners_m, [self.source_height_m] * 2])
        if (span_m := pdist(np.vstack([self.positions_m, floor_m])).max()) > _LONGEST_DISTANCE_M:
            raise ValueError(
                f"the microphones and the arena span {span_m:.3g} m, and the limit is {_LONGEST_DISTANCE_M} m. Give "
                "every length in metres, not in millimetres or centimetres"
            )
        if pdist(self.positions_m).min() < _CLOSEST_MICROPHONES_M:
            raise ValueError("two microphones have the same position; give each its own")
        if self._has_mirror_images():
            raise ValueError(
                "seen from above, the microphones lie on one line through the arena, so a call and its mirror image "
                "cannot be told apart. Move some to the side, or limit the arena to one side of the line"
            )
        return self

    def _has_mirror_images(self) -> bool:
        middle_m = self.positions_m[:, :2].mean(axis=0)
        across_line = np.linalg.svd(self.positions_m[:, :2] - middle_m)[2][1]
        if np.abs((self.positions_m[:, :2] - middle_m) @ across_line).max() > _LINE_WIDTH_M:
            return False
        reach_m = self.arena_radius_m or np.ptp(self.corners_m, axis=0) @ np.abs(across_line) / 2
        return bool(abs((self.corners_m.mean(axis=0) - middle_m) @ across_line) < reach_m - _LINE_WIDTH_M)


def read_array(path: Path) -> MicrophoneArray:
    values = read_config(path)
    listed = values.get("microphones_m")
    if not (isinstance(listed, list) and all(isinstance(place, list) and len(place) == 3 for place in listed)):
        raise UsageError(f"{path}: needs microphones_m, with a line `- [x, y, z]` in metres for each microphone.")
    try:
        array = validated(MicrophoneArray, values, "an array file")
    except UsageError as error:
        raise UsageError(f"{path}: {str(error).replace('Value error, ', '').replace('value error, ', '')}") from None
    if "source_height_m" not in values:
        log.warning(f"{path} has no source_height_m, so calls without a nose are sought at {array.source_height_m} m.")
    if not (array.arena_radius_m or array.arena_x_m):
        log.warning(
            f"{path} has no arena, so calls are sought up to {_DEFAULT_ARENA_MARGIN_M} m around the microphones."
        )
    if array.longest_delay_s * array.speed_m_s < _SMALL_ARRAY_M:
        log.warning(
            f"{path}: the microphones span under {_SMALL_ARRAY_M} m, so positions will be poor whatever the LCI."
        )
    return array
