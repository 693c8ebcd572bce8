"""Scenes that are rare in life and hard to get right, so that training needs more than their natural share."""

from dataclasses import replace

from numpy.random import Generator

from usvnet.simulate import noise
from usvnet.simulate.calls import REPERTOIRES
from usvnet.simulate.draws import add_at, amplitude, chance, log_uniform, pick
from usvnet.simulate.room import Room
from usvnet.simulate.scene import Cage, Caller, Scene, build_scene, cage_noise, call_train

_SAMPLE_RATE_HZ = 250_000


def lookalike_scene(rng: Generator, duration_s: float) -> Scene:
    """Long, flat or repeated calls, and the machine lines that they resemble: rare in life, and hard to tell apart."""
    room = Room.draw(rng, _SAMPLE_RATE_HZ)
    if chance(rng, 0.5):
        room = replace(room, echo_db=-60)
    kind = pick(rng, {"long": 3, "playback": 5, "flat": 1})
    caller = replace(
        Caller.draw(rng, pick(rng, {"mouse": 1, "rat": 1})),
        repertoire={kind: 1},
        gap_ms=log_uniform(rng, 50, 500),
        harsh_share=0.05,
        repeats=kind == "playback" and chance(rng, 0.75),
    )
    calls = call_train(rng, caller, room, duration_s) if chance(rng, 0.85) else []
    cage = replace(Cage.draw(rng), n_tones=int(rng.integers(1, 3)) if not calls or chance(rng, 0.35) else 0)
    background = cage_noise(rng, cage, room, round(duration_s * room.sample_rate_hz))
    return build_scene(calls, background, room.sample_rate_hz)


def duet_scene(rng: Generator, duration_s: float) -> Scene:
    """One rat's 22 kHz calls under another's 50 kHz calls, sometimes with keys or a water bottle ringing."""
    room = Room.draw(rng, _SAMPLE_RATE_HZ)
    whistles = {kind: share for kind, share in REPERTOIRES["rat"].items() if kind != "alarm"} | {"playback": 10}
    callers = [
        replace(Caller.draw(rng, "rat"), repertoire={"alarm": 1}, gap_ms=log_uniform(rng, 70, 700), repeats=False),
        replace(Caller.draw(rng, "rat"), repertoire=whistles, gap_ms=log_uniform(rng, 60, 300), repeats=False),
    ]
    present = pick(rng, {(0, 1): 6, (0,): 1, (1,): 1.5, (): 1.5})
    calls = [call for index in present for call in call_train(rng, callers[index], room, duration_s)]
    background = cage_noise(rng, Cage.draw(rng), room, round(duration_s * room.sample_rate_hz))
    for _ in range(rng.poisson(duration_s * (0.3 if len(present) == 2 else 4))):
        add_at(background, noise.ring(rng, room) * amplitude(rng.uniform(15, 45)), int(rng.integers(len(background))))
    return build_scene(calls, background, room.sample_rate_hz)
