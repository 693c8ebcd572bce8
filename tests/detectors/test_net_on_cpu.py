"""The CPU's own kernels, against torch and NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from usvnet.detectors.net import frontend
from usvnet.detectors.net.checkpoint import save_checkpoint
from usvnet.detectors.net.cpu.floor import noise_floor, whiten
from usvnet.detectors.net.cpu.fourier import fill_power
from usvnet.detectors.net.cpu.product import Product
from usvnet.detectors.net.cpu.scanner import tile_power
from usvnet.detectors.net.cpu.weights import plain_weights
from usvnet.detectors.net.detector import CpuDetector, TorchDetector, net_detector
from usvnet.detectors.net.layout import N_BINS, REACH_FRAMES
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.settings import detection_settings

from detecting import CPU, in_torch, net, shipped, track
from signals import RATE, alarm, call_train, hiss, mixed, seconds


@given(hop=st.sampled_from([96, 192, 250, 251, 256, 300, 333, 384, 441, 500, 750]), n_frames=st.integers(1, 35))
def test_the_spectrogram_equals_torchs(hop, n_frames):
    samples = np.random.default_rng(hop).standard_normal((n_frames + 1) * hop + 7, np.float32)
    expected = frontend.power_spectrogram(torch.from_numpy(samples).double(), 1000 * hop).numpy()
    # One row more, which must stay as it is.
    power = np.full((n_frames + 1, N_BINS), -1, np.float32)
    means = fill_power(samples, 1000 * hop, power[:-1])
    np.testing.assert_allclose(power[:-1], expected, rtol=1e-4, atol=1e-6)
    assert (power[-1] == -1).all()
    np.testing.assert_allclose(means, [expected[8 * at :][:8].sum(axis=0) / 8 for at in range(len(means))], atol=1e-6)


@given(duration_ms=st.integers(5, 1500), silence_ms=st.tuples(st.integers(0, 1500), st.integers(0, 1500)))
def test_the_floor_equals_torchs(duration_ms, silence_ms):
    samples = hiss(duration_ms / 1000) + 0.01 * np.sin(2 * np.pi * 40_000 * seconds(duration_ms / 1000))
    samples[slice(*(RATE // 1000 * edge_ms for edge_ms in silence_ms))] = 0
    (tile,) = net().tiles(track(samples, RATE))
    power, means = tile_power(tile)
    expected = frontend.noise_floor(torch.from_numpy(power[None, REACH_FRAMES:]), torch.tensor([len(tile)]))
    floor, profiles = noise_floor(means, len(tile))
    np.testing.assert_allclose(floor, expected[0][0], rtol=1e-5)
    np.testing.assert_allclose(profiles, expected[1][0], atol=1e-5)


def test_whitening_is_a_logarithm():
    power = np.append(0, np.logspace(-12, 9, 3 * N_BINS - 1)).reshape(3, -1).astype(np.float32)
    floor, features = np.linspace(0.5, 2, N_BINS, dtype=np.float32), np.full((3, N_BINS + 4), np.nan, np.float32)
    whiten(power, floor, np.arange(3), features)
    np.testing.assert_allclose(features, np.pad(np.log1p(power / floor), ((0, 0), (2, 2))), atol=3e-6)


@given(
    width=st.sampled_from([8, 16, 24, 40, 48]),
    n_columns=st.sampled_from([1, 4, 12]),
    rows=st.lists(st.integers(0, 9), unique=True),
    rectify=st.booleans(),
    after=st.booleans(),
)
def test_a_product_equals_numpys_and_touches_no_other_row(width, n_columns, rows, rectify, after):
    rng, rows = np.random.default_rng(0), np.array(rows, np.intp)
    shapes = ((10, n_columns, 3, 8), (width, 3, 8), (width,), (10, n_columns, width))
    source, weights, bias, target = (rng.standard_normal(shape, np.float32) for shape in shapes)
    expected, own = target.copy(), target[rows]
    result = np.einsum("rcpk,npk->rcn", source[9 - rows], weights) + bias + (0 if after else own)
    expected[rows] = (result.clip(0) if rectify else result) + (own if after else 0)
    Product(weights, bias, rectify)((source, 9 - rows), (target, rows), (target, rows), after)
    np.testing.assert_allclose(target, expected, atol=1e-4)


@pytest.mark.parametrize(("n_inputs", "row"), [(8, 5), (8, -1), (12, 0)])
def test_a_product_refuses_to_leave_its_arrays(n_inputs, row):
    source, target = np.zeros((5, 4, n_inputs), np.float32), np.zeros((5, 4, 8), np.float32)
    with pytest.raises(IndexError):
        Product(np.zeros((8, 8), np.float32))((source, np.array([row])), (target, np.array([0])))


def assert_same_scans(ours, theirs, samples, rate):
    tiles = ours.tiles(track(samples, rate))
    for one, other in zip(ours.scan(tiles), theirs.scan(tiles), strict=True):
        np.testing.assert_allclose(one.frames["probability"], other.frames["probability"], atol=1e-4)
        for name, values in one.frames.items():
            assert np.isclose(values, other.frames[name], rtol=1e-3, atol=1e-4).mean() > 0.999, name
        assert abs(len(one.runs["frame"]) - len(other.runs["frame"])) <= 1 + len(one.runs["frame"]) / 1000


@pytest.mark.parametrize(("duration_s", "rate"), [(0.007, RATE), (0.33, 384_000), (2.001, 192_000), (14, RATE)])
def test_the_exact_scan_equals_torchs(duration_s, rate):
    samples = mixed(call_train(duration_s, rate=rate)[0], (0, alarm(0.2, rate=rate)), rate=rate)
    assert isinstance(net(), CpuDetector)
    assert_same_scans(net(exact=True), in_torch(), samples, rate)


@pytest.mark.parametrize(("widths", "kind"), [((8, 16, 24, 40), CpuDetector), ((6, 10, 7, 9), TorchDetector)])
def test_networks_of_other_widths(widths, kind):
    torch.manual_seed(0)
    other = replace(shipped(), network=DetectorNetwork(*widths))
    detector = net_detector(detection_settings(exact=True), other, CPU)
    assert isinstance(detector, kind)
    assert_same_scans(detector, in_torch(other), call_train(0.4)[0], RATE)


@pytest.mark.parametrize("damage", [lambda content: content[:5000], lambda content: b"", lambda content: b"text"])
def test_cached_weights_follow_the_checkpoint_and_survive_damage(tmp_path, monkeypatch, damage):
    monkeypatch.setattr("usvnet.detectors.net.cpu.weights.user_cache_path", lambda name: tmp_path / "cache")
    for threshold in (0.6, 0.7):
        save_checkpoint(replace(shipped(), threshold=threshold), tmp_path / "lab.pt")
        fresh, cached = plain_weights(tmp_path / "lab.pt"), plain_weights(tmp_path / "lab.pt")
        assert fresh.threshold == cached.threshold == threshold
        np.testing.assert_equal(cached.arrays, fresh.arrays)
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_equal(plain_weights(tmp_path / "lab.pt").arrays, fresh.arrays)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr("usvnet.detectors.net.cpu.weights.user_cache_path", lambda name: tmp_path / "cache")
    save_checkpoint(shipped(), tmp_path / "lab.pt")
    assert plain_weights(tmp_path / "lab.pt").threshold == shipped().threshold
