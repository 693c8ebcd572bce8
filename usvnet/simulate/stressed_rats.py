"""The example of rats: simulated controls and stressed rats, each recorded alone, with both kinds of call."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from usvnet.simulate.calls import Call, draw_call, points
from usvnet.simulate.scene import PlacedCall
from usvnet.simulate.signals import amplitude, pick, ramps, wander
from usvnet.simulate.study import QUIET_ROOM, write_calls
from usvnet.simulate.synthesis import hear_call

PLANTED = (
    "stressed rats make four times as many 22 kHz calls as controls, and half as many 50 kHz calls",
    "the calls themselves are alike in both groups",
)
# Of 22 kHz calls, and of 50 kHz calls.
CALLS_PER_MIN = {"Control": (7.5, 120.0), "Stressed": (30.0, 60.0)}

_SEED, _RATS_IN_GROUP, _RECORDING_S = 1, 6, 20
# A 22 kHz call has a second to itself. Any other second has room for five 50 kHz calls.
_SLOTS_IN_SECOND, _LONGEST_50_KHZ_S = 5, 0.13
_KINDS_OF_50_KHZ = {"flat": 3.0, "up": 1.0, "trill": 3.0}


@dataclass(frozen=True)
class SimulatedRat:
    name: str
    group: str
    seed: tuple[int, ...]


def simulated_rats() -> list[SimulatedRat]:
    groups = [group for group in CALLS_PER_MIN for _ in range(_RATS_IN_GROUP)]
    return [SimulatedRat(f"rat{index + 1}", group, (_SEED, index)) for index, group in enumerate(groups)]


def _22_khz_call(rng: Generator, pitch_hz: float) -> Call:
    length = points(rng.uniform(400, 820))
    freq_hz = pitch_hz - rng.uniform(300, 1500) * np.linspace(0, 1, length) + 150 * wander(rng, length, points(80))
    freq_hz += rng.uniform(1500, 4000) * np.exp(-np.arange(length) / points(15))
    gain = amplitude(2 * wander(rng, length, points(120))) * ramps(length, points(8), points(15))
    return Call("alarm", freq_hz, gain / gain.max())


def _50_khz_call(rng: Generator, pitch_hz: float) -> Call:
    while True:
        call = draw_call(rng, pick(rng, _KINDS_OF_50_KHZ), pitch_hz)
        # A break in a call would leave its true count in doubt.
        if call.duration_s <= _LONGEST_50_KHZ_S and call.gain[1:-1].all():
            return call


def write_rat(rat: SimulatedRat, recording: Path) -> tuple[int, int]:
    """Write one recording, and return its numbers of 22 kHz and of 50 kHz calls."""
    rng = np.random.default_rng(rat.seed)
    low_per_s, high_per_s = np.array(CALLS_PER_MIN[rat.group]) / 60 * rng.lognormal(0, 0.1, 2)
    n_low = int(rng.binomial(_RECORDING_S, low_per_s))
    n_high = min(int(rng.poisson(high_per_s * _RECORDING_S)), (_RECORDING_S - n_low) * _SLOTS_IN_SECOND)
    low_hz, high_hz = rng.normal(24_000, 900), rng.normal(54_000, 1500)
    # The 22 kHz calls come in one bout.
    low_starts_s = rng.integers(_RECORDING_S - n_low + 1) + np.arange(n_low)
    slots_s = np.arange(_RECORDING_S * _SLOTS_IN_SECOND) / _SLOTS_IN_SECOND
    high_starts_s = rng.choice(slots_s[~np.isin(slots_s // 1, low_starts_s)], n_high, replace=False)
    planned = [(start_s, _22_khz_call(rng, rng.normal(low_hz, 500))) for start_s in low_starts_s]
    planned += [(start_s, _50_khz_call(rng, rng.normal(high_hz, 3500))) for start_s in high_starts_s]
    calls = [
        PlacedCall.at(
            hear_call(rng, call, QUIET_ROOM, harsh_share=0), start_s + rng.uniform(0.01, 0.04), rng.normal(34, 3)
        )
        for start_s, call in planned
    ]
    write_calls(rng, calls, _RECORDING_S, recording)
    return n_low, n_high
