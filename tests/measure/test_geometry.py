"""On LMT's own grid, the traits equal a slow and literal reading of the toolbox's formulas."""

import math
from collections import Counter
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np
import pytest

DT_S, DF_HZ = 256 / 300_000, 300_000 / 1024


def distance_to_segment(point, left, right):
    share = np.clip(np.dot(point - left, right - left) / np.dot(right - left, right - left), 0, 1)
    return math.dist(point, left + share * (right - left))


def lmt_traits(t, k):
    n, points = len(t), list(zip(t, k, strict=True))
    duration_ms = (t[-1] - t[0]) * DT_S * 1000
    dynamic = (max(k) - min(k)) * DF_HZ
    steps = [abs(b - a) * DF_HZ for a, b in pairwise(k)]

    mean_t, mean_k = Fraction(sum(t), n), Fraction(sum(k), n)
    mu20, mu02 = sum((a - mean_t) ** 2 for a in t), sum((b - mean_k) ** 2 for b in k)
    mu11 = sum((a - mean_t) * (b - mean_k) for a, b in points)
    phi = math.pi / 4 if mu20 == mu02 else math.atan2(2 * mu11, mu20 - mu02) / 2
    centre = np.array([(t[0] + t[-1]) // 2, float(mean_k)])
    half = n * math.sqrt(2) / 2 * np.array([math.cos(phi), math.sin(phi)])
    left, right = centre - half, centre + half
    linearity = sum(distance_to_segment(np.array(point), left, right) for point in points) / n

    t0 = math.trunc(left[0])
    residuals = [b - (left[1] + (a - t0) * math.tan(phi)) for a, b in points if t0 <= a <= math.trunc(right[0])]
    runs = [len(list(run)) for _, run in groupby(r > 0 for r in residuals if abs(r) > 3)]
    n_modulations = 0 if duration_ms < 5 else sum(run >= 2 for run in runs[:-1])
    n_jumps = 0 if dynamic < 10_000 else sum(step > dynamic / 3 for step in steps)
    straight = duration_ms >= 5 and dynamic > 6500 and linearity < 2
    slope = np.polyfit(np.subtract(t, t[0]), k, 1)[0] * (t[-1] - t[0]) * DF_HZ
    return {
        "duration_ms": duration_ms,
        "n_points": n,
        "start_freq_hz": k[0] * DF_HZ,
        "end_freq_hz": k[-1] * DF_HZ,
        "min_freq_hz": min(k) * DF_HZ,
        "max_freq_hz": max(k) * DF_HZ,
        "mean_freq_hz": mean_k * DF_HZ,
        "freq_range_hz": dynamic,
        "freq_tv_hz": sum(steps),
        "mean_freq_tv_hz": sum(steps) / n,
        "linearity_index": linearity,
        "slope_hz": slope,
        "slope_hz_per_ms": slope / duration_ms,
        "n_modulations": n_modulations,
        "n_jumps": n_jumps,
        "is_short": duration_ms < 5 and dynamic <= 6250,
        "is_upward": straight and k[-1] > k[0],
        "is_downward": straight and k[-1] < k[0],
        "is_jump": duration_ms >= 5 and n_jumps > 0,
        "is_modulated": n_modulations > 0,
    }


def random_contour(rng):
    n = rng.choice([2, 4, 6, 7, 15, 30, 60, 120])
    gaps = np.where(rng.random(n) < 0.02, rng.integers(2, 47, n), 1)
    jumps = np.where(rng.random(n) < 0.02, rng.integers(-60, 60, n), 0)
    wave = rng.choice([0, 0, 5, 20]) * np.sin(np.arange(n) * rng.uniform(0.05, 0.8))
    bins = 250 + wave + np.cumsum(rng.normal(rng.normal(0, 0.7), rng.choice([0.2, 2]), n) + jumps)
    # At the very start of a file the axis begins before frame 0, where truncation is not the floor.
    first = rng.choice([0, 5, 1000, 300_000_000])
    return (first + np.cumsum(gaps)).tolist(), bins.astype(int).tolist()


def test_random_contours(traits_of):
    rng, seen = np.random.default_rng(0), Counter()
    diagonal_and_symmetric = [
        (list(range(90, 131)), list(range(300, 259, -1))),
        (list(range(90, 131)), [300 - 5 * abs(i) for i in range(-20, 21)]),
    ]
    for t, k in diagonal_and_symmetric + [random_contour(rng) for _ in range(1500)]:
        expected = lmt_traits(t, k)
        traits = traits_of((np.array(t) + 2) * DT_S, np.array(k) * DF_HZ, DT_S)
        assert {name: traits[name].item() for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-5)
        seen.update(name for name, value in expected.items() if value)
    assert min(seen[name] for name in expected) >= 10
