"""Skipping quiet stretches must lose no call and cut none short."""

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

import usvnet
from usvnet._util.weights import SCREEN
from usvnet.api.run import store_of
from usvnet.detectors.net import cues, screen
from usvnet.detectors.net.layout import N_BINS, ROW_BINS, SCREEN_STEPS, STRIDE_FRAMES
from usvnet.detectors.net.runtime import GraphRuntime
from usvnet.detectors.net.screen import timeline_of
from usvnet.measure.scoring import score_calls
from usvnet.reporting.methods import methods_paragraph
from usvnet.training.recipe import ScreenRecipe, load_recipe

from detecting import find, intervals, net
from signals import RATE, alarm, hiss, mixed, noise_band, save, sweep


@pytest.fixture
def frames_seen(monkeypatch):
    seen, run = [], GraphRuntime.__call__

    def counted(runtime, features, *others):
        seen.append(features.shape[1])
        return run(runtime, features, *others)

    monkeypatch.setattr(GraphRuntime, "__call__", counted)
    return seen


def test_little_of_an_empty_cage_reaches_the_network(frames_seen):
    assert len(find(net(), hiss(8), RATE)) == 0
    assert sum(frames_seen) < 800


@pytest.mark.parametrize(("settings", "duration_s"), [({"exact": True}, 3), ({"threshold": 0.3}, 3), ({}, 0.9)])
def test_nothing_is_skipped_if_told_so_or_at_a_low_threshold_or_in_a_clip(frames_seen, settings, duration_s):
    find(net(**settings), hiss(duration_s), RATE)
    assert sum(frames_seen) >= 1000 * duration_s


def test_lone_calls_of_every_kind_are_those_of_the_exact_detector(frames_seen):
    band = noise_band(58e3, 95e3, 0.08)
    calls = [sweep(70e3, 72e3, 0.004), sweep(40e3, 90e3, 0.012), sweep(50e3, 52e3, 0.08), band, alarm(0.6)]
    samples = mixed(hiss(7), *((index + 0.5, call) for index, call in enumerate(calls)))
    screened = find(net(preset="rat"), samples, RATE)
    assert sum(frames_seen) < 3000
    exact = find(net(preset="rat", exact=True), samples, RATE)
    assert len(exact) == len(calls)
    np.testing.assert_allclose(intervals(screened), intervals(exact), atol=0.0021)


def test_real_faint_calls_are_those_of_the_exact_detector(data):
    recordings = {path.name: soundfile.read(path) for path in (data / "mouse-labelled").glob("*.wav")}
    screened, exact = (
        {name: intervals(find(net(exact=way), *audio)) for name, audio in recordings.items()} for way in (False, True)
    )
    assert score_calls(screened, exact).f1.min() >= 0.98


def test_a_call_is_followed_to_its_ends_from_the_one_step_that_the_screen_noticed(monkeypatch):
    def one_step(own_cues):
        return [np.where(np.arange(-(-own_cues.shape[2] // SCREEN_STEPS)) == 180, 9.0, -9.0)[None]]

    monkeypatch.setattr(screen, "Session", lambda _graph: one_step)
    found = find(net(preset="rat"), mixed(hiss(3), (1, alarm(0.7)), (2.5, sweep(50e3, 60e3, 0.03))), RATE)
    np.testing.assert_allclose(intervals(found), [[1, 1.7]], atol=0.005)


@given(st.lists(st.integers(1, 120), min_size=2, max_size=8))
def test_pauses_keep_their_length_as_far_as_the_context_reaches(lengths):
    is_seen = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    (sources, places), seen = timeline_of(is_seen), np.flatnonzero(is_seen)
    np.testing.assert_array_equal(sources[places], np.arange(len(seen)))
    np.testing.assert_array_equal(np.minimum(np.diff(places), 80), np.minimum(np.diff(seen), 80))
    assert 0 <= sources.min() <= sources.max() < len(seen)


def test_cues_tell_a_ridge_from_a_knock_of_the_same_level():
    features = np.full((400, N_BINS), 0.6, np.float32)
    features[100:200, 83], features[300:340] = 2.0, 2.0
    found, row = cues.cell_cues(features), 83 // ROW_BINS
    ridge, knock = found[:, 196 // STRIDE_FRAMES, row], found[:, 336 // STRIDE_FRAMES, row]
    # The sums of geometric series.
    np.testing.assert_allclose(ridge, [0.6 + 1.4 / ROW_BINS, 2, 1.4 / (1 - 0.92), 1.4 / (1 - 0.8)], rtol=1e-3)
    np.testing.assert_allclose(knock, [2, 2, 0, 0], atol=1e-3)


def test_the_shipped_screen_was_made_by_the_shipped_recipe():
    assert torch.load(SCREEN.path(None), weights_only=True)["recipe"] == load_recipe(ScreenRecipe).model_dump()


@pytest.mark.parametrize("settings", [{}, {"exact": True}, {"threshold": 0.3}])
def test_the_methods_paragraph_says_whether_anything_was_skipped(tmp_path, frames_seen, settings):
    run = usvnet.detect(save(tmp_path / "a.wav", hiss(2)), tmp_path / "run", **settings)
    assert ("were skipped" in methods_paragraph(store_of(run), run.files)) == (sum(frames_seen) < 2000)
