from functools import partial

import numpy as np
import pytest
import torch

from usvnet.localisation.array import MicrophoneArray
from usvnet.localisation.assignment import AssignmentSettings, assign
from usvnet.localisation.masking import Sound
from usvnet.localisation.response import pair_responses
from usvnet.localisation.search import Plane, Steering, confidence_index

from arrays import RING, VALUES, heard, noise
from detecting import CPU
from signals import RATE
from simulators.arena import Arena, _paths

ARRAY = MicrophoneArray(**VALUES)
SOURCE, ELSEWHERE, UNSEEN = np.array([0.123, -0.087, 0.05]), np.array([-0.1, 0.1, 0.05]), np.full(3, np.nan)


def planes(source=SOURCE, array=ARRAY, call_s=0.04, band_hz=(50_000, 65_000), rate=RATE, beside=0):
    duration_s = call_s + 0.02
    samples = heard(source, 0.009, duration_s, call_s, band_hz, array.positions_m, rate)
    samples = samples + noise(duration_s, len(samples), rate) + beside
    time_s = np.arange(0, call_s, 0.001)
    freq_hz = np.interp(time_s, [0, call_s], band_hz)
    cells = np.column_stack([0.01 + time_s, freq_hz - 500, freq_hz + 500])
    sound = Sound(samples.astype(np.float32), rate, 0.01, 0.01 + call_s, cells)
    return partial(Plane, Steering(array, CPU), pair_responses(sound, array.longest_delay_s, CPU))


def error_mm(plane_at, source=SOURCE):
    return 1000 * np.linalg.norm(plane_at(source[2]).estimate().position_m - source)


def named(plane_at, noses, **settings):
    found = assign(plane_at, noses, ARRAY, AssignmentSettings(**settings))
    return found.caller, found.rule or found.reason


@pytest.mark.parametrize("source", [SOURCE, (0, 0, 0.05), (-0.17, -0.18, 0.02), (0.03, 0.2, 0.2)])
def test_a_sweep_is_found_to_two_millimetres_with_full_confidence(source):
    plane_at = planes(np.array(source))
    assert error_mm(plane_at, np.array(source)) < 2
    assert plane_at(source[2]).estimate().lci > 0.95


@pytest.mark.parametrize(
    ("call_s", "band_hz"), [(0.4, (22_300, 22_000)), (0.05, (55_000, 55_000)), (0.004, (5e4, 6e4))]
)
def test_flat_and_brief_calls_are_found_too(call_s, band_hz):
    # Side lobes of a 22 kHz tone lie some 30 mm apart under this array.
    assert error_mm(planes(call_s=call_s, band_hz=band_hz)) < 12


@pytest.mark.parametrize(("count", "rate"), [(5, 192_000), (6, 384_000), (8, 300_000)])
def test_other_arrays_and_rates(count, rate):
    microphones = np.random.default_rng(count).uniform([1, 2, 0.1], [1.6, 2.4, 0.5], (count, 3))
    array = MicrophoneArray(
        microphones_m=microphones.tolist(), temperature_c=20, arena_x_m=(1, 1.6), arena_y_m=(2, 2.4)
    )
    source = np.array([1.512, 2.077, 0.02])
    assert error_mm(planes(source, array, rate=rate), source) < 2


def test_the_mask_keeps_out_a_louder_sound_at_the_same_time():
    assert error_mm(planes(beside=10 * heard(ELSEWHERE, 0.009, 0.06, band_hz=(68_000, 82_000)))) < 2
    assert error_mm(planes(beside=3 * heard(ELSEWHERE, 0.009, 0.06, band_hz=(65_000, 50_000)))) < 5


def test_the_confidence_index_is_the_papers_ratio_of_densities():
    steering = Steering(ARRAY, CPU)

    def density(*shares_and_places):
        shares = torch.zeros(len(steering.grid_m))
        for share, place in shares_and_places:
            shares[(steering.grid_m - torch.tensor(place)).norm(dim=1).argmin()] = share
        return steering.gathered(shares, 0.04)

    # A third lie 4 cm, or one bandwidth, from the peak of all microphones, and the rest far away.
    with_one_less = density((1 / 3, (0.1, 0.04)), (2 / 3, (-0.15, 0.05)))
    assert confidence_index(density((1, (0.1, 0))), with_one_less) == pytest.approx(np.exp(-0.5) / 2, abs=0.001)


