"""Checking one recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from usvnet.audio import Recording
from usvnet.audio.bandwidth import find_cutoff
from usvnet.self_check.comparison import MethodComparison, compare_methods
from usvnet.self_check.excerpts import Excerpt, TracedCall
from usvnet.self_check.methods import CheckMethods
from usvnet.self_check.planting import PlantedCalls, plant_calls, standard_calls

# In a shorter clip, a planted call would be a good part of what the detector takes for noise.
_SHORTEST_S, _SHORTEST_PLANTED_S = 0.02, 0.5
# A recorder's filter begins a little under half its rate.
_USABLE_SHARE = 0.47
_NARROWEST_BAND_HZ = 2000


@dataclass(frozen=True)
class CheckPlan:
    """What the run says of the stretches that are to be checked.

    Attributes:
        calls: Those on `channel`. `other_channels` holds the rest.
        typical_dbfs: The median peak level of all the recording's calls on that channel, or NaN.
    """

    spans_s: Sequence[tuple[float, float]]
    channel: int
    calls: Sequence[TracedCall]
    other_channels: Sequence[TracedCall]
    typical_dbfs: float


@dataclass(frozen=True)
class RecordingCheck:
    """`why_unplanted` is empty if calls were planted.

    Attributes:
        highest_hz: The recording holds nothing higher.
        unheard_share: Of the preset's standard calls within the run's limits, how many lie mostly above that.
    """

    why_unplanted: str = ""
    checked_s: float = 0
    noise_dbfs: float = np.nan
    highest_hz: float = np.nan
    unheard_share: float = 0
    planted: PlantedCalls | None = None
    comparison: MethodComparison = field(default_factory=MethodComparison)


def read_excerpt(recording: Recording, plan: CheckPlan, start_s: float, end_s: float) -> Excerpt:
    rate_hz = recording.sample_rate_hz
    samples = recording.read(round(start_s * rate_hz), round(end_s * rate_hz))[plan.channel - 1]

    def inside(calls: Sequence[TracedCall]) -> list[TracedCall]:
        return [call.between(start_s, end_s) for call in calls if call.start_s < end_s and call.end_s > start_s]

    return Excerpt(samples, rate_hz, start_s, inside(plan.calls), inside(plan.other_channels))


def _highest_hz(recording: Recording, channel: int) -> float:
    """Planted calls skip the microphone, so they would be found even in a band that it cannot hear."""
    cutoff = find_cutoff(recording, channel)
    return min(_USABLE_SHARE * recording.sample_rate_hz, cutoff.freq_hz if cutoff and cutoff.is_dead else np.inf)


def check_recording(recording: Recording, plan: CheckPlan, methods: CheckMethods) -> RecordingCheck:
    if recording.duration_s < _SHORTEST_S:
        return RecordingCheck("It is too short.")
    excerpts = [read_excerpt(recording, plan, *span_s) for span_s in plan.spans_s]
    if not (excerpts := [excerpt for excerpt in excerpts if not excerpt.is_silent.all()]):
        return RecordingCheck("It is digital silence.")
    highest_hz = _highest_hz(recording, plan.channel)
    limits = replace(methods.limits, high_hz=min(methods.limits.high_hz, highest_hz))
    if limits.high_hz - limits.low_hz < _NARROWEST_BAND_HZ:
        return RecordingCheck("It holds next to nothing of the band that was searched.", 0, np.nan, highest_hz, 1)
    pitches_hz = np.array([np.median(call.freq_hz) for call in standard_calls(methods.preset)])
    unheard_share = float(np.mean((pitches_hz > highest_hz) & (pitches_hz <= methods.limits.high_hz)))
    band_hz = np.clip(np.quantile(pitches_hz, (0.2, 1)), limits.low_hz, limits.high_hz)
    noise_dbfs = float(np.median([excerpt.noise_dbfs(*band_hz) for excerpt in excerpts]))

    @cache
    def detected(excerpt: Excerpt) -> list[TracedCall]:
        return methods.own(excerpt.samples, excerpt.sample_rate_hz) if methods.own else []

    others = [methods.second(excerpt.samples, excerpt.sample_rate_hz) for excerpt in excerpts]
    comparison = compare_methods(excerpts, detected, others, is_rat=methods.preset == "rat")
    planted, why_unplanted = None, "Its calls were imported, so there is no detector to test."
    if methods.own and recording.duration_s < _SHORTEST_PLANTED_S:
        why_unplanted = "It is too short to plant calls in."
    elif methods.own:
        planted = plant_calls(excerpts, detected, methods.own, methods.preset, limits, noise_dbfs, plan.typical_dbfs)
        why_unplanted = "" if planted else "It has too little quiet time to plant calls in."
    checked_s = sum(excerpt.duration_s for excerpt in excerpts)
    return RecordingCheck(why_unplanted, checked_s, noise_dbfs, highest_hz, unheard_share, planted, comparison)
