"""Streaming, batching, devices and checkpoints of the learned detector."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from usvnet import UsageError
from usvnet.detections import Detections
from usvnet.detectors.base import Tile
from usvnet.detectors.net import frontend, layout
from usvnet.detectors.net.batched import network_input
from usvnet.detectors.net.checkpoint import load_checkpoint, save_checkpoint
from usvnet.detectors.net.detector import TILE_FRAMES
from usvnet.detectors.net.layout import REACH_FRAMES
from usvnet.detectors.net.network import DetectorNetwork
from usvnet.detectors.net.peaks import read_pixels
from usvnet.detectors.net.scan import Scan
from usvnet.ragged import take_rows
from usvnet.weights import DETECTOR

from detecting import CPU, assert_same_calls, find, in_torch, intervals, net, shipped, track
from signals import RATE, alarm, call_train, hiss, mixed, seconds, sweep


@pytest.mark.parametrize("rate", [192_000, 250_000, 300_000, 384_000, 500_000])
def test_front_end_is_defined_in_seconds_and_hertz(rate):
    sine = torch.from_numpy(0.1 * np.sin(2 * np.pi * 60_000 * seconds(0.1, rate))).float()
    power = frontend.power_spectrogram(sine, rate)
    assert power.shape == (99, layout.N_BINS)
    assert (layout.LOWEST_HZ + layout.BIN_HZ * power.argmax(dim=1) == 60_000).all()
    np.testing.assert_allclose(power.amax(dim=1), 0.01, rtol=1e-3)


def test_the_floor_of_white_noise_is_its_mean_power():
    power = frontend.power_spectrogram(torch.from_numpy(hiss(8, level=0.01)).float(), RATE)[None]
    floor, _ = frontend.noise_floor(power, torch.tensor([power.shape[1]]))
    np.testing.assert_allclose(floor, 6 * 0.01**2 / 500, rtol=0.12)


def test_no_output_reaches_past_the_margin():
    torch.manual_seed(0)
    network = DetectorNetwork(8, 8, 8, 32).for_inference(CPU)
    features = torch.rand(1, 4 * REACH_FRAMES, layout.N_BINS, requires_grad=True)
    encoding = network.encode(features, torch.zeros(1, layout.N_PROFILES, layout.N_BINS))
    middle = slice(2 * REACH_FRAMES, 2 * REACH_FRAMES + 4)
    pixels = network.pixels(encoding, torch.tensor([REACH_FRAMES, REACH_FRAMES + 1]))
    (network.frames(encoding)[0, middle].sum() + pixels.sum()).backward()
    reached = features.grad[0].abs().sum(dim=1).nonzero()
    assert middle.start - REACH_FRAMES <= reached.min() < middle.start - 100
    assert middle.stop + 100 < reached.max() < middle.stop + REACH_FRAMES


def test_a_file_does_not_depend_on_its_batch():
    files = [(call_train(1.3)[0], RATE), (call_train(0.33, rate=384_000)[0] * 9, 384_000), (call_train(2, 1)[0], RATE)]
    detector = in_torch()
    tiles = [detector.tiles(track(*file))[0] for file in files]
    for file, tile, scan in zip(files, tiles, detector.scan(tiles), strict=True):
        alone, together = find(detector, *file), detector.linker().push(tile, scan)
        assert len(alone) > 0
        np.testing.assert_array_equal(intervals(together), intervals(alone))
        np.testing.assert_allclose(together.contours["freq_hz"], alone.contours["freq_hz"], atol=1)


def test_the_dense_work_stays_on_the_device():
    # Meta tensors hold no data, so reading one on the host, or mixing it with a CPU tensor, raises.
    meta = torch.device("meta")
    tiles = [net().tiles(track(hiss(length), RATE))[0] for length in (0.1, 0.2)]
    audio = [(REACH_FRAMES, torch.zeros(tile.track.n_samples)) for tile in tiles]
    network = shipped().network.for_inference(meta)
    encoding = network.encode(*network_input(tiles, audio, meta))
    logits = network.pixels(encoding, torch.arange(5, device=meta))
    assert network.frames(encoding).is_meta
    assert logits.is_meta


def read_frames(logits, band_hz):
    """`read_pixels` for `[frames, output, bin]`."""
    groups = np.ascontiguousarray(logits.reshape(-1, 2, 3, layout.N_BINS // 4, 4).transpose(0, 3, 1, 2, 4))
    return read_pixels(groups, logits[:, 0].copy(), np.array(band_hz, np.float32))


@given(seed=st.integers(0, 1000), bias=st.floats(-3, 3))
def test_mask_runs_cover_just_the_pixels_over_zero(seed, bias):
    logits = np.random.default_rng(seed).normal(bias, 1, (4, 3, layout.N_BINS)).astype(np.float32)
    _, runs = read_frames(logits, [(0, np.inf), (0, 0), (0, np.inf), (0, np.inf)])
    painted = np.zeros((4, 2, layout.N_BINS), int)
    for frame, harmonic, low, high in zip(*(runs[name] for name in ("frame", "harmonic", "low", "high")), strict=True):
        painted[frame, int(harmonic), low : high + 1] += 1
    expected = np.stack([logits[:, 1] > 0, (logits[:, 2] > 0) & (logits[:, 1] <= 0)], axis=1)
    expected[1] = False
    np.testing.assert_array_equal(painted, expected)
    assert len(runs["frame"]) == (np.diff(expected.astype(int), prepend=0) == 1).sum()


@pytest.mark.parametrize(("band_hz", "peaks_hz"), [((0, np.inf), [22e3, 60.25e3, 90e3]), ((70e3, 95e3), [0, 90e3])])
def test_contour_candidates_are_the_peaks_of_the_softmax(band_hz, peaks_hz):
    freqs_hz = layout.LOWEST_HZ + layout.BIN_HZ * np.arange(layout.N_BINS)
    shares = {22e3: 0.1, 60.25e3: 0.6, 90e3: 0.3}
    belief = sum(share * np.exp(-0.5 * ((freqs_hz - hz) / 350) ** 2) for hz, share in shares.items())
    logits = np.tile(np.log(belief + 1e-12), (2, 3, 1)).astype(np.float32)
    found, _ = read_frames(logits, [band_hz] * 2)
    expected = np.array([shares.get(hz, 0) for hz in peaks_hz])
    np.testing.assert_allclose(found["freq_hz"][0, : len(peaks_hz)], peaks_hz, atol=5)
    np.testing.assert_allclose(found["belief"][0, : len(peaks_hz)], expected / expected.sum(), atol=0.002)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_equals_cpu():
    samples, starts = call_train(20)
    on_gpu, on_cpu = (find(net(torch.device(name)), samples, RATE) for name in ("cuda", "cpu"))
    assert len(on_gpu) == len(starts)
    np.testing.assert_allclose(intervals(on_gpu), intervals(on_cpu), atol=0.0011)


@pytest.fixture(scope="module")
def busy_scan():
    samples = mixed(call_train(3, period_s=0.07)[0], (1, alarm(0.8)))
    detector = net(preset="rat")
    (tile,) = detector.tiles(track(samples, RATE))
    return detector, tile, detector.scan([tile])[0]


@given(edges=st.sets(st.integers(1, 2998), max_size=30))
def test_linking_does_not_depend_on_tile_edges(busy_scan, edges):
    detector, whole, scan = busy_scan
    linker, found = detector.linker(), []
    for start, stop in pairwise([0, *sorted(edges), whole.total]):
        runs = take_rows(scan.runs, (scan.runs["frame"] >= start) & (scan.runs["frame"] < stop))
        settled_s, piece = linker.settled_s, Scan(start, take_rows(scan.frames, slice(start, stop)), runs)
        found.append(linker.push(Tile(whole.track, start, stop, whole.total), piece))
        assert (found[-1].calls["start_s"] >= settled_s).all()
    expected = detector.linker().push(whole, scan)
    assert len(expected) > 30
    assert_same_calls(Detections.concat(found), expected)


@pytest.mark.parametrize("before_edge_s", [0.002, 0.03, 0.059])
def test_a_call_on_a_tile_edge_equals_one_inside(before_edge_s):
    call, start_s = sweep(60e3, 75e3, 0.06), TILE_FRAMES / 1000 - before_edge_s
    found = find(net(), mixed(hiss(14), (start_s - 4, call), (start_s, call)), RATE)
    inside, on_edge = intervals(found)
    np.testing.assert_allclose(on_edge - 4, inside, atol=0.0011)
    assert np.ptp(found.contours.counts) <= 2


def test_sound_too_long_to_be_a_call_is_left_out_with_a_warning():
    detector = net(preset="rat", max_duration_ms=500)
    linker, tiles = detector.linker(), detector.tiles(track(mixed(hiss(14), (7, alarm(1.4))), RATE))
    assert sum(len(linker.push(tile, detector.scan([tile])[0])) for tile in tiles) == 0
    assert linker.warnings == ["1 possible call(s) left out for being longer than max_duration_ms (500)."]


def test_the_shipped_checkpoint_is_small_plain_and_made_by_the_shipped_recipe():
    from usvnet.training.recipe import ScratchRecipe, load_recipe

    assert DETECTOR.path(None).stat().st_size < 5e6
    assert torch.load(DETECTOR.path(None), weights_only=True)["recipe"] == load_recipe(ScratchRecipe).model_dump()


class Code:
    def __reduce__(self):
        return pytest.fail, ("loading a checkpoint ran code",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "newer usvnet"),
        ({"kind": "other"}, "not a usvnet"),
        ({"extra": Code()}, "plain values"),
    ],
)
def test_other_files_are_refused_as_checkpoints(tmp_path, change, message):
    save_checkpoint(shipped(), tmp_path / "a.pt")
    torch.save(torch.load(tmp_path / "a.pt", weights_only=True) | change, tmp_path / "a.pt")
    with pytest.raises(UsageError, match=message):
        load_checkpoint(tmp_path / "a.pt")
