"""What users stored with a released version must open in every later one."""

import shutil
import wave
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import usvnet
from usvnet._util.weights import EMBEDDING
from usvnet.audio import open_recording
from usvnet.detectors.net.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from usvnet.noise_filter.checkpoint import load_sorter, save_sorter
from usvnet.repertoire.encoder.checkpoint import load_encoder

from signals import alarm, call_free, call_train, hiss, mixed, save, sweep

STORED = Path(__file__).parent / "stored"
# The two networks of the sorter that 0.1.0 shipped, with a small forest.
TRAINED_SORTER = STORED / "noise-1-trained.pt"


def test_a_run_of_format_1_opens_whole(caplog):
    # Made from `signals.call_train(0.7)`, beside an empty file.
    run = usvnet.open_run(STORED / "run-1")
    assert dict(zip(run.files.file, run.files.status, strict=True)) == {"a.wav": "ok", "empty.wav": "error"}
    np.testing.assert_allclose(run.calls[["start_s", "end_s"]], [(0.1, 0.14), (0.35, 0.39)], atol=0.002)
    assert set(run.contours.call_id) == set(run.masks.call_id) == set(run.calls.call_id)
    assert list(run.bursts.n_calls) == [2]
    assert run.settings["method"] == "net"
    assert not caplog.records


def test_checkpoints_of_format_1_open_whole_and_run(tmp_path):
    # Tiny untrained networks, so only their own contents can be expected of them.
    paths = {name: STORED / f"{name}-1.pt" for name in ("detector", "embedding", "noise")}
    stored = {name: torch.load(path, weights_only=True) for name, path in paths.items()}
    sorter = load_sorter(paths["noise"])
    for network, content in (
        (load_checkpoint(paths["detector"]).network, stored["detector"]),
        (load_encoder(paths["embedding"]), stored["embedding"]),
        (sorter.detector, stored["noise"]["detector"]),
        (sorter.classifier, stored["noise"]["judge"]),
    ):
        torch.testing.assert_close(dict(network.state_dict()), content["weights"], rtol=0, atol=0)

    audio = save(tmp_path / "a.wav", call_train(1.2)[0])
    run = usvnet.detect(audio, tmp_path / "tiny", checkpoint=paths["detector"])
    assert (list(run.files.status), run.settings["threshold"]) == (["ok"], 0.7)
    vectors = usvnet.detect(audio, tmp_path / "run").embeddings(checkpoint=paths["embedding"])
    assert vectors.shape == (4, 6 + 14) and np.isfinite(vectors).all()
    for method in ("net", "forest"):
        assert (
            0
            <= usvnet.sort_files(audio, tmp_path / method, method=method, checkpoint=paths["noise"]).probability[0]
            <= 1
        )


@pytest.mark.parametrize(
    ("path", "released"),
    [
        (STORED / "embedding-1.pt", [0.20786, 0.28738, -0.56474, 0.1845, 2.25289, 0.07294]),
        (EMBEDDING.path(None).with_name("embedding-1.pt"), [0.302, -0.26215, 0.34548, 0.27471, 2.0219, 0.10233]),
    ],
)
def test_encoders_of_format_1_give_what_they_gave_when_released(path, released):
    # A rising call, 43 dB over the noise.
    patch = torch.full((1, 40, 112), 10.0)
    patch[0, torch.arange(40), 30 + torch.arange(40) // 2] = 160
    vector = load_encoder(path)(patch, torch.tensor([0.05]))[0].detach()
    np.testing.assert_allclose(vector[[0, 1, 2, -3, -2, -1]], released, atol=1e-3)


def test_a_trained_sorter_of_format_1_still_sorts_and_stays_in_its_format(tmp_path):
    save_sorter(load_sorter(TRAINED_SORTER), tmp_path / "lab.pt")
    assert torch.load(tmp_path / "lab.pt", weights_only=True)["format_version"] == 1
    paths = [save(tmp_path / "a.wav", call_train(0.6)[0]), save(tmp_path / "b.wav", call_free("gnawing", 0.6))]
    assert list(usvnet.sort_files(paths, tmp_path / "out", checkpoint=tmp_path / "lab.pt").label) == ["usv", "noise"]


def test_trained_weights_of_format_1_still_find_their_calls(tmp_path):
    save_checkpoint(Checkpoint(load_sorter(TRAINED_SORTER).detector, 0.85, {}), tmp_path / "lab.pt")
    assert torch.load(tmp_path / "lab.pt", weights_only=True)["format_version"] == 1
    samples, starts = call_train(3)
    audio = save(tmp_path / "a.wav", mixed(samples, (0.9, alarm(0.9))))
    calls = usvnet.detect(audio, tmp_path / "run", checkpoint=tmp_path / "lab.pt", preset="rat").calls
    np.testing.assert_allclose(calls.start_s, sorted([*starts, 0.9]), atol=0.005)
    np.testing.assert_allclose(calls.freq_change_hz[calls.duration_ms < 100], 10_000, atol=1000)


def test_a_type_checkpoint_of_format_1_still_names_its_types(tmp_path):
    # Learned from three rising and three falling sweeps, with the tiny encoder.
    bands_hz = [(57_000, 72_000), (72_000, 57_000)] * 2
    sweeps = [(0.1 + 0.2 * number, sweep(*band_hz, 0.04)) for number, band_hz in enumerate(bands_hz)]
    run = usvnet.detect(save(tmp_path / "a.wav", mixed(hiss(1, seed=3), *sweeps)), tmp_path / "run")
    types = usvnet.classify(run, checkpoint=STORED / "types-1.pt", gallery=False)
    assert list(types["type"]) == ["rise", "fall"] * 2


def test_a_stack_of_one_channel_opens(tmp_path):
    shutil.copytree(STORED / "stack-2", tmp_path / "channels")
    with wave.open(str(tmp_path / "pair.wav"), "wb") as file:
        file.setparams((2, 2, 250_000, 0, "NONE", ""))
        file.writeframes(np.tile(np.array([4096, 8192], "<i2"), 4).tobytes())
    assert open_recording(tmp_path / "channels" / "a.channels").read(0, 1).tolist() == [[0.25]]


def test_a_studys_folder_of_format_1_is_known_as_one_and_gives_its_numbers_again(tmp_path):
    # Mouse n made n calls. The sample lacks the report, the workbook and the figures.
    out = shutil.copytree(STORED / "study-folder-1", tmp_path / "study")
    stored = pd.read_csv(out / "recordings.csv")
    assert list(stored.n_calls) == list(usvnet.open_run(out / "run").files.n_calls) == [1, 2, 3, 4]
    sheet, choices = stored[["File", "Mouse", "Genotype"]], {"animal": "Mouse", "compare": "Genotype"}
    usvnet.study(sheet, out, run=out / "run", check=False, clusters=False, progress=False, **choices)
    assert not list(out.rglob("*.edited-*"))
    pd.testing.assert_frame_equal(pd.read_csv(out / "recordings.csv")[stored.columns], stored)
