"""Planting simulated calls between a recording's own, and finding how faint each may be."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice

import numpy as np

from usvnet._util.arrays import Doubles, Flags, Floats
from usvnet._util.spans import Spans
from usvnet.measure.matching import RULES, match_calls
from usvnet.self_check.excerpts import CallFinder, DetectedCalls, Excerpt, TracedCall, covered, edges_s
from usvnet.settings import Preset
from usvnet.simulate.calls import POINTS_PER_MS, Call, draw_call
from usvnet.simulate.signals import add_at, amplitude, cycles_of, sine, stretch

N_PLANTED = 24
# Fewer give no trustworthy median.
FEWEST_PLANTED = 8
LOUD_OVER_NOISE_DB = 30

_KINDS: dict[Preset, tuple[str, ...]] = {
    "mouse": ("up", "flat", "chevron", "up", "complex", "down"),
    "pup": ("flat", "down", "chevron", "complex", "up", "down"),
    "rat": ("flat", "trill", "up", "flat", "chevron", "alarm"),
}
_PITCHES_HZ: dict[Preset, tuple[float, float]] = {
    "mouse": (50_000, 85_000),
    "pup": (45_000, 90_000),
    "rat": (42_000, 66_000),
}
_WHISTLE_S, _ALARM_S = (0.02, 0.06), (0.25, 0.45)
# A call's level is that of its peak, so it must stay near it for the level to mean much.
_LEAST_MEAN_GAIN = 0.55
_GOLDEN_RATIO = 0.618034
_HIGHEST_DBFS, _HALVINGS = -3, 5
_MOST_COPIES, _MOST_AUDIO_S = 12, 21
_SAME_PITCH_HZ = 3000


@dataclass(frozen=True)
class CallLimits:
    """The pitches and durations that a run can find, and the gap that keeps two sounds apart."""

    low_hz: float
    high_hz: float
    shortest_s: float
    longest_s: float
    merge_gap_s: float


@dataclass(frozen=True)
class PlantedCalls:
    """For each call: the faintest level at which it was found, or infinity; and if it came back whole when loud."""

    threshold_dbfs: list[float]
    is_recovered: list[bool]

    @property
    def limit_dbfs(self) -> float:
        """The level at which half are found. NaN if no level is enough."""
        median = float(np.median(self.threshold_dbfs))
        return median if np.isfinite(median) else np.nan


@cache
def standard_calls(preset: Preset) -> tuple[Call, ...]:
    """Plain whistles, the same for every recording so that limits compare. Any first few span the pitches."""
    rng, (low_hz, high_hz), calls = np.random.default_rng(0), _PITCHES_HZ[preset], []
    for number, kind in enumerate(islice(cycle(_KINDS[preset]), N_PLANTED)):
        shortest_s, longest_s = _ALARM_S if kind == "alarm" else _WHISTLE_S
        while True:
            call = draw_call(rng, kind, low_hz + (high_hz - low_hz) * ((0.5 + number * _GOLDEN_RATIO) % 1))
            is_unbroken = call.gain[len(call.gain) // 5 : -len(call.gain) // 5].min() > 0.2
            if shortest_s <= call.duration_s <= longest_s and call.gain.mean() >= _LEAST_MEAN_GAIN and is_unbroken:
                break
        calls.append(call)
    return tuple(calls)


def _within(call: Call, limits: CallLimits) -> Call:
    """Moved and squeezed if need be, since a call that the settings leave out on purpose would prove nothing."""
    spare_hz = min(2000, (limits.high_hz - limits.low_hz) / 4)
    low_hz, high_hz = limits.low_hz + spare_hz, limits.high_hz - spare_hz
    shape_hz = (call.freq_hz - call.freq_hz.min()) * min(1, (high_hz - low_hz) / np.ptp(call.freq_hz))
    freq_hz = shape_hz + min(max(call.freq_hz.min(), low_hz), high_hz - shape_hz.max())
    spare_s = min(0.01, (limits.longest_s - limits.shortest_s) / 3)
    duration_s = np.clip(call.duration_s, limits.shortest_s + spare_s, limits.longest_s - spare_s)
    length = max(round(1000 * POINTS_PER_MS * duration_s), 2)
    return Call(call.kind, stretch(freq_hz, length), stretch(call.gain, length))


@dataclass(frozen=True)
class _Copy:
    """An excerpt with a place for each of some calls."""

    excerpt: Excerpt
    sounds: list[Floats]
    places: list[TracedCall]

    def heard(self, find: CallFinder, levels_dbfs: Doubles) -> list[TracedCall]:
        samples, rate_hz = self.excerpt.samples.copy(), self.excerpt.sample_rate_hz
        # Float files may exceed full scale.
        ceiling = max(1.0, float(np.abs(samples).max()))
        for sound, place, level_dbfs in zip(self.sounds, self.places, levels_dbfs, strict=True):
            add_at(samples, sound * amplitude(level_dbfs), round(place.start_s * rate_hz))
        return find(samples.clip(-ceiling, ceiling), rate_hz)


def _quiet_time(excerpt: Excerpt, detected: Sequence[TracedCall], margin_s: float) -> Spans:
    """With no call and no digital silence."""
    silent_s = (np.flatnonzero(excerpt.is_silent) + 1) * excerpt.step_s
    whole = Spans.union([0.01], [max(excerpt.duration_s - 0.01, 0.01)])
    taken = covered([*excerpt.calls, *excerpt.other_channels, *detected], margin_s)
    return whole.without(taken).without(Spans.union(silent_s - margin_s, silent_s + margin_s))


def _placed(
    rng: np.random.Generator, excerpt: Excerpt, quiet: Spans, calls: list[Call], most: int, margin_s: float
) -> _Copy:
    """At random in the quiet time. The calls that get a place are taken out of `calls`."""
    copy, rate_hz = _Copy(excerpt, [], []), excerpt.sample_rate_hz
    waiting, calls[:] = calls[:], []
    for call in waiting:
        room_s = np.maximum(quiet.end - quiet.start - call.duration_s, 0)
        if len(copy.places) == most or not room_s.any():
            calls.append(call)
            continue
        gap = rng.choice(len(room_s), p=room_s / room_s.sum())
        start_s, length = quiet.start[gap] + rng.uniform(0, room_s[gap]), round(call.duration_s * rate_hz)
        time_s = start_s + np.linspace(0, call.duration_s, len(call.freq_hz))
        copy.places.append(TracedCall(start_s, start_s + call.duration_s, time_s, call.freq_hz.astype(float)))
        copy.sounds.append(sine(cycles_of(stretch(call.freq_hz, length), rate_hz)) * stretch(call.gain, length))
        quiet = quiet.without(covered(copy.places[-1:], margin_s))
    return copy


def _copies(excerpts: Sequence[Excerpt], detected: DetectedCalls, calls: list[Call], margin_s: float) -> list[_Copy]:
    """The calls shared out among the excerpts. One with too little room is used again for the rest."""
    rng, copies, audio_s = np.random.default_rng(0), list[_Copy](), 0.0
    usable = list(excerpts)
    most = -(-len(calls) // max(min(len(usable), int(_MOST_AUDIO_S // excerpts[0].duration_s)), 1))
    while usable and calls and len(copies) < _MOST_COPIES and audio_s + usable[0].duration_s <= _MOST_AUDIO_S:
        excerpt = usable.pop(0)
        quiet = _quiet_time(excerpt, detected(excerpt), margin_s)
        if (copy := _placed(rng, excerpt, quiet, calls, most, margin_s)).places:
            copies.append(copy)
            usable.append(excerpt)
            audio_s += excerpt.duration_s
    return copies


def _is_found(place: TracedCall, found: Sequence[TracedCall]) -> bool:
    """Whether some call's contour meets it. Another sound at that moment does not count."""
    return any(
        (
            np.abs(call.freq_hz - np.interp(call.time_s, place.time_s, place.freq_hz, np.inf, np.inf)) <= _SAME_PITCH_HZ
        ).any()
        for call in found
        if call.start_s < place.end_s and place.start_s < call.end_s
    )


