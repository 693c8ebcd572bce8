"""The shipped weights on real recordings with human labels, and against the simulator's truth."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import usvnet
from usvnet.measure.scoring import score_calls
from usvnet.simulate.calls import POINTS_PER_MS
from usvnet.simulate.room import Room
from usvnet.simulate.scene import Cage, Caller, build_scene, cage_noise, call_train

from detecting import find, net
from signals import RATE, save


def by_file(run):
    return {file: calls[["start_s", "end_s"]].to_numpy() for file, calls in run.calls.groupby("file")}


@pytest.fixture(scope="module")
def mouse_run(data, tmp_path_factory):
    return usvnet.detect(data / "mouse-labelled", tmp_path_factory.mktemp("run"))


def test_scores_on_real_mice(data, mouse_run):
    f1 = mouse_run.evaluate(data / "mouse-labelled" / "labels").set_index("rule").f1
    assert f1["40 ms"] >= 0.96
    assert f1["IoU"] >= 0.94
    assert f1["10 ms"] >= 0.92


@pytest.mark.parametrize(("gain", "rate"), [(0.1, RATE), (1, 300_000), (1, 384_000)])
def test_same_calls_at_other_gains_and_rates(data, mouse_run, tmp_path, gain, rate):
    for path in (data / "mouse-labelled").glob("*.wav"):
        save(tmp_path / "audio" / path.name, gain * signal.resample_poly(soundfile.read(path)[0], rate, RATE), rate)
    changed = usvnet.detect(tmp_path / "audio", tmp_path / "run")
    assert score_calls(by_file(changed), by_file(mouse_run)).f1.min() >= 0.98


def test_finds_a_call_in_the_rat_clips(data, tmp_path):
    files = usvnet.detect(data / "rat-clips", tmp_path, preset="rat").files
    assert len(files) == 135
    assert (files.n_calls > 0).sum() >= 0.95 * 135


def test_finds_a_call_in_every_array_clip_on_every_microphone(data, tmp_path):
    run = usvnet.detect(data / "rat-array" / "audio", tmp_path, preset="rat")
    assert (run.files.n_calls > 0).sum() == 48
    alarms = run.calls[run.calls.file.str.contains("03_000[234]|07_0942") & (run.calls.duration_ms > 250)]
    assert len(alarms) == 16
    assert alarms.mean_freq_hz.between(20_000, 28_000).all()


def test_a_pups_harmonic_cries_are_single_calls_at_their_fundamental(data, tmp_path):
    run = usvnet.detect(data / "unlabelled" / "deermouse-go.wav", tmp_path, preset="pup")
    calls, cries = run.calls, run.calls[run.calls.duration_ms > 80]
    assert (calls.start_s[1:].to_numpy() > calls.end_s[:-1]).all()
    # Four cries, whose lowest line is near 30 kHz. The first runs straight into a high squeal.
    pitch_hz = cries.mean_freq_hz.to_numpy()
    np.testing.assert_allclose(pitch_hz, [30_000] * 4, atol=4000)
    np.testing.assert_allclose(cries.harmonic_freq_hz / pitch_hz, 2, atol=0.1)


@pytest.mark.parametrize(
    ("audio", "preset", "n_calls"),
    [
        ("mouse-pup.wav", "pup", 7),
        ("rat-pup.wav", "rat", 7),
        ("mouse-500k", "mouse", 1),
        ("gerbil.wav", "mouse", 1),
        ("not-calls/click-train.wav", "mouse", 0),
        ("not-calls/click-train.wav", "rat", 0),
    ],
)
def test_counts_in_other_labs_recordings(data, tmp_path, audio, preset, n_calls):
    # These counts are model-labelled from spectrograms.
    assert set(usvnet.detect(data / "other-labs" / audio, tmp_path, preset=preset).files.n_calls) == {n_calls}


def test_a_line_beside_a_call_does_not_lengthen_it(data, tmp_path):
    calls = usvnet.detect(data / "other-labs" / "mouse-beside-tone.wav", tmp_path).calls
    assert calls.end_s.tolist() == pytest.approx([0.055], abs=0.005)


def test_low_calls_are_found_once_on_their_fundamental_and_barks_are_not(data, tmp_path):
    calls = usvnet.detect(data / "other-labs" / "low-calls", tmp_path / "low", min_freq_hz=12_000).calls
    assert calls.drop_duplicates("file", keep=False).mean_freq_hz.between(13_000, 22_500).sum() >= 11
    assert len(usvnet.detect(data / "other-labs" / "low-barks", tmp_path / "barks").calls) <= 1


def test_a_real_file_without_ultrasound_is_an_error(data, tmp_path):
    files = usvnet.detect(data / "other-labs" / "not-calls", tmp_path).files.set_index("file")
    assert files.status.to_dict() == {"click-train.wav": "ok", "no-ultrasound.wav": "error"}


@pytest.mark.parametrize("species", ["mouse", "pup", "rat"])
def test_contours_follow_the_simulated_truth(species):
    errors_hz = []
    for seed in range(6):
        rng = np.random.default_rng([2026, seed])
        room = Room.draw(rng, RATE)
        calls = call_train(rng, Caller.draw(rng, species), room, 2)
        scene = build_scene(calls, cage_noise(rng, Cage(5, 10), room, 2 * RATE), RATE)
        contours = find(net(min_freq_hz=15_000, max_duration_ms=5000), scene.mix(-75), RATE).contours
        for call in calls:
            true_hz = call.heard.call.freq_hz
            point = ((contours["time_s"] - call.onset_s) * 1000 * POINTS_PER_MS).round().astype(int)
            own = (point >= 0) & (point < len(true_hz))
            errors_hz += list(np.abs(contours["freq_hz"][own] - true_hz[point[own]]))
    assert len(errors_hz) > 1000
    assert np.median(errors_hz) < 500
