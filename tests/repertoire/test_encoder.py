import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
import soxr
from scipy.signal import fftconvolve
from scipy.spatial.distance import cdist

import usvnet
from usvnet._util.weights import EMBEDDING, NOISE
from usvnet.repertoire import embedding
from usvnet.repertoire.encoder.patches import FIRST_ROW_HZ, N_COLUMNS, ROW_HZ, cut_patch
from usvnet.settings import packaged_config, read_config
from usvnet.training.embedding.recipe import FaintRecipe
from usvnet.training.recipe import load_recipe

from commands import usvnet_command
from reviews import new_review
from signals import RATE, call_free, call_train, hiss, mixed, save, sweep, whistle

EARLIER = EMBEDDING.path(None).with_name("embedding-1.pt")
POSITION = np.linspace(-1, 1, round(0.05 * RATE))
CALLS = {
    "up": sweep(60_000, 75_000, 0.05),
    "up, higher": sweep(75_000, 90_000, 0.05),
    "up, longer": sweep(60_000, 75_000, 0.12),
    "down": sweep(75_000, 60_000, 0.05),
    "flat": sweep(67_000, 67_500, 0.05),
    "arch": whistle(73_000 - 15_000 * POSITION**2),
    "step": whistle(np.where(POSITION < 0, 60_000, 75_000)),
    "trill": whistle(67_000 + 6000 * np.sin(12 * POSITION)),
}


def test_the_room_matters_less_than_shape_pitch_or_duration(tmp_path):
    calls = mixed(np.zeros(2 * RATE), *((0.1 + 0.23 * index, call) for index, call in enumerate(CALLS.values())))
    echo = np.random.default_rng(0).standard_normal(10_000) * np.logspace(0, -3, 10_000)
    rooms = {
        "a": (calls + hiss(2), RATE),
        "gain": (0.02 * (calls + hiss(2, 1)), RATE),
        "louder noise": (calls + hiss(2, 2, level=0.012), RATE),
        "machine": (calls + call_free("power supply", 2), RATE),
        "echo": (calls + 0.7 * fftconvolve(calls, echo / np.linalg.norm(echo))[: len(calls)] + hiss(2, 3), RATE),
        **{f"{rate}": (soxr.resample(calls + hiss(2, rate), RATE, rate), rate) for rate in (192_000, 312_500, 384_000)},
    }
    for name, (samples, rate) in rooms.items():
        save(tmp_path / "audio" / f"{name}.wav", samples, rate, "FLOAT")
    run = usvnet.detect(tmp_path / "audio", tmp_path / "run")
    vectors = run.embeddings()
    assert (vectors.dtype, len(vectors)) == (np.float32, len(rooms) * len(CALLS))
    originals = vectors[run.calls.file == "a.wav"]
    for name in rooms:
        distances = cdist(vectors[run.calls.file == f"{name}.wav"], originals)
        assert list(distances.argmin(axis=1)) == list(range(len(CALLS))), name


def test_a_patch_shows_the_contour_and_not_a_machines_line():
    samples = mixed(hiss(0.3) + sweep(40_000, 40_000, 0.3, 0.2), (0.1, sweep(60_000, 80_000, 0.08))).astype(np.float32)
    patch = cut_patch(lambda start, stop: samples[start:stop], RATE, 0.1, 0.18)
    expected_hz = 60_000 + 20_000 * (np.arange(N_COLUMNS) + 0.5) / N_COLUMNS
    np.testing.assert_allclose(FIRST_ROW_HZ + ROW_HZ * patch.argmax(axis=1), expected_hz, atol=0.7 * ROW_HZ)


