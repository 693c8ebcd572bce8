"""Calls in a hard-walled arena with bedding, from animals that point, move and rustle.

The default levels follow the four-channel clips published with ARBUR (Chen et al. 2024). `arena.py` has the ideal room,
where a still animal calls equally in all directions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from usvnet.simulate.calls import PITCH_RANGES_HZ, REPERTOIRES, Call, draw_call
from usvnet.simulate.signals import (
    add_at,
    amplitude,
    chance,
    cycles_of,
    fft_size,
    log_uniform,
    pick,
    sine,
    stretch,
    wander,
    white,
)

from simulators.arena import RING_OF_FOUR_M, Points, Session

NOISE_RMS = 0.002
# A quarter of the calls are 22 kHz calls, as among ARBUR's clips.
KINDS = REPERTOIRES["rat"] | {"alarm": 32}
_TAIL_S, _PAUSE_S, _LONGEST_CALL_S = 0.016, 0.15, 0.7
_WALL_STEPS, _MOST_FOCUSING = 1440, 2.5
# The losses that grow with frequency are given at this one.
_REFERENCE_HZ, _AIR_LOSS_DB_PER_M = 60_000, 2
_RISING_HEIGHT_M, _BODY_LENGTH_M = 0.12, 0.17


@dataclass(frozen=True)
class RealisticArena:
    """A cylinder, or a box, around the origin. By default it is ARBUR's acrylic barrel.

    Attributes:
        half_sides_m: Makes it a box.
        lined_above_m: Foam takes most of the sound that meets the wall above this height.
        bedding_reflection: The share of the pressure that the bedding scatters back.
        tail_db: The energy of the late, diffuse echoes over that of an unobstructed direct sound.
        behind_db: How much weaker a 60 kHz call is behind the head than before it.
        off_axis_db: How much a microphone loses at 60 kHz and 30 degrees off its axis.
        shadow_db: The mean loss of a path that a body blocks, as it does one in four.
        level_db: The mean level of a call 0.5 m before the head, over the noise in the whole band.
        rustle_db: The mean level of a moving animal's steps in the bedding, likewise.
        motion: Scales the speed of the head.
        seed: Fixes each microphone's gain, phase and aim.
    """

    microphones_m: Points = field(default_factory=RING_OF_FOUR_M.copy)
    radius_m: float = 0.25
    half_sides_m: tuple[float, float] | None = None
    sample_rate_hz: int = 250_000
    speed_of_sound_m_s: float = 346.1
    wall_reflection: float = 0.9
    lined_above_m: float = 0.33
    bedding_reflection: float = 0.7
    tail_db: float = -16
    behind_db: float = 26
    off_axis_db: float = 6
    shadow_db: float = 10
    level_db: float = 6
    rustle_db: float = 3
    motion: float = 1
    seed: int = 0

    def holds(self, points_m: Points) -> NDArray[np.bool_]:
        if self.half_sides_m:
            return (np.abs(points_m[..., :2]) < np.subtract(self.half_sides_m, 0.005)).all(axis=-1)
        return np.linalg.norm(points_m[..., :2], axis=-1) < self.radius_m - 0.005

    def inside(self, point_m: Points) -> Points:
        """The point, drawn toward the centre until the wall and the floor hold it."""
        point_m = np.maximum(point_m, [-np.inf, -np.inf, 0.005])
        while not self.holds(point_m):
            point_m = point_m * [0.98, 0.98, 1]
        return point_m


@dataclass(frozen=True)
class Head:
    """Where a nose is in the middle of a call, the way it points, and how fast it moves."""

    nose_m: Points
    direction: Points
    speed_m_s: float


@dataclass(frozen=True)
class Ray:
    """One way from a source to a microphone. `leaving` and `arriving` both point away from their own end."""

    length_m: float
    gain: float
    leaving: Points
    arriving: Points
    by_bedding: bool


def _unit(vector: Points) -> Points:
    return vector / np.linalg.norm(vector)


def _mirror_points(arena: RealisticArena, source_m: Points, microphone_m: Points) -> list[tuple[Points, float]]:
    """Where the wall mirrors the sound, seen from above, and by how much its curve focuses the pressure."""
    source_m, microphone_m, found = source_m[:2], microphone_m[:2], []
    if arena.half_sides_m:
        for axis, wall_m in ((axis, side * arena.half_sides_m[axis]) for axis in (0, 1) for side in (-1, 1)):
            before_m, after_m = wall_m - source_m[axis], wall_m - microphone_m[axis]
            if before_m * after_m > 0:
                point_m = source_m + (microphone_m - source_m) * before_m / (before_m + after_m)
                found.append((np.where(np.arange(2) == axis, wall_m, point_m), 1.0))
        return found
    angle = np.linspace(0, 2 * np.pi, _WALL_STEPS, endpoint=False)
    wall_m = arena.radius_m * np.column_stack([np.cos(angle), np.sin(angle)])
    before_m, after_m = (np.linalg.norm(wall_m - end_m, axis=1) for end_m in (source_m, microphone_m))
    is_rising = np.roll(before_m + after_m, -1) > before_m + after_m
    for at in np.flatnonzero(is_rising != np.roll(is_rising, 1)):
        # The mirror equation, for a ray that meets a concave wall at a slant.
        cosine = (wall_m[at] - source_m) @ wall_m[at] / (before_m[at] * arena.radius_m)
        width = abs(1 - 2 * before_m[at] * after_m[at] / ((before_m[at] + after_m[at]) * arena.radius_m * cosine))
        found.append((wall_m[at], max(width, _MOST_FOCUSING**-2) ** -0.5))
    return found


def rays(arena: RealisticArena, source_m: Points, microphone_m: Points) -> list[Ray]:
    """The direct path, and those by the wall, the bedding, or both."""
    found, mirrors = [], _mirror_points(arena, source_m, microphone_m)
    for side, floor_gain in ((1, 1), (-1, arena.bedding_reflection)):
        start_m, flip = source_m * [1, 1, side], np.array([1, 1, side])
        line_m = microphone_m - start_m
        found.append(Ray(float(np.linalg.norm(line_m)), floor_gain, _unit(line_m) * flip, -_unit(line_m), side < 0))
        for point_m, focusing in mirrors:
            before_m, after_m = (np.linalg.norm(point_m - end_m[:2]) for end_m in (source_m, microphone_m))
            wall_m = np.append(point_m, start_m[2] + line_m[2] * before_m / (before_m + after_m))
            gain = floor_gain * focusing * arena.wall_reflection * (0.15 if wall_m[2] > arena.lined_above_m else 1)
            length_m = float(np.hypot(before_m + after_m, line_m[2]))
            found.append(Ray(length_m, gain, _unit(wall_m - start_m) * flip, _unit(wall_m - microphone_m), side < 0))
    return [ray for ray in found if ray.gain]


def _microphone(arena: RealisticArena, index: int) -> tuple[Points, Points]:
    """A microphone's axis, and its uneven gain and phase from 0 Hz to half the sample rate."""
    rng = np.random.default_rng([arena.seed, index])
    axis = _unit(_unit(-arena.microphones_m[index]) + rng.normal(0, 0.12, 3))
    gain = amplitude(rng.normal(0, 2.5) + 1.5 * wander(rng, 64, 10))
    return axis, gain * np.exp(0.5j * wander(rng, 64, 20))


