"""Single calls with their truth, as localisation gets them after detection: with an inexact mask, array and noses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.masking import Sound
from usvnet.simulate.calls import POINTS_PER_MS, Call
from usvnet.simulate.signals import amplitude, chance, log_uniform, pick

from simulators.arena import Points
from simulators.realistic_arena import KINDS, RealisticArena, draw_head, draw_nose, draw_rat_call, record_calls

NOSE_ERROR_M = 0.015
_MARGIN_S, _CALLS_PER_ROOM = 0.015, 10


@dataclass(frozen=True)
class Trial:
    """The first of the noses called. `seen_m` is where tracking puts them."""

    sound: Sound
    array: MicrophoneArray
    noses_m: Points
    seen_m: Points
    kind: str
    is_still: bool


def jittered(rng: Generator, sound: Sound) -> Sound:
    """The call as another detector might mark it: other edges, a shifted and ragged mask, and a fifth of it missed."""
    start_s, end_s = sound.start_s + rng.uniform(-0.003, 0.003), sound.end_s + rng.uniform(-0.003, 0.003)
    cells = sound.cells + rng.uniform(-1, 1, 2)[[0, 1, 1]] * [0.001, 500, 500]
    cells[:, 1:] = np.sort(cells[:, 1:] + rng.normal(0, 300, (len(cells), 2)), axis=1)
    is_kept = (rng.random(len(cells)) > 0.2) & (start_s <= cells[:, 0]) & (cells[:, 0] <= end_s)
    if not is_kept.any():
        return sound
    return replace(sound, start_s=start_s, end_s=end_s, cells=cells[is_kept])


def _audible_cells(rng: Generator, call: Call, start_s: float) -> Points:
    low_hz, high_hz = (
        extreme(call.freq_hz, POINTS_PER_MS) for extreme in (ndimage.minimum_filter1d, ndimage.maximum_filter1d)
    )
    at = np.arange(0, len(call.gain), POINTS_PER_MS)
    at = at[call.gain[at] >= call.gain[at].max() * amplitude(-rng.uniform(14, 30))]
    half_width_hz = rng.uniform(250, 1000)
    return np.column_stack(
        [start_s + at / POINTS_PER_MS / 1000, low_hz[at] - half_width_hz, high_hz[at] + half_width_hz]
    )


def array_as_measured(rng: Generator, arena: RealisticArena, error_m: float = 0.004) -> MicrophoneArray:
    """With the microphones about `error_m` off on each axis, and the wall and the temperature off too."""
    wider_m = rng.uniform(-1, 3) * error_m
    outline: dict = {"arena_radius_m": arena.radius_m + wider_m}
    if arena.half_sides_m:
        x_m, y_m = np.add(arena.half_sides_m, wider_m)
        outline = {"arena_x_m": (-x_m, x_m), "arena_y_m": (-y_m, y_m)}
    return MicrophoneArray(
        microphones_m=rng.normal(arena.microphones_m, error_m).tolist(),
        speed_of_sound_m_s=rng.normal(arena.speed_of_sound_m_s, 300 * error_m),
        source_height_m=0.05,
        **outline,
    )


def draw_trial(
    rng: Generator, arena: RealisticArena, array: MicrophoneArray, noses_m: Points, kind: str, is_still: bool
) -> Trial:
    call, heads = draw_rat_call(rng, kind), [draw_head(rng, nose_m, is_still) for nose_m in noses_m]
    samples = record_calls(rng, arena, call.duration_s + 2 * _MARGIN_S, [call], [_MARGIN_S], [heads], [0])
    travel_s = np.linalg.norm(arena.microphones_m - noses_m[0], axis=1).mean() / arena.speed_of_sound_m_s
    cells = _audible_cells(rng, call, _MARGIN_S + travel_s)
    sound = jittered(rng, Sound(samples, arena.sample_rate_hz, cells[0, 0] - 0.004, cells[-1, 0] + 0.004, cells))
    seen_m = noses_m + NOSE_ERROR_M * rng.standard_normal(noses_m.shape) / np.sqrt(
        rng.chisquare(4, (len(noses_m), 1)) / 4
    )
    return Trial(sound, array, noses_m, seen_m, kind, is_still)


def other_room(rng: Generator, n_microphones: int = 4) -> RealisticArena:
    """A barrel or a box of any usual size, from a padded one with loud, still animals to one harder than ARBUR's."""
    hardness, height_m = rng.random(), rng.uniform(0.28, 0.55)
    half_sides_m = (rng.uniform(0.18, 0.35), rng.uniform(0.15, 0.28)) if chance(rng, 0.5) else None
    radius_m = rng.uniform(0.18, 0.35)
    angle = (np.arange(n_microphones) + 0.5) * 2 * np.pi / n_microphones
    reach_m = 1.3 * np.array(half_sides_m) if half_sides_m else radius_m
    across_m = np.column_stack([np.cos(angle), np.sin(angle)]) * reach_m * rng.uniform(0.7, 1)

    def between(easy: float, hard: float) -> float:
        return easy + (hard - easy) * float(np.clip(rng.normal(hardness, 0.25), 0, 1))

    return RealisticArena(
        microphones_m=np.column_stack([across_m, np.full(n_microphones, height_m)]),
        radius_m=radius_m,
        half_sides_m=half_sides_m,
        wall_reflection=between(0, 1),
        lined_above_m=rng.choice([0.65 * height_m, 1]),
        bedding_reflection=between(0, 0.9),
        tail_db=between(-32, -10),
        behind_db=between(0, 32),
        off_axis_db=between(0, 9),
        shadow_db=between(0, 14),
        level_db=between(28, 2),
        rustle_db=between(-15, 8),
        motion=between(0, 1.3),
        seed=int(rng.integers(2**31)),
    )


def draw_trials(rng: Generator, rooms: str, count: int, n_microphones: int = 4) -> Iterator[Trial]:
    """Calls in ARBUR's barrel (`rooms` is "barrel") or in `other_room`s. Half have the noses within 20 cm."""
    for index in range(count):
        if index % _CALLS_PER_ROOM == 0:
            is_barrel = rooms == "barrel"
            arena = RealisticArena(seed=int(rng.integers(2**31))) if is_barrel else other_room(rng, n_microphones)
            array = array_as_measured(rng, arena, 0.004 if is_barrel else log_uniform(rng, 0.001, 0.005))
        noses_m, furthest_m = np.array([draw_nose(rng, arena), draw_nose(rng, arena)]), rng.choice([0.2, np.inf])
        while np.linalg.norm(noses_m[0, :2] - noses_m[1, :2]) > furthest_m:
            noses_m[1] = draw_nose(rng, arena)
        kind = pick(rng, KINDS)
        yield draw_trial(rng, arena, array, noses_m, kind, kind == "alarm" and chance(rng, 2 / 3))
