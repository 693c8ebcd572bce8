"""Setting a second method's calls beside the run's, to find the loud ones that are in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from usvnet._util.arrays import Doubles
from usvnet.detectors.net.layout import ALARM_BAND_HZ
from usvnet.measure.matching import RULES, match_calls
from usvnet.self_check.acoustics import Ridge, decay_ms, have_twins, pitch_ranges_hz
from usvnet.self_check.excerpts import DetectedCalls, Excerpt, TracedCall, covered, edges_s

ONLY_OTHER, OTHER_EDGES, ONLY_RUN, MACHINE_LIKE = "only_other", "other_edges", "only_run", "machine_like"
DOUBTS = {
    ONLY_OTHER: "Not in the run",
    OTHER_EDGES: "Other edges in the run",
    ONLY_RUN: "Only in the run",
    MACHINE_LIKE: "Like a machine",
}
_TWIN_SHARE = 0.12
_TOUCH_S, _SHORTEST_CLEAR_S = 0.005, 0.008
# In less audio, one call can pass for a line, and the classical method for the noise.
_AMPLE_S = 2
# A pitch that sounds for this share of the time is a machine's. A rat's alarm calls pause only for breath.
_LINE_DUTY, _ALARM_DUTY = 0.5, 0.97


@dataclass(frozen=True)
class DoubtfulCall:
    """Times count from the start of the recording, and `level_db` from its hiss."""

    kind: str
    start_s: float
    end_s: float
    freq_hz: float
    level_db: float
    call_id: str


@dataclass
class MethodComparison:
    """Of one recording's excerpts.

    Attributes:
        n_calls: The run's.
        n_clear: The second method's loud, clear calls.
        decays_ms: Of the calls that were loud enough to tell.
        ranges_hz: The pitches of the run's calls, to look for twins in other recordings.
    """

    n_calls: int = 0
    n_clear: int = 0
    doubtful: list[DoubtfulCall] = field(default_factory=list)
    decays_ms: list[float] = field(default_factory=list)
    ranges_hz: list[list[float]] = field(default_factory=list)

    def count(self, kind: str) -> int:
        return sum(call.kind == kind for call in self.doubtful)

    def add(self, kind: str, excerpt: Excerpt, call: TracedCall, level_db: float) -> None:
        moved = call.moved(excerpt.offset_s)
        self.doubtful.append(DoubtfulCall(kind, moved.start_s, moved.end_s, call.pitch_hz, level_db, call.call_id))


def _is_alarm(call: TracedCall, is_rat: bool) -> bool:
    return is_rat and call.pitch_hz <= ALARM_BAND_HZ[1]


def _is_line(excerpt: Excerpt, call: TracedCall, duty: float, is_rat: bool) -> bool:
    return excerpt.duration_s >= _AMPLE_S and duty >= (_ALARM_DUTY if _is_alarm(call, is_rat) else _LINE_DUTY)


def _ranges_hz(calls: Sequence[TracedCall], is_rat: bool) -> Doubles:
    """Alarm calls are left out, since they really are all alike."""
    is_alarm = np.array([_is_alarm(call, is_rat) for call in calls], bool)
    return np.where(is_alarm[:, None], np.nan, pitch_ranges_hz(calls))


def compare_methods(
    excerpts: Sequence[Excerpt],
    detected: DetectedCalls,
    others: Sequence[Sequence[TracedCall]],
    is_rat: bool,
) -> MethodComparison:
    """Find the calls that are in doubt, and measure the echo.

    Args:
        excerpts: Of one recording, with the run's calls.
        detected: For each, what the run's method finds. A call that a person then rejected was not missed.
        others: For each, what the second method finds.
        is_rat: Whether 22 kHz calls are expected.
    """
    ranges_hz = _ranges_hz([call for excerpt in excerpts for call in excerpt.calls], is_rat)
    result = MethodComparison(ranges_hz=ranges_hz.tolist())
    own_twins = iter(have_twins(ranges_hz, _TWIN_SHARE))
    other_twins = iter(have_twins(_ranges_hz([call for calls in others for call in calls], is_rat), _TWIN_SHARE))
    for excerpt, other in zip(excerpts, others, strict=True):
        result.n_calls += len(excerpt.calls)
        is_confirmed = covered(other, _TOUCH_S).touches(*edges_s(excerpt.calls).T)
        for call, confirmed in zip(excerpt.calls, is_confirmed, strict=True):
            ridge = Ridge(excerpt, call)
            if next(own_twins) or (ridge.is_loud and _is_line(excerpt, call, ridge.duty, is_rat)):
                result.add(MACHINE_LIKE, excerpt, call, ridge.level_db)
            elif ridge.is_loud and not confirmed and excerpt.duration_s >= _AMPLE_S:
                result.add(ONLY_RUN, excerpt, call, ridge.level_db)

        of_run = [*excerpt.calls, *excerpt.other_channels]
        in_run = covered(of_run, _TOUCH_S).touches(*edges_s(other).T)
        matched = match_calls(edges_s(of_run), edges_s(other), RULES[0])[1]
        for index, call in enumerate(other):
            ridge, is_twin = Ridge(excerpt, call), next(other_twins)
            is_call = ridge.is_clear and not is_twin and not _is_line(excerpt, call, ridge.duty, is_rat)
            if not is_call or call.end_s - call.start_s < _SHORTEST_CLEAR_S:
                continue
            result.n_clear += 1
            if not in_run[index] and not covered(detected(excerpt), _TOUCH_S).touches(*edges_s([call]).T)[0]:
                result.add(ONLY_OTHER, excerpt, call, ridge.level_db)
            elif in_run[index] and index not in matched and not _is_alarm(call, is_rat):
                result.add(OTHER_EDGES, excerpt, call, ridge.level_db)

        sweeps = [call for call in excerpt.calls or other if call.pitch_hz > ALARM_BAND_HZ[1]]
        result.decays_ms += [ms for call in sweeps if np.isfinite(ms := decay_ms(excerpt, call))]
    return result