def _scattered(rng: Generator, rate_hz: int, decay_s: float) -> NDArray[np.float32]:
    """An impulse response of unit energy: many small echoes that die away."""
    since = np.arange(1, round(6 * decay_s * rate_hz), dtype=np.float32) / np.float32(decay_s * rate_hz)
    response = white(rng, len(since)) * np.exp(-since) * -np.expm1(-4 * since)
    return response / np.linalg.norm(response)


def _filters(
    rng: Generator, arena: RealisticArena, source_m: Points, direction: Points | None, index: int
) -> list[tuple[Points, NDArray[np.float32]]]:
    """For each ray to a microphone, and lastly the diffuse tail: the way it leaves, and its impulse response."""
    rate_hz = arena.sample_rate_hz
    size = fft_size(round(_TAIL_S * rate_hz))
    freq_hz = fft.rfftfreq(size, 1 / rate_hz).astype(np.float32)
    pitch = freq_hz / _REFERENCE_HZ
    axis, unevenness = _microphone(arena, index)
    own = stretch(unevenness.real, len(pitch)) + 1j * stretch(unevenness.imag, len(pitch))

    def arrival(length_m: float, loss_db: float) -> NDArray[np.complex64]:
        turn = freq_hz * np.float32(2 * np.pi * length_m / arena.speed_of_sound_m_s)
        return own * np.exp(np.float32(-loss_db / 8.686) * pitch) * (np.cos(turn) - 1j * np.sin(turn))

    found, paths = [], rays(arena, source_m, arena.microphones_m[index])
    for ray in paths:
        off_axis = np.arccos(np.clip(ray.arriving @ axis, -1, 1)) / np.radians(30)
        loss_db = _AIR_LOSS_DB_PER_M * (ray.length_m - 0.5) + arena.off_axis_db * min(off_axis**2, 3)
        loss_db += 0 if direction is None else arena.behind_db * (1 - ray.leaving @ direction) / 2
        is_blocked = source_m[2] < _RISING_HEIGHT_M and chance(rng, 0.25)
        loss_db += rng.exponential(arena.shadow_db) * is_blocked
        # The way round a body is longer.
        spectrum = arrival(ray.length_m + rng.uniform(0, 0.02) * is_blocked, loss_db) * (ray.gain * 0.5 / ray.length_m)
        if ray.by_bedding:
            spectrum *= fft.rfft(_scattered(rng, rate_hz, 0.0001 + 0.002 * source_m[2]), size)
        else:
            spectrum *= 1 + 0.3 * fft.rfft(_scattered(rng, rate_hz, 0.0001), size)
        found.append((ray.leaving, fft.irfft(spectrum, size)))
    tail = arrival(paths[0].length_m + 0.1, 3) * fft.rfft(_scattered(rng, rate_hz, 0.002), size)
    return [*found, (_unit(rng.standard_normal(3)), fft.irfft(tail * amplitude(arena.tail_db), size))]


