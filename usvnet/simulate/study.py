"""The demo of `compare`: two groups of simulated pairs, whose calls and behaviour differ in known ways."""

from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

from usvnet._util.files import atomic
from usvnet.simulate.calls import Call, points
from usvnet.simulate.room import RESPONSE_FREQS_HZ, Room
from usvnet.simulate.scene import PlacedCall, build_scene
from usvnet.simulate.signals import ramps, wander, white
from usvnet.simulate.synthesis import HeardCall, hear_call

TITLE = "SIMULATED study, not real animals"
GROUP_OF_PAIR = {f"{group}-{number}": group for group in ("control", "mutant") for number in range(1, 5)}
PLANTED = (
    "mutants call 10 kHz lower",
    "mutants call about half as often",
    "in controls only, calls last 70% longer during follow",
)

_SEED, _SAMPLE_RATE_HZ, _FLOOR_DBFS = 1, 192_000, -72
_EVENTS, _BOUT_S, _N_ROUNDS = ("contact", "follow", "rest"), 1.6, 5
# More than the gap that ends a burst.
_PAUSE_S = 0.85
_PITCH_HZ = {"control": 72_000, "mutant": 62_000}
_CALL_PERIOD_S = {"control": 0.1, "mutant": 0.22}
_FOLLOW_STRETCH = {"control": 1.7, "mutant": 1.0}
QUIET_ROOM = Room(_SAMPLE_RATE_HZ, decay_db_per_ms=3, echo_db=-25, response_db=np.zeros_like(RESPONSE_FREQS_HZ))


def heard_whistle(rng: Generator, pitch_hz: float, duration_ms: float) -> HeardCall:
    """A gently curved call, as it reaches the microphone in a quiet room."""
    length = points(duration_ms)
    position = np.linspace(-0.5, 0.5, length)
    freq_hz = pitch_hz + rng.normal(3000, 7000) * position - rng.normal(4000, 16000) * (position**2 - 1 / 12)
    call = Call("flat", freq_hz + 300 * wander(rng, length, points(5)), ramps(length, points(2), points(2)))
    return hear_call(rng, call, QUIET_ROOM, harsh_share=0)


def write_calls(rng: Generator, calls: list[PlacedCall], duration_s: float, recording: Path) -> None:
    background = white(rng, int(np.ceil(duration_s * _SAMPLE_RATE_HZ))) * QUIET_ROOM.unit_noise
    samples = build_scene(calls, background, _SAMPLE_RATE_HZ).mix(_FLOOR_DBFS)
    with atomic(recording, flush=False) as temporary, temporary.open("wb") as file:
        soundfile.write(file, samples, _SAMPLE_RATE_HZ, "PCM_16", format="WAV")


def _session(rng: Generator, group: str) -> tuple[list[PlacedCall], list[tuple[str, float, float]]]:
    """Calls, and bouts of behaviour that each hold one burst. Each pair has a voice and a pace of its own."""
    pitch_hz, level_db = rng.normal(_PITCH_HZ[group], 1200), rng.normal(32, 2)
    usual_ms, period_s = 30 * rng.lognormal(0, 0.04), _CALL_PERIOD_S[group] * rng.lognormal(0, 0.08)
    calls, bouts, start_s = [], [], 0.0
    for event in rng.permutation(_EVENTS * _N_ROUNDS).tolist():
        end_s = start_s + _BOUT_S * rng.uniform(0.85, 1.15)
        bouts.append((event, start_s, end_s))
        time_s = start_s + 0.05
        while time_s < end_s - _PAUSE_S:
            duration_ms = usual_ms * rng.lognormal(0, 0.1) * (_FOLLOW_STRETCH[group] if event == "follow" else 1)
            heard = heard_whistle(rng, rng.normal(pitch_hz, 3000), duration_ms)
            calls.append(PlacedCall.at(heard, time_s, rng.normal(level_db, 3)))
            time_s = max(time_s + period_s * rng.uniform(0.85, 1.15), calls[-1].end_s + 0.025)
        start_s = end_s
    return calls, bouts


def write_session(pair: str, recording: Path, events: Path) -> None:
    """Write the recording and the events of one pair of GROUP_OF_PAIR."""
    rng = np.random.default_rng([_SEED, list(GROUP_OF_PAIR).index(pair)])
    calls, bouts = _session(rng, GROUP_OF_PAIR[pair])
    write_calls(rng, calls, bouts[-1][2], recording)
    with atomic(events) as temporary:
        rows = "".join(f"{event},{start_s:.3f},{end_s:.3f}\n" for event, start_s, end_s in bouts)
        temporary.write_text("event,start_s,end_s\n" + rows)
