"""The shortcuts of the default detector, against the whole network on every frame."""

from functools import partial

import numpy as np
import pytest
import soundfile

from usvnet.detections import Detections
from usvnet.detectors.net.batched import scan_tiles
from usvnet.detectors.net.cpu import activations, scanner
from usvnet.detectors.net.cpu.activations import Activations
from usvnet.detectors.net.cpu.floor import noise_floor
from usvnet.detectors.net.cpu.screen import lit_steps
from usvnet.detectors.net.layout import REACH_FRAMES, STRIDE_FRAMES
from usvnet.measure.scoring import score_calls
from usvnet.simulate.scene import random_scene, record

from detecting import CPU, assert_same_calls, find, intervals, net, shipped, track
from signals import NOISE, RATE, alarm, call_train, hiss, mixed, sweep


def only_tile(samples):
    (tile,) = net().tiles(track(samples, RATE))
    return tile


def lit_times_s(samples):
    tile = only_tile(samples)
    power, means = scanner.tile_power(tile)
    return (STRIDE_FRAMES * np.flatnonzero(lit_steps(power, noise_floor(means, len(tile))[0])) - REACH_FRAMES) / 1000


def agreement(recordings, **settings):
    """F1 under the 10 ms rule between the default and the exact detector, and the number of calls."""
    found = [
        {index: intervals(find(detector, *recording)) for index, recording in enumerate(recordings)}
        for detector in (net(**settings), net(exact=True, **settings))
    ]
    return score_calls(*found).set_index("rule").f1["10 ms"], sum(map(len, found[1].values()))


def test_the_screen_passes_over_hiss_and_clicks():
    clicks = [(at_s, hiss(0.001, seed, level=30 * NOISE)) for seed, at_s in enumerate(np.arange(0.5, 8, 0.5))]
    assert len(lit_times_s(mixed(hiss(8), *clicks))) <= 20


@pytest.mark.parametrize(
    "whistle", [(70e3, 71e3, 0.02, 0.27), (50e3, 90e3, 0.02, 0.35), (60e3, 62e3, 0.006, 0.6), (52e3, 55e3, 0.15, 0.2)]
)
def test_whistles_at_the_limit_of_the_network_get_past_the_screen(whistle):
    sound = sweep(*whistle[:3], whistle[3] * NOISE)
    samples = mixed(hiss(5), *((0.2 + 0.4 * index, sound) for index in range(12)))
    n_exact, n_ours = (len(find(net(exact=exact), samples, RATE)) for exact in (True, False))
    assert n_exact >= 4
    assert n_ours >= n_exact - 1


def test_quiet_audio_is_mostly_not_shown_to_the_network(monkeypatch):
    seen, see = [], Activations.see
    monkeypatch.setattr(Activations, "see", lambda own, steps: seen.extend(np.flatnonzero(steps)) or see(own, steps))
    samples, starts = call_train(8, period_s=1)
    np.testing.assert_allclose(find(net(), samples, RATE).calls["start_s"], starts, atol=0.002)
    assert STRIDE_FRAMES * len(seen) < 0.2 * 8000


@pytest.mark.parametrize("dark_s", [(1.5, 1.58), (1.2, 2.1), (1.1, 4)])
def test_a_long_call_stays_whole_where_the_screen_loses_it(monkeypatch, dark_s):
    def partly_blind(power, floor):
        is_lit = lit_steps(power, floor)
        is_lit[slice(*(int(1000 * edge_s + REACH_FRAMES) // STRIDE_FRAMES for edge_s in dark_s))] = False
        return is_lit

    monkeypatch.setattr(scanner, "lit_steps", partly_blind)
    found = find(net(preset="rat"), mixed(hiss(4), (1, alarm(1.2))), RATE)
    np.testing.assert_allclose(intervals(found), [(1, 2.2)], atol=0.003)
    assert found.contours.counts[0] > 1180


def test_a_call_that_the_screen_loses_at_a_tile_edge_goes_on_in_the_next(monkeypatch):
    tiles = []

    def blind_in_the_second_tile(power, floor):
        tiles.append(lit_steps(power, floor))
        tiles[-1][REACH_FRAMES // STRIDE_FRAMES - 10 :] &= len(tiles) == 1
        return tiles[-1]

    monkeypatch.setattr(scanner, "lit_steps", blind_in_the_second_tile)
    found = find(net(preset="rat"), mixed(hiss(14), (7.8, alarm(1))), RATE)
    np.testing.assert_allclose(intervals(found), [(7.8, 8.8)], atol=0.003)


def test_same_calls_as_the_exact_scan_in_simulated_scenes():
    scenes = [(rng, random_scene(rng, 2.5)) for rng in (np.random.default_rng([2028, seed]) for seed in range(30))]
    f1, n_calls = agreement([(record(rng, scene), scene.sample_rate_hz) for rng, scene in scenes], preset="rat")
    assert n_calls > 100
    assert f1 >= 0.98


def test_same_calls_as_the_exact_scan_in_real_recordings(data):
    f1, n_calls = agreement([soundfile.read(path) for path in (data / "mouse-labelled").glob("*.wav")])
    assert n_calls > 100
    assert f1 >= 0.995


def test_nothing_that_was_skipped_is_read(monkeypatch):
    scenes = [(rng, random_scene(rng, 2.5)) for rng in (np.random.default_rng([2029, seed]) for seed in range(8))]
    recordings = [(record(rng, scene), scene.sample_rate_hz) for rng, scene in scenes]
    recordings.append((call_train(14, period_s=0.9)[0], RATE))
    found = []
    for left_over in (0, 1e6):
        monkeypatch.setattr(activations, "aligned", partial(np.full, fill_value=left_over, dtype=np.float32))
        found.append(Detections.concat([find(net(preset="rat"), *recording) for recording in recordings]))
    assert len(found[0]) > 30
    assert_same_calls(*found)


def test_half_precision_finds_the_same_calls():
    tile, detector = only_tile(mixed(call_train(0.6)[0], (0.2, sweep(40e3, 60e3, 0.03, 0.9)))), net(exact=True)
    network = shipped().network.for_inference(CPU)
    full, half = (
        detector.linker().push(tile, scan_tiles(network, [tile], CPU, detector._band, half)[0])
        for half in (False, True)
    )
    assert len(full) == 3
    np.testing.assert_allclose(intervals(half), intervals(full), atol=0.0011)
    assert 0 < np.abs(half.calls["score"] - full.calls["score"]).max() < 0.01
