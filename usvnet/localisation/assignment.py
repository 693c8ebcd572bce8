"""Which animal made a call, or why that cannot be said."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.search import Estimate, Plane

NO_NOSES, NONE_SEEN, LOW_LCI = "no noses given", "no nose seen", "low LCI"
FAR, TOO_CLOSE, UNDECIDED, UNSEEN = "far from the noses", "noses too close", "estimates disagree", "a nose not seen"
NEAREST, RESPONSE, ONE_NOSE, ELIMINATION = "nearest", "response", "one nose", "elimination"
# Noses whose paths to the microphones differ by less are told apart by tracking error, not by sound.
_ALIKE_M = 0.015
# Up to this difference an echo can pass for the other nose, so nearly every estimate must agree.
_SIMILAR_M, _SHARE_IF_SIMILAR = 0.03, 0.9
# A nose is ruled out if the response around it stays under this share of the highest.
_PLAUSIBLE_SHARE = 0.8
# Microphones that agree this well heard little echo or noise, so the position holds however broad its peak.
_CLEAN_RESPONSE = 0.75
# However blurred the map, its peak must lie within this many times the usual distance of the caller's nose.
_MOST_REACHES = 3


class AssignmentSettings(BaseModel):
    """The limits within which a call is given to an animal. docs/localisation.md explains each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    min_lci: float = Field(default=0.6, ge=0, lt=1)
    max_distance_m: float = Field(default=0.1, ge=0.02, le=1)
    min_share: float = Field(default=0.5, ge=0, lt=1)
    max_nose_age_s: float = Field(default=0.2, ge=0)
    nose_offset_s: float = 0
    strict: bool = False


@dataclass(frozen=True)
class Location:
    """A call has a `caller` and the `rule` that named it, or else a `reason`.

    Attributes:
        distance_m: From the estimate to the caller's nose, seen from above.
        share: How many of the windows and microphone subsets, each taken alone, name the same caller.
    """

    estimate: Estimate | None
    caller: str = ""
    rule: str = ""
    reason: str = ""
    distance_m: float = np.nan
    share: float = np.nan


def _path_difference_m(array: MicrophoneArray, one_m: Points, other_m: Points) -> float:
    """How different two places sound: the most by which they differ in one pair of microphones' difference of path."""
    paths_m = np.linalg.norm(array.positions_m - np.stack([one_m, other_m])[:, None], axis=2)
    return float(np.ptp(paths_m[0] - paths_m[1]))


def _distance_m(estimate: Estimate, nose_m: Points) -> float:
    return float(np.linalg.norm(estimate.position_m[:2] - nose_m[:2]))


def _likeliest_caller(scores: dict[str, NDArray[np.float32]]) -> tuple[str, float]:
    """The animal that the whole call favours, and the share of its windows and microphone subsets that agree."""
    winners = np.stack(list(scores.values())).argmax(axis=0)
    return list(scores)[winners[0, -1]], float(np.mean(winners[:, :-1] == winners[0, -1]))


def _by_the_noses(
    plane_at: Callable[[float], Plane], seen: dict[str, Points], is_everyone_seen: bool, reach_m: float
) -> Location | None:
    """The best case for any of the noses, each at its own height; None if all are ruled out."""
    planes = {animal: plane_at(nose_m[2]) for animal, nose_m in seen.items()}
    animal, share = _likeliest_caller({animal: planes[animal].support(seen[animal], reach_m) for animal in seen})
    estimate, rule = planes[animal].estimate(), NEAREST if is_everyone_seen else ONE_NOSE
    if _distance_m(estimate, seen[animal]) > reach_m:
        likeliest = max(planes[animal].share_of_peak(seen[animal], reach_m) for animal in seen)
        if estimate.response > _CLEAN_RESPONSE or likeliest < _PLAUSIBLE_SHARE:
            return None
        # A blurred map can still decide between known noses, but not against one that might be anywhere.
        if not is_everyone_seen:
            return Location(estimate, reason=UNSEEN)
        animal, share = _likeliest_caller(
            {animal: planes[animal].mean_around(seen[animal], reach_m / 2) for animal in seen}
        )
        estimate, rule = planes[animal].estimate(), RESPONSE
        if _distance_m(estimate, seen[animal]) > _MOST_REACHES * reach_m:
            return Location(estimate, reason=FAR)
    return Location(estimate, animal, rule, "", _distance_m(estimate, seen[animal]), share if len(seen) > 1 else np.nan)


def _reason_to_refuse(
    proposed: Location, seen: dict[str, Points], array: MicrophoneArray, settings: AssignmentSettings
) -> str:
    if proposed.estimate is not None and proposed.estimate.lci <= settings.min_lci:
        return LOW_LCI
    if proposed.reason:
        return proposed.reason
    if settings.strict and proposed.rule != NEAREST:
        return FAR if proposed.rule == RESPONSE else UNSEEN
    if proposed.caller in seen:
        rivals = (nose_m for animal, nose_m in seen.items() if animal != proposed.caller)
        apart_m = min((_path_difference_m(array, seen[proposed.caller], nose_m) for nose_m in rivals), default=np.inf)
        if apart_m < _ALIKE_M or (apart_m < _SIMILAR_M and proposed.share < _SHARE_IF_SIMILAR):
            return TOO_CLOSE
    return UNDECIDED if proposed.share <= settings.min_share else ""


def assign(
    plane_at: Callable[[float], Plane],
    noses_m: Mapping[str, Points] | None,
    array: MicrophoneArray,
    settings: AssignmentSettings,
) -> Location:
    """Locate a call, and name its caller.

    Args:
        plane_at: The call's response at a height.
        noses_m: Every animal in the arena, with NaN for a nose that was not seen; None if there is no tracking.
        array: The microphones that `plane_at` uses.
        settings: The limits.
    """
    plane_at = cache(plane_at)
    seen = {animal: nose_m for animal, nose_m in (noses_m or {}).items() if np.isfinite(nose_m).all()}
    if noses_m is None or not seen:
        return Location(plane_at(array.source_height_m).estimate(), reason=NO_NOSES if noses_m is None else NONE_SEEN)

    unseen = [animal for animal in noses_m if animal not in seen]
    proposed = _by_the_noses(plane_at, seen, not unseen, settings.max_distance_m)
    if proposed is None:
        estimate = plane_at(array.source_height_m).estimate()
        is_clear = min(_distance_m(estimate, nose_m) for nose_m in seen.values()) > settings.max_distance_m
        if is_clear and len(unseen) == 1:
            proposed = Location(estimate, unseen[0], ELIMINATION)
        else:
            proposed = Location(estimate, reason=UNSEEN if unseen else FAR)
    reason = _reason_to_refuse(proposed, seen, array, settings)
    return Location(proposed.estimate, reason=reason) if reason else proposed