@pytest.mark.parametrize(
    ("noses", "expected"),
    [
        ({"a": ELSEWHERE, "b": SOURCE}, ("b", "nearest")),
        ({"a": np.add(SOURCE, [0.01, 0, 0]), "b": np.add(SOURCE, [0, 0.05, 0]), "c": ELSEWHERE}, ("a", "nearest")),
        ({"a": SOURCE}, ("a", "nearest")),
        ({"a": ELSEWHERE}, ("", "far from the noses")),
        ({"a": ELSEWHERE, "b": np.array([-0.1, -0.1, 0.05])}, ("", "far from the noses")),
        ({"a": SOURCE, "b": np.add(SOURCE, [0.005, 0, 0])}, ("", "noses too close")),
        ({"a": SOURCE, "b": UNSEEN}, ("a", "one nose")),
        ({"a": ELSEWHERE, "b": UNSEEN}, ("b", "elimination")),
        ({"a": ELSEWHERE, "b": UNSEEN, "c": UNSEEN}, ("", "a nose not seen")),
        ({"a": UNSEEN, "b": UNSEEN}, ("", "no nose seen")),
        ({"a": UNSEEN}, ("", "no nose seen")),
        (None, ("", "no noses given")),
    ],
)
def test_the_rules(noses, expected):
    plane_at = planes()
    assert named(plane_at, noses) == expected
    assert named(plane_at, noses, strict=True)[0] == (expected[0] if expected[1] == "nearest" else "")


def test_a_caller_needs_the_probability_that_is_asked_for():
    plane_at, noses = planes(), {"a": np.add(SOURCE, [0.025, 0, 0]), "b": np.add(SOURCE, [-0.035, 0, 0])}
    assert named(plane_at, noses) == ("a", "nearest")
    assert named(plane_at, noses, min_probability=0.9) == ("", "low probability")
    exact, rough = (assign(plane_at, noses, ARRAY, AssignmentSettings(nose_error_m=by)) for by in (0.005, 0.05))
    assert 0.5 < rough.probability < 0.6 < exact.probability


@pytest.mark.parametrize("caller", ["below", "above"])
def test_an_animal_is_told_from_the_one_beneath_it(caller):
    noses = {"below": np.array([0.15, 0.1, 0.02]), "above": np.array([0.15, 0.1, 0.12])}
    assert named(planes(noses[caller]), noses) == (caller, "nearest")


def test_at_the_arrays_centre_height_makes_no_difference_to_the_sound():
    noses = {"below": np.array([0, 0, 0.02]), "above": np.array([0, 0, 0.12])}
    assert named(planes(noses["above"]), noses) == ("", "noses too close")


@pytest.mark.parametrize(("lci", "expected"), [(0.6, ("", "low LCI")), (0.61, ("a", "nearest"))])
def test_a_caller_needs_an_index_over_the_papers_limit(monkeypatch, lci, expected):
    monkeypatch.setattr("usvnet.localisation.search.confidence_index", lambda *_: lci)
    assert named(planes(), {"a": SOURCE, "b": ELSEWHERE}) == expected


def test_the_simulated_echoes_come_from_the_mirror_images():
    # On a diameter, the wall mirrors like two flat ones.
    lengths_m, losses = _paths(Arena(wall_reflection=0.5, floor_reflection=0.2), np.array([0.05, 0, 0.1]), RING[3])
    images = [[0.05, 0, 0.1], [0.05, 0, -0.1], [0.47, 0, 0.1], [-0.57, 0, 0.1]]
    np.testing.assert_allclose(sorted(lengths_m), sorted(np.linalg.norm(images - RING[3], axis=1)), atol=1e-6)
    assert list(losses) == [1, 0.2, 0.5, 0.5]