def _search(copy: _Copy, find: CallFinder, noise_dbfs: float, loud_dbfs: float) -> tuple[Doubles, Flags]:
    """Each call's threshold, by halving the range of levels that holds it."""

    def are_found(found: Sequence[TracedCall]) -> Flags:
        return np.array([_is_found(place, found) for place in copy.places])

    found = copy.heard(find, np.full(len(copy.places), loud_dbfs))
    ever_found = are_found(found)
    is_recovered = ever_found & np.isin(
        range(len(ever_found)), match_calls(edges_s(found), edges_s(copy.places), RULES[0])[1]
    )
    missed_dbfs = np.where(ever_found, min(noise_dbfs, loud_dbfs - LOUD_OVER_NOISE_DB), loud_dbfs)
    found_dbfs = np.where(ever_found, loud_dbfs, _HIGHEST_DBFS)
    for _ in range(_HALVINGS):
        level_dbfs = (missed_dbfs + found_dbfs) / 2
        is_found = are_found(copy.heard(find, level_dbfs))
        missed_dbfs, found_dbfs = (
            np.where(is_found, missed_dbfs, level_dbfs),
            np.where(is_found, level_dbfs, found_dbfs),
        )
        ever_found |= is_found
    return np.where(ever_found, (missed_dbfs + found_dbfs) / 2, np.inf), is_recovered


def plant_calls(
    excerpts: Sequence[Excerpt],
    detected: DetectedCalls,
    find: CallFinder,
    preset: Preset,
    limits: CallLimits,
    noise_dbfs: float,
    typical_dbfs: float,
) -> PlantedCalls | None:
    """None if there is too little quiet time.

    Args:
        excerpts: Of one recording.
        detected: What `find` gives for each as it is.
        find: The run's own method.
        preset: Which animal's calls to plant.
        limits: What they must lie within.
        noise_dbfs: The recording's noise.
        typical_dbfs: The median level of the recording's own calls, or NaN. A loud call is at least that loud.
    """
    calls = [_within(call, limits) for call in standard_calls(preset)]
    copies = _copies(excerpts, detected, calls, margin_s=limits.merge_gap_s + 0.02)
    if sum(len(copy.places) for copy in copies) < FEWEST_PLANTED:
        return None
    loud_dbfs = min(float(np.fmax(noise_dbfs + LOUD_OVER_NOISE_DB, typical_dbfs)), _HIGHEST_DBFS)
    thresholds, recovered = zip(*(_search(copy, find, noise_dbfs, loud_dbfs) for copy in copies), strict=True)
    return PlantedCalls(np.concatenate(thresholds).tolist(), np.concatenate(recovered).tolist())
