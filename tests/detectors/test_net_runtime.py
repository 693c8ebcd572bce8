"""The exported graph against torch, and the cache that holds it."""

import os
from dataclasses import replace

import numpy as np
import pytest
import torch

from usvnet._util.weights import DETECTOR, SCREEN
from usvnet.audio import fingerprint
from usvnet.detectors.net import graphs
from usvnet.detectors.net.checkpoint import save_checkpoint
from usvnet.detectors.net.cues import cell_cues
from usvnet.detectors.net.frame_network import FrameNetwork
from usvnet.detectors.net.frontend import network_input
from usvnet.detectors.net.graphs import Session, export_graph, read_weights
from usvnet.detectors.net.layout import STRIDE_FRAMES
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.detectors.net.runtime import GraphRuntime, TorchRuntime, runtime_for
from usvnet.detectors.net.screen import timeline_of
from usvnet.detectors.net.screen_network import load_screen

from detecting import CPU, find, in_torch, intervals, net, shipped, track
from signals import RATE, alarm, call_train, mixed, sweep


def assert_same_answers(ours, theirs, samples, rate):
    seen = network_input(net().tiles(track(samples, rate))[0])
    levels = np.full((1, len(seen.features) // STRIDE_FRAMES), np.inf, np.float32)
    with_gap = timeline_of(np.insert(np.ones(levels.size, bool), levels.size // 2, np.zeros(9, bool)))
    for every, timeline in ((None, None), (3, None), (3, with_gap)):
        if every:
            levels[:, 1::every] = -np.inf
        answers = [own(seen.features[None], seen.profiles[None], levels, timeline) for own in (ours, theirs)]
        assert (len(answers[0][0]) > 0) == bool(every)
        for one, other in zip(*answers, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize(("duration_s", "rate"), [(0.003, RATE), (0.33, 384_000), (2.001, 192_000)])
def test_the_graph_equals_torch(duration_s, rate):
    samples = mixed(call_train(duration_s, rate=rate)[0], (0, alarm(0.2, rate=rate)), rate=rate)
    graph = runtime_for(read_weights(DETECTOR.path(None)), "cpu")
    assert isinstance(graph, GraphRuntime)
    assert_same_answers(graph, TorchRuntime(shipped().network, CPU), samples, rate)


@pytest.mark.parametrize(("kind", "widths"), [(DetectorNetwork, (6, 10, 7, 9, 5)), (FrameNetwork, (6, 10, 7, 9))])
def test_networks_of_other_widths_and_formats_are_exported(kind, widths):
    torch.manual_seed(0)
    network = kind(*widths)
    assert_same_answers(GraphRuntime(export_graph(network)), TorchRuntime(network, CPU), call_train(0.4)[0], RATE)


def test_telemetry_is_switched_off(monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    runtime_for(read_weights(DETECTOR.path(None)), "cpu")
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


def test_half_precision_finds_the_same_calls():
    samples = mixed(call_train(0.6)[0], (0.2, sweep(40e3, 60e3, 0.03, 0.9)))
    full, half = (find(in_torch(half=half), samples, RATE) for half in (False, True))
    assert len(full) == 3
    np.testing.assert_allclose(intervals(half), intervals(full), atol=0.0011)
    assert 0 < np.abs(half.calls["score"] - full.calls["score"]).max() < 0.01


@pytest.fixture
def lab_checkpoint(tmp_path):
    save_checkpoint(replace(shipped(), threshold=0.6), tmp_path / "lab.pt")
    return tmp_path / "lab.pt"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(graphs, "user_cache_path", lambda name: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.mark.parametrize("damage", [lambda content: content[:5000], lambda content: b"", lambda content: b"text"])
def test_the_cache_follows_the_checkpoint_and_survives_damage(tmp_path, cache, damage):
    for threshold in (0.6, 0.7):
        save_checkpoint(replace(shipped(), threshold=threshold), tmp_path / "lab.pt")
        fresh, cached = read_weights(tmp_path / "lab.pt"), read_weights(tmp_path / "lab.pt")
        assert fresh.threshold == cached.threshold == threshold
        assert cached.graph == fresh.graph != b""
    for path in cache.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert read_weights(tmp_path / "lab.pt").graph == fresh.graph


def test_a_cache_that_cannot_be_written_is_done_without(cache, lab_checkpoint):
    cache.touch()
    assert read_weights(lab_checkpoint).threshold == 0.6


def test_a_torch_that_cannot_export_runs_the_network_itself(cache, lab_checkpoint, monkeypatch, caplog):
    monkeypatch.delattr(torch.onnx, "export")
    assert isinstance(runtime_for(read_weights(lab_checkpoint), "cpu"), TorchRuntime)
    assert "cannot export" in caplog.text


def test_the_shipped_graphs_are_those_of_the_shipped_weights(cache):
    weights = read_weights(DETECTOR.path(None))
    assert not cache.exists(), "run `python -m usvnet.detectors.net.graphs`"
    assert (weights.threshold, weights.edge_offsets) == (shipped().threshold, shipped().edge_offsets)
    cues = cell_cues(network_input(net().tiles(track(call_train(1.3)[0], RATE))[0]).features)[None]
    expected = load_screen(SCREEN.path(None), fingerprint(weights.path))(torch.from_numpy(cues)).detach()
    np.testing.assert_allclose(Session(weights.screen_graph)(cues)[0], expected, atol=1e-3)


def test_an_edited_network_is_exported_anew_and_keeps_its_screen(cache, monkeypatch):
    screen_graph = read_weights(DETECTOR.path(None)).screen_graph
    monkeypatch.setattr(graphs, "_definitions_sha256", lambda: "0" * 64)
    assert read_weights(DETECTOR.path(None)).screen_graph == screen_graph != b""
    assert len(list(cache.iterdir())) == 1


def test_a_labs_own_checkpoint_gets_no_screen(cache, lab_checkpoint):
    assert read_weights(lab_checkpoint).screen_graph == b""