def hear_head(rng: Generator, call: Call, arena: RealisticArena, head: Head) -> NDArray[np.float32]:
    """A call at each microphone, at a level drawn at random and without noise. Time 0 is when it leaves the nose."""
    rate_hz = arena.sample_rate_hz
    length, tail = round(call.duration_s * rate_hz), round(_TAIL_S * rate_hz)
    freq_hz = stretch(call.freq_hz, length)
    gain = stretch(call.gain, length) * (freq_hz < 0.48 * rate_hz)
    gain *= NOISE_RMS * amplitude(rng.normal(arena.level_db, 5)) / (np.sqrt(np.mean(gain**2) / 2) or 1)
    cycles = (cycles_of(freq_hz, rate_hz) % 1).astype(np.float32)

    n_ms = round(1000 * call.duration_s) + 2
    velocity = np.array([wander(rng, n_ms, 60) for _ in range(3)]) * head.speed_m_s * arena.motion / np.sqrt(3)
    moved_m = np.cumsum(velocity, axis=1) / 1000
    # Moving along a ray shortens it, so each ray has its own Doppler shift.
    moved_cycles = np.array([stretch(axis - axis[n_ms // 2], length) for axis in moved_m])
    moved_cycles *= freq_hz / np.float32(arena.speed_of_sound_m_s)

    size, heard = fft_size(length + 2 * tail), []
    for index in range(len(arena.microphones_m)):
        leaving, responses = zip(*_filters(rng, arena, arena.inside(head.nose_m), head.direction, index), strict=True)
        voices = gain * sine(cycles + np.array(leaving, np.float32) @ moved_cycles)
        spectrum = (fft.rfft(voices, size) * fft.rfft(np.array(responses, np.float32), size)).sum(axis=0)
        heard.append(fft.irfft(spectrum, size)[: length + tail])
    return np.array(heard, np.float32)


def rustle(rng: Generator, arena: RealisticArena, head: Head, length: int) -> NDArray[np.float32]:
    """The crackle of bedding under the fore and hind feet of an animal, at each microphone."""
    rate_hz, size = arena.sample_rate_hz, fft_size(length + round(_TAIL_S * arena.sample_rate_hz))
    freq_hz = fft.rfftfreq(size, 1 / rate_hz).astype(np.float32)
    colour = np.minimum(freq_hz / 8000, 1) / np.sqrt(1 + freq_hz / 8000)
    level = NOISE_RMS * amplitude(rng.normal(arena.rustle_db, 4)) / np.sqrt(2 * np.mean(colour**2))
    heard = np.zeros((len(arena.microphones_m), len(freq_hz)), np.complex64)
    for behind in (0.3, 1):
        foot_m = arena.inside(
            (head.nose_m - behind * _BODY_LENGTH_M * head.direction + rng.normal(0, 0.02, 3)) * [1, 1, 0]
        )
        bursts = stretch(amplitude(7 * wander(rng, length // 50 + 2, rate_hz / 50_000)), length)
        crackle = fft.rfft(white(rng, length) * bursts / np.sqrt(np.mean(bursts**2)), size) * colour * level
        for index, spectrum in enumerate(heard):
            response = np.sum([response for _, response in _filters(rng, arena, foot_m, None, index)], axis=0)
            spectrum += crackle * fft.rfft(response.astype(np.float32), size)
    return fft.irfft(heard, size)[:, :length]


def draw_head(rng: Generator, nose_m: Points, is_still: bool = False) -> Head:
    """A head that points any way round: down if it is near the floor, and up if the animal rears."""
    turn = rng.uniform(0, 2 * np.pi)
    tilt = np.radians(np.interp(nose_m[2], [0.02, 0.08, 0.2], [-35, 0, 40]) + rng.normal(0, 20))
    direction = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
    return Head(nose_m, direction, log_uniform(rng, 0.0005, 0.005) if is_still else log_uniform(rng, 0.03, 0.5))


def draw_nose(rng: Generator, arena: RealisticArena) -> Points:
    """A nose anywhere in the arena. One in four belongs to a rearing animal."""
    reach_m = np.array(arena.half_sides_m or [arena.radius_m] * 2)
    while not arena.holds(across_m := rng.uniform(-reach_m, reach_m)):
        pass
    return np.append(across_m, rng.uniform(0.12, 0.24) if chance(rng, 0.25) else rng.uniform(0.01, 0.09))


def draw_rat_call(rng: Generator, kind: str) -> Call:
    """A call of that kind, short enough to be quick to simulate."""
    while (call := draw_call(rng, kind, rng.uniform(*PITCH_RANGES_HZ["rat"]))).duration_s > _LONGEST_CALL_S:
        pass
    return call


def record_calls(
    rng: Generator,
    arena: RealisticArena,
    duration_s: float,
    calls: Sequence[Call],
    start_s: Sequence[float],
    heads: Sequence[Sequence[Head]],
    callers: Sequence[int],
) -> NDArray[np.float32]:
    """A recording `[microphones, samples]`, with noise. `heads` has every animal's during each call.

    Each animal that moves may rustle around the call, the caller no more often than another.
    """
    rate_hz = arena.sample_rate_hz
    samples = rng.standard_normal((len(arena.microphones_m), round(duration_s * rate_hz)), np.float32) * NOISE_RMS
    for call, at_s, animals, caller in zip(calls, start_s, heads, callers, strict=True):
        sounds = [(at_s, hear_head(rng, call, arena, animals[caller]))]
        for head in animals:
            if head.speed_m_s > 0.02 and chance(rng, 0.7):
                sounds.append((at_s - 0.02, rustle(rng, arena, head, round((call.duration_s + 0.04) * rate_hz))))
        for from_s, heard in sounds:
            for track, sound in zip(samples, heard, strict=True):
                add_at(track, sound, round(from_s * rate_hz))
    return samples


def record_realistic_session(
    rng: Generator, arena: RealisticArena, noses_m: Points, kinds: dict[str, float] = KINDS
) -> tuple[Session, list[Call]]:
    """One call for each row of `noses_m` `[calls, animals, 3]`, from an animal drawn at random.

    Animals lie still during two 22 kHz calls in three, and move during all others.
    """
    calls = [draw_rat_call(rng, pick(rng, kinds)) for _ in noses_m]
    are_still = [call.kind == "alarm" and chance(rng, 2 / 3) for call in calls]
    heads = [[draw_head(rng, nose_m, still) for nose_m in row] for row, still in zip(noses_m, are_still, strict=True)]
    callers = rng.integers(noses_m.shape[1], size=len(calls))
    durations_s = np.array([call.duration_s for call in calls])
    end_s = np.cumsum(durations_s + _PAUSE_S)
    samples = record_calls(rng, arena, end_s[-1] + _PAUSE_S, calls, end_s - durations_s, heads, callers)
    return Session(samples, end_s - durations_s, end_s, [call.kind for call in calls], noses_m, callers), calls
