"""Whistles from known places in a free field, from closed forms. It shares no code with the simulator."""

import numpy as np
import yaml

from signals import RATE, hiss

RING = np.array([[0, -0.2, 0.5], [-0.2, 0, 0.5], [0, 0.2, 0.5], [0.2, 0, 0.5]])
SPEED_M_S = 343.2  # At 20 degrees.
VALUES = {"microphones_m": RING.tolist(), "temperature_c": 20, "source_height_m": 0.05, "arena_radius_m": 0.26}


def heard(source, start_s, duration_s, call_s=0.04, band_hz=(50_000, 65_000), microphones=RING, rate=RATE):
    """`[microphones, samples]` of a linear sweep that leaves `source` at `start_s`."""
    distance_m = np.linalg.norm(microphones - source, axis=1, keepdims=True)
    since_s = np.arange(round(duration_s * rate)) / rate - start_s - distance_m / SPEED_M_S
    envelope = np.sin(np.pi / 2 * np.clip(np.minimum(since_s, call_s - since_s) / 0.002, 0, 1)) ** 2
    cycles = band_hz[0] * since_s + (band_hz[1] - band_hz[0]) * since_s**2 / (2 * call_s)
    return 0.02 / distance_m * envelope * np.sin(2 * np.pi * cycles)


def noise(duration_s, channels=4, rate=RATE):
    return np.array([hiss(duration_s, seed, rate) for seed in range(channels)])


def array_file(path, **changes):
    path.write_text(yaml.safe_dump({name: value for name, value in (VALUES | changes).items() if value is not None}))
    return path
