"""The demo's recording: a simulated mouse in a quiet cage."""

from pathlib import Path

import numpy as np
import soundfile

from usvnet._util.files import atomic
from usvnet.simulate.calls import REPERTOIRES
from usvnet.simulate.room import RESPONSE_FREQS_HZ, Room
from usvnet.simulate.scene import Cage, Caller, PlacedCall, build_scene, cage_noise, call_train

RECORDING, TRUTH = "simulated_mouse.wav", "simulated_mouse.csv"
_SEED, _DURATION_S, _SAMPLE_RATE_HZ, _FLOOR_DBFS = 3, 10, 300_000, -72


def write_mouse(recording: Path) -> list[PlacedCall]:
    """Write the recording, and return its calls."""
    rng = np.random.default_rng(_SEED)
    room = Room(_SAMPLE_RATE_HZ, decay_db_per_ms=3, echo_db=-15, response_db=np.zeros_like(RESPONSE_FREQS_HZ))
    mouse = Caller(
        REPERTOIRES["mouse"],
        pitch_hz=68000,
        level_db=32,
        level_spread_db=4,
        gap_ms=80,
        pause_share=0.1,
        harsh_share=0.1,
    )
    calls = [call for call in call_train(rng, mouse, room, _DURATION_S) if 0 < call.start_s < call.end_s < _DURATION_S]
    background = cage_noise(rng, Cage(knocks_per_s=3, knock_level_db=8), room, _DURATION_S * _SAMPLE_RATE_HZ)
    samples = build_scene(calls, background, _SAMPLE_RATE_HZ).mix(_FLOOR_DBFS)

    with atomic(recording) as temporary, temporary.open("wb") as file:
        soundfile.write(file, samples, _SAMPLE_RATE_HZ, "PCM_16", format="WAV")
    return calls


def write_demo(folder: Path) -> tuple[Path, Path]:
    """Write the recording and the true times of its calls."""
    calls = write_mouse(folder / RECORDING)
    with atomic(folder / TRUTH) as temporary:
        temporary.write_text("start_s,end_s\n" + "".join(f"{call.start_s:.4f},{call.end_s:.4f}\n" for call in calls))
    return folder / RECORDING, folder / TRUTH
