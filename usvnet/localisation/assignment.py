"""Which animal made a call, or why that cannot be said."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import softmax

from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.search import Estimate, Plane

NO_NOSES, NONE_SEEN, LOW_LCI, LOW_PROBABILITY = "no noses given", "no nose seen", "low LCI", "low probability"
FAR, TOO_CLOSE, UNDECIDED, UNSEEN = "far from the noses", "noses too close", "estimates disagree", "a nose not seen"
NEAREST, RESPONSE, ONE_NOSE, ELIMINATION = "nearest", "response", "one nose", "elimination"
# Noses whose paths to the microphones differ by less are told apart by tracking error, not by sound.
_ALIKE_M = 0.015
# Up to this difference an echo can pass for the other nose, so nearly every estimate must agree.
_SIMILAR_M, _SHARE_IF_SIMILAR = 0.03, 0.9
# However blurred the map, its peak must lie within this many times the usual distance of the caller's nose.
_MOST_REACHES = 3


class AssignmentSettings(BaseModel):
    """The limits within which a call is given to an animal. The help of `usvnet locate` explains each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    min_probability: float = Field(default=0.5, ge=0, lt=1)
    min_lci: float = Field(default=0.6, ge=0, lt=1)
    max_distance_m: float = Field(default=0.1, ge=0.02, le=1)
    min_share: float = Field(default=0.5, ge=0, lt=1)
    nose_error_m: float = Field(default=0.015, gt=0, le=0.1)
    max_nose_age_s: float = Field(default=0.2, ge=0)
    nose_offset_s: float = 0
    strict: bool = False


@dataclass(frozen=True)
class Location:
    """A call has a `caller` and the `rule` that named it, or else a `reason`.

    Attributes:
        distance_m: From the estimate to the caller's nose, seen from above.
        share: How many of the estimates, with all microphones and with each left out, name the same caller.
        probability: That the likeliest animal called, whether it is named or not.
    """

    estimate: Estimate | None
    caller: str = ""
    rule: str = ""
    reason: str = ""
    distance_m: float = np.nan
    share: float = np.nan
    probability: float = np.nan


def _path_difference_m(array: MicrophoneArray, one_m: Points, other_m: Points) -> float:
    """How different two places sound: the most by which they differ in one pair of microphones' difference of path."""
    paths_m = np.linalg.norm(array.positions_m - np.stack([one_m, other_m])[:, None], axis=2)
    return float(np.ptp(paths_m[0] - paths_m[1]))


def _distance_m(estimate: Estimate, nose_m: Points) -> float:
    return float(np.linalg.norm(estimate.position_m[:2] - nose_m[:2]))


def _likeliest(
    plane_at: Callable[[float], Plane],
    seen: dict[str, Points],
    unseen: list[str],
    array: MicrophoneArray,
    settings: AssignmentSettings,
) -> Location:
    """The animal that the sound favours, with each nose taken at its own height."""
    usual, reach_m = plane_at(array.source_height_m), settings.max_distance_m
    near = np.array([plane_at(at_m[2]).log_likelihoods_near(at_m, settings.nose_error_m) for at_m in seen.values()])
    # How much likelier the sound is from each nose than from anywhere, where an unseen one may be.
    log_odds = np.append(near[:, 0] - usual.log_likelihood_anywhere(), np.zeros(len(unseen)))
    power, mistracked = usual.model.caller.tolist()
    if power * log_odds.max() < mistracked:
        return Location(usual.estimate(is_height_known=False), reason=FAR)
    probabilities = softmax(np.logaddexp(power * log_odds, mistracked))
    animal, probability = [*seen, *unseen][probabilities.argmax()], float(probabilities.max())

    if animal in unseen:
        estimate = usual.estimate(is_height_known=False)
        if len(unseen) == 1 and min(_distance_m(estimate, nose_m) for nose_m in seen.values()) > reach_m:
            return Location(estimate, animal, ELIMINATION, probability=probability)
        return Location(estimate, reason=UNSEEN, probability=probability)
    estimate = plane_at(seen[animal][2]).estimate()
    distance_m = _distance_m(estimate, seen[animal])
    if distance_m > reach_m and unseen:
        return Location(estimate, reason=UNSEEN, probability=probability)
    if distance_m > _MOST_REACHES * reach_m:
        return Location(estimate, reason=FAR, probability=probability)
    rule = RESPONSE if distance_m > reach_m else ONE_NOSE if unseen else NEAREST
    share = float(np.mean(near.argmax(axis=0) == probabilities.argmax())) if len(seen) > 1 else np.nan
    return Location(estimate, animal, rule, "", distance_m, share, probability)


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
    if proposed.probability <= settings.min_probability:
        return LOW_PROBABILITY
    return UNDECIDED if proposed.share <= settings.min_share else ""


def assign(
    plane_at: Callable[[float], Plane],
    noses_m: Mapping[str, Points] | None,
    array: MicrophoneArray,
    settings: AssignmentSettings,
) -> Location:
    """Locate a call, and name its caller.

    Args:
        plane_at: The call's likelihood at a height.
        noses_m: Every animal in the arena, with NaN for a nose that was not seen; None if there is no tracking.
        array: The microphones that `plane_at` uses.
        settings: The limits.
    """
    plane_at = cache(plane_at)
    seen = {animal: nose_m for animal, nose_m in (noses_m or {}).items() if np.isfinite(nose_m).all()}
    if noses_m is None or not seen:
        estimate = plane_at(array.source_height_m).estimate(is_height_known=False)
        return Location(estimate, reason=NO_NOSES if noses_m is None else NONE_SEEN)
    proposed = _likeliest(plane_at, seen, [animal for animal in noses_m if animal not in seen], array, settings)
    reason = _reason_to_refuse(proposed, seen, array, settings)
    return Location(proposed.estimate, reason=reason, probability=proposed.probability) if reason else proposed