def test_real_calls_in_new_noise_find_their_originals(data, tmp_path):
    rng = np.random.default_rng(0)
    for path in [*(data / "rat-clips").glob("*.wav"), *(data / "mouse-labelled").glob("*.wav")]:
        samples, name = soundfile.read(path)[0], path.name
        save(tmp_path / "a" / name, samples)
        # Twice the power of the noise that a recording has where the calls are; the filtered clips have next to none.
        spectra = np.abs(np.fft.rfft(samples[: len(samples) // 500 * 500].reshape(-1, 500) * np.hanning(500)))
        own = np.median(spectra[:, 80:180]) / np.sqrt(0.69 * 187)
        level = max(np.sqrt(2) * own, spectra.max() / np.sqrt(187) / 10**1.5 if name.startswith("usv") else 0)
        save(tmp_path / "b" / name, samples + level * rng.standard_normal(len(samples)), subtype="FLOAT")
    first = usvnet.detect(tmp_path / "a", tmp_path / "first", merge_gap_ms=20)
    first.export("raven", tmp_path / "marks")
    second = usvnet.import_calls(tmp_path / "marks", tmp_path / "b", tmp_path / "second")
    nearest = cdist(second.embeddings(), first.embeddings()).argmin(axis=1)
    assert len(nearest) > 230
    assert np.mean(nearest == np.arange(len(nearest))) >= 0.9


@pytest.fixture
def run(tmp_path):
    return usvnet.detect(save(tmp_path / "audio" / "a.wav", call_train(1.2)[0]).parent, tmp_path / "run")


def test_embeddings_are_stored_by_call_and_need_no_audio_then(run, tmp_path):
    vectors = run.embeddings()
    stored = pd.read_parquet(run.path / "embeddings.parquet")
    assert list(stored.call_id) == list(run.calls.call_id)
    np.testing.assert_array_equal(np.stack(stored.embedding), vectors)
    shutil.rmtree(tmp_path / "audio")
    np.testing.assert_array_equal(usvnet.open_run(run.path).embeddings(), vectors)
    (run.path / "embeddings.parquet").write_bytes(b"damaged")
    with pytest.raises(usvnet.InputError, match="no longer at"):
        run.embeddings()


def test_only_new_and_corrected_calls_are_embedded_again(run, tmp_path, monkeypatch):

    before, n_old = run.embeddings(), len(run.calls)
    save(tmp_path / "audio" / "0.wav", call_train(0.5, seed=1)[0])
    run = usvnet.detect(tmp_path / "audio", run.path)
    last = run.calls.iloc[-1]
    new_review(run).move(last.call_id, last.start_s, last.end_s - 0.02)
    counts, compute = [], embedding._computed
    monkeypatch.setattr(embedding, "_computed", lambda *given: counts.append(len(given[1])) or compute(*given))
    after = usvnet.open_run(run.path).embeddings()
    assert counts == [len(after) - n_old + 1]
    np.testing.assert_array_equal(after[-n_old:-1], before[:-1])
    assert np.linalg.norm(after[-1] - before[-1]) > 0.1


def test_a_run_without_calls(tmp_path, run):
    empty = usvnet.detect(save(tmp_path / "quiet.wav", hiss(0.3)), tmp_path / "empty")
    for _ in range(2):
        assert empty.embeddings().shape == (0, run.embeddings().shape[1])


def test_training_on_a_run_gives_weights_that_replace_the_stored_embeddings(run, tmp_path):
    out, config = tmp_path / "lab.pt", tmp_path / "quick.yaml"
    config.write_text("calls: {simulated: 8, views: 2}\nschedule: {steps_per_epoch: 3, batch_size: 16}")
    result = usvnet_command("train", "embedding", run.path, "-o", out)
    assert (result.status, "too few to train on" in result.err) == (1, True)

    more = usvnet.detect(save(tmp_path / "more.wav", call_train(2.6, period_s=0.1)[0]), tmp_path / "more")
    result = usvnet_command("train", "embedding", run.path, more.path, "-o", out, "--config", config, "--epochs", 1)
    assert (result.status, "held-out calls" in result.out) == (0, True)
    shipped, tuned = run.embeddings(), run.embeddings(checkpoint=out)
    assert 0 < np.linalg.norm(tuned - shipped, axis=1).max() < 1
    np.testing.assert_array_equal(run.embeddings(), shipped)


def test_embeddings_of_the_earlier_encoder_are_kept_only_once_the_audio_is_gone(run, tmp_path, caplog):
    vectors = run.embeddings(checkpoint=EARLIER)
    assert not np.allclose(run.embeddings(), vectors)
    run.embeddings(checkpoint=EARLIER)
    shutil.rmtree(tmp_path / "audio")
    np.testing.assert_array_equal(run.embeddings(), vectors)
    assert "encoder of an earlier release" in caplog.text
    assert usvnet.cluster(run, progress=False).settings["encoder_id"] == embedding.encoder_id(EARLIER)


def test_the_second_stage_goes_on_from_a_checkpoint_and_limits_its_range(tmp_path):
    out, config = tmp_path / "faint.pt", tmp_path / "quick.yaml"
    config.write_text("calls: {simulated: 8, views: 2}\nschedule: {epochs: 1, steps_per_epoch: 2, batch_size: 8}")
    command = "train", "embedding", "--simulated-only", "-o", out, "--config", config
    assert "takes a --checkpoint" in usvnet_command(*command).err
    assert usvnet_command(*command, "--checkpoint", EARLIER).status == 0
    before, after = EMBEDDING.load(EARLIER), EMBEDDING.load(out)
    assert after["design"] == before["design"] | {"range_db": 22}
    assert 0 < (after["weights"]["evidence.weight"] - before["weights"]["evidence.weight"]).abs().max() < 0.02


def test_the_shipped_weights_come_from_the_shipped_recipes():
    assert NOISE.load(NOISE.path(None))["recipe"] == read_config(packaged_config("noise.yaml"))
    origin = {"started_from_sha256": embedding.encoder_id(EARLIER)}
    assert EMBEDDING.load(EMBEDDING.path(None))["recipe"] == load_recipe(FaintRecipe).model_dump() | origin
    first = read_config(packaged_config("embedding.yaml"))
    assert not any(first.pop("faintness").values()) and first["design"].pop("range_db") is None
    assert EMBEDDING.load(EARLIER)["recipe"] == first
