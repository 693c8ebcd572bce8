"""Localisation where animals point, move and rustle, and walls echo. benchmarks/locate_realistic.py has more calls."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from real_array import located
from scipy.stats import spearmanr

from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.echoes import wall_echoes
from usvnet.localisation.masking import Sound
from usvnet.localisation.search import Steering
from usvnet.simulate.calls import Call

from arrays import RING, VALUES, noise
from detecting import CPU
from signals import RATE
from simulators.array_trials import draw_trials
from simulators.realistic_arena import Head, RealisticArena, hear_head, rays

ARRAY = MicrophoneArray(**VALUES)


def test_the_stated_confidence_comes_true():
    steering_of, rows = cache(lambda array: Steering(array, CPU)), []
    for trial in draw_trials(np.random.default_rng(5), "barrel", 60):
        found = located(trial.sound, steering_of(trial.array), dict(zip("ab", trial.seen_m, strict=True)))
        error_m = np.linalg.norm(found.estimate.position_m[:2] - trial.noses_m[0, :2])
        rows.append((error_m, found.estimate.expected_error_m, found.caller, found.probability))
    errors_m, expected_m, callers, probabilities = map(np.array, zip(*rows, strict=True))
    assert np.median(errors_m) < 0.09
    assert errors_m.mean() == pytest.approx(expected_m.mean(), rel=0.25)
    assert spearmanr(errors_m, expected_m).statistic > 0.4
    stated = probabilities[callers != ""]
    assert len(stated) >= 45
    assert stated.mean() > 0.75
    assert abs(np.sum(callers == "a") - stated.sum()) < 2.5 * np.sqrt(stated @ (1 - stated))


def test_noise_alone_is_given_a_large_error_and_no_sure_caller():
    cells = np.column_stack([np.arange(0.01, 0.05, 0.001), np.linspace([50e3, 51e3], [60e3, 61e3], 40)])
    sound = Sound(noise(0.06).astype(np.float32), RATE, 0.01, 0.05, cells)
    found = located(sound, Steering(ARRAY, CPU), {"a": np.array([0.1, 0.1, 0.05]), "b": np.array([-0.1, 0, 0.05])})
    assert found.estimate.expected_error_m > 0.1
    assert found.probability < 0.9


def test_the_echoes_that_are_sought_come_from_the_mirror_images():
    # From the centre of a circle, sound returns through the centre, and the mirror equation gives its spread.
    lengths_m, focusing, _ = wall_echoes(ARRAY, np.zeros((1, 2)))[:, 3, :, 0]
    np.testing.assert_allclose(lengths_m, [0.26 + 0.46, 0.26 + 0.06], atol=1e-4)
    np.testing.assert_allclose(focusing, [np.sqrt(0.72 / 0.2), np.sqrt(0.32 / 0.2)], rtol=0.001)
    box = MicrophoneArray(microphones_m=RING.tolist(), arena_x_m=(-0.3, 0.3), arena_y_m=(-0.25, 0.25))
    images_m = np.array([[-0.35, 0.2], [-0.25, 0.3]])
    found_m = wall_echoes(box, np.array([[-0.25, 0.2]]))[0, 3, :, 0]
    np.testing.assert_allclose(found_m, np.linalg.norm(images_m - RING[3, :2], axis=1))


def test_the_simulated_rays_come_from_the_mirror_images():
    arena = RealisticArena(half_sides_m=(0.3, 0.25), bedding_reflection=0)
    images_m = np.array([[0.1, 0, 0.1], [0.5, 0, 0.1], [-0.7, 0, 0.1], [0.1, 0.5, 0.1], [0.1, -0.5, 0.1]])
    lengths_m = [ray.length_m for ray in rays(arena, images_m[0], RING[0])]
    np.testing.assert_allclose(sorted(lengths_m), sorted(np.linalg.norm(images_m - RING[0], axis=1)))


def test_a_simulated_head_is_louder_before_it_than_behind():
    arena = replace(RealisticArena(), wall_reflection=0, bedding_reflection=0, tail_db=-99, behind_db=20)
    call, nose_m = Call("flat", np.full(300, 60e3), np.ones(300)), np.array([0, 0, 0.15])
    toward = (arena.microphones_m[0] - nose_m) / np.linalg.norm(arena.microphones_m[0] - nose_m)
    front, back = (hear_head(np.random.default_rng(0), call, arena, Head(nose_m, side * toward, 0)) for side in (1, -1))
    assert 20 * np.log10(front[0].std() / back[0].std()) == pytest.approx(20, abs=0.5)
