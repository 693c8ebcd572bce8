"""The published call types, as rules on a call's readings. docs/types.md gives them in words.

The papers sort calls by eye, and their full texts were not consulted. Most of Scattoni's and Wright's cut-offs were
checked against quotations in other labs' published code, and VocalMat's only against its authors' labels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from usvnet._util.arrays import Doubles, Flags
from usvnet._util.ragged import Columns
from usvnet.repertoire.call_types.readings import N_READINGS, ReadingLimits, read_contours
from usvnet.repertoire.call_types.traces import Traces

# A reading that only comes nearest to a type, and a call that may be two animals, count for this much.
_DOUBTFUL_VOTE = 0.5

TypeRules = list[tuple[str, Flags]]


@dataclass(frozen=True)
class Scheme:
    """A paper's call types.

    Attributes:
        types: In the order in which they are shown.
        rules: Gives the definitions, and then rules for calls that meet none. The first that fits a reading holds.
    """

    source: str
    types: tuple[str, ...]
    limits: ReadingLimits
    rules: Callable[[SimpleNamespace], tuple[TypeRules, TypeRules]]

    def read(self, traces: Traces) -> Columns:
        return read_contours(traces.contours, traces.masks, traces.frame_ms, self.limits)

    def probabilities(self, traces: Traces, readings: Columns) -> Doubles:
        """`[call, type]`. A row adds up to less than 1 where the scheme fits badly, and to 0 without a contour."""
        per_call = {name: values[:, None] for name, values in traces.accompaniment.items()}
        definitions, nearest = self.rules(SimpleNamespace(**readings, **per_call))
        votes, is_open = np.zeros((len(traces), len(self.types))), readings["n_notes"] > 0
        for rules, weight in ((definitions, 1), (nearest, _DOUBTFUL_VOTE)):
            for name, fits in rules:
                votes[:, self.types.index(name)] += weight * (is_open & fits).sum(axis=1)
                is_open &= ~fits
        return votes / N_READINGS * np.where(per_call["is_joined"], _DOUBTFUL_VOTE, 1)


def _vocalmat(call: SimpleNamespace) -> tuple[TypeRules, TypeRules]:
    return [
        ("mult_steps", call.n_notes > 3),
        ("two_steps", call.n_notes == 3),
        ("step_up", call.first_step_khz > 0),
        ("step_down", call.first_step_khz < 0),
        ("complex", call.n_sweeps >= 3),
        ("chevron", (call.rise_to_peak_khz >= 6) & (call.fall_from_peak_khz >= 6)),
        ("rev_chevron", (call.fall_to_trough_khz >= 6) & (call.rise_from_trough_khz >= 6)),
        ("up_fm", (call.range_khz >= 6) & (call.change_khz > 0)),
        ("down_fm", call.range_khz >= 6),
        ("short", call.duration_ms < 12),
        ("flat", call.duration_ms >= 12),
    ], []


def _scattoni(call: SimpleNamespace) -> tuple[TypeRules, TypeRules]:
    is_surrounded = np.minimum(call.above_share, call.below_share) >= 0.1
    has_last_syllable = (call.n_notes == 2) & (call.last_note_ms <= call.duration_ms / 3)
    return [
        ("short", call.duration_ms < 5),
        ("two_syllable", has_last_syllable),
        ("frequency_steps", call.n_notes >= 2),
        ("harmonics", is_surrounded | (call.strong_harmonic_share >= 1 / 3)),
        ("composite", call.above_share + call.below_share + call.company_share >= 0.5),
        ("complex", call.n_sweeps >= 3),
        ("chevron", (call.rise_to_peak_khz >= 12.5) & (call.fall_from_peak_khz >= 6.25)),
        ("upward", (call.rise_to_peak_khz >= 12.5) & (call.change_khz >= 6.25)),
        ("downward", (call.fall_to_trough_khz >= 12.5) & (call.change_khz <= -6.25)),
        ("flat", (np.abs(call.change_khz) <= 3) & (call.range_khz < 6.25)),
    ], [
        ("chevron", (call.rise_to_peak_khz >= 6.25) & (call.fall_from_peak_khz >= 6.25)),
        ("upward", call.change_khz >= 6.25),
        ("downward", call.change_khz <= -6.25),
        ("complex", call.n_sweeps == 2),
        ("flat", call.n_sweeps < 2),
    ]


def _wright(call: SimpleNamespace) -> tuple[TypeRules, TypeRules]:
    is_low, is_trill = call.mean_freq_khz < 32, call.n_trill_peaks >= 3
    has_flank = is_trill & (call.flank_ms >= 10)
    dips = (call.n_notes == 3) & (call.first_step_khz < 0) & (call.last_step_khz > 0)
    return [
        ("22khz_long", is_low & (call.duration_ms >= 300)),
        ("22khz_short", is_low),
        ("short", call.duration_ms < 12),
        ("composite", has_flank & (call.flank_sweeps >= 3)),
        ("flat_trill", has_flank),
        ("trill_with_jumps", is_trill & (call.peak_spread_khz >= 10)),
        ("trill", is_trill),
        ("split", dips & (call.harmonic_share >= 0.1)),
        ("multi_step", call.n_notes >= 3),
        ("composite", (call.n_notes == 2) & (call.n_sweeps >= 4)),
        ("step_up", call.first_step_khz > 0),
        ("step_down", call.first_step_khz < 0),
        ("complex", call.n_sweeps >= 3),
        ("inverted_u", (call.rise_to_peak_khz >= 5) & (call.fall_from_peak_khz >= 5)),
        ("upward_ramp", call.slope_khz_per_ms >= 0.2),
        ("downward_ramp", call.slope_khz_per_ms <= -0.2),
        ("flat", (call.fall_to_trough_khz < 5) | (call.rise_from_trough_khz < 5)),
    ], [("complex", call.n_notes == 1)]


SCHEMES = {
    "vocalmat": Scheme(
        "Fonseca et al. (2021)",
        (
            *("short", "flat", "up_fm", "down_fm", "chevron", "rev_chevron", "complex"),
            *("step_up", "step_down", "two_steps", "mult_steps"),
        ),
        ReadingLimits(step_khz=6, sweep_khz=6),
        _vocalmat,
    ),
    "scattoni": Scheme(
        "Scattoni et al. (2008)",
        (
            *("short", "flat", "upward", "downward", "chevron", "complex"),
            *("two_syllable", "frequency_steps", "harmonics", "composite"),
        ),
        ReadingLimits(step_khz=6.25, sweep_khz=6.25),
        _scattoni,
    ),
    "wright": Scheme(
        "Wright et al. (2010)",
        (
            *("short", "flat", "upward_ramp", "downward_ramp", "inverted_u", "complex", "step_up", "step_down"),
            *("multi_step", "split", "trill", "flat_trill", "trill_with_jumps", "composite"),
            *("22khz_short", "22khz_long"),
        ),
        # Only the peaks of a faint trill are heard, brief and a cycle apart. And a rat's flat call fades in a steep
        # fall, which would make it an inverted U in a quiet room only.
        ReadingLimits(step_khz=6, sweep_khz=3, longest_gap_ms=16, faintest_db=(-12, -30), shortest_note_ms=(1.2, 3.2)),
        _wright,
    ),
}


def scheme_probabilities(scheme: Scheme, traces: Traces) -> Doubles:
    return np.concatenate([scheme.probabilities(batch, scheme.read(batch)) for batch in traces.batches()])
