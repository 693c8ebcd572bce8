"""What `usvnet detect` writes, for good and bad input."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch

import usvnet
from usvnet.pipeline import threads as engine
from usvnet.pipeline.jobs import Job, detectors_for
from usvnet.settings import detection_settings

from commands import table_bytes, usvnet_command
from signals import RATE, call_train, hiss, save

BOTH_METHODS = pytest.mark.parametrize("method", ["net", "lmt"])
CONTRACT = {
    "files": "file status error duration_s sample_rate_hz channels n_calls",
    "calls": "call_id file start_s end_s duration_ms score start_freq_hz end_freq_hz min_freq_hz max_freq_hz "
    "mean_freq_hz peak_freq_hz n_jumps shape burst_id",
    "bursts": "burst_id file start_s end_s n_calls",
    "contours": "call_id time_s freq_hz power_db",
    "masks": "call_id time_s low_freq_hz high_freq_hz harmonic",
}


def assert_has_every_column(run):
    for table, columns in CONTRACT.items():
        assert set(columns.split()) <= set(getattr(run, table).columns)


@BOTH_METHODS
def test_the_tables_agree_with_the_audio_and_each_other(audio, tmp_path, method):
    assert usvnet_command("detect", audio, "-o", tmp_path / "run", "--method", method).status == 0
    run = usvnet.open_run(tmp_path / "run")
    assert_has_every_column(run)
    assert dict(zip(run.files.file, run.files.n_calls, strict=True)) == {
        "a.wav": 4,
        "day 2/a.wav": 8,
        "day 2/bébé.WAV": 4,
    }
    assert run.calls.call_id.is_unique
    assert set(run.calls["shape"]) == {"upward"}
    np.testing.assert_allclose(run.calls.start_s[:4], [0.1, 0.35, 0.6, 0.85], atol=0.005)
    assert run.calls.groupby("burst_id").size().to_dict() == run.bursts.set_index("burst_id").n_calls.to_dict()
    for table in (run.contours, run.masks):
        joined = table.merge(run.calls, on="call_id")
        assert set(table.call_id) == set(run.calls.call_id)
        assert joined.time_s.between(joined.start_s, joined.end_s).all()
    means = run.contours.groupby("call_id").freq_hz.mean()[run.calls.call_id]
    np.testing.assert_allclose(means, run.calls.mean_freq_hz, atol=0.2)

    manifest = json.loads((run.path / "run.json").read_text())
    assert (manifest["format_version"], manifest["usvnet_version"]) == (1, usvnet.__version__)
    assert manifest["settings"]["measure"]["burst_gap_ms"] == 750
    assert (manifest["checkpoint_sha256"] is None) == (method == "lmt")


@BOTH_METHODS
def test_bad_files_get_a_cause_and_the_rest_finishes(audio, tmp_path, method):
    (audio / "empty.wav").touch()
    (audio / "text.wav").write_text("not audio at all")
    save(audio / "short.wav", hiss(0.002))
    save(audio / "slow.wav", hiss(1, rate=44_100), 44_100)
    result = usvnet_command("detect", audio, "-o", tmp_path / "run", "--method", method)
    assert result.status == 1
    assert "16 call(s) in 3 recording(s) (4.0 s), 4 failed" in result.out
    failed = usvnet.open_run(tmp_path / "run").files.query("status == 'error'").set_index("file")
    assert failed.n_calls.isna().all()
    for name, cause in {"empty": "empty", "text": "WAV", "short": "too short", "slow": "--time-expansion"}.items():
        assert cause in failed.error[f"{name}.wav"]
        assert f"{name}.wav" in result.err


def test_a_file_that_breaks_midway_leaves_no_calls(audio, tmp_path):
    path = save(audio / "broken.flac", call_train(20)[0])
    content = bytearray(path.read_bytes())
    content[-len(content) // 5 : -len(content) // 5 + 5000] = bytes(5000)
    path.write_bytes(content)
    run = usvnet.detect(audio, tmp_path / "run")
    assert run.files.set_index("file").status.to_dict()["broken.flac"] == "error"
    assert len(run.calls) == 16


@BOTH_METHODS
@pytest.mark.parametrize("content", ["noise", "silence", "unreadable"])
def test_no_calls_gives_valid_empty_tables(tmp_path, method, content):
    path = save(tmp_path / "a.wav", hiss(0 if content == "unreadable" else 1) * (content == "noise"))
    run = usvnet.detect(path, tmp_path / "run", method=method)
    assert_has_every_column(run)
    assert [len(table) for table in (run.calls, run.bursts, run.contours, run.masks)] == [0] * 4
    assert run.calls.start_s.dtype == float
    assert ("digital silence" in run.files.warnings[0]) == (content == "silence")


@BOTH_METHODS
def test_every_lossless_form_gives_identical_calls(data, tmp_path, method):
    samples, rate = soundfile.read(data / "mouse-labelled" / "rec_7.wav", dtype="int16")
    folder = tmp_path / "audio"
    folder.mkdir()
    original = shutil.copyfile(data / "mouse-labelled" / "rec_7.wav", folder / "original.wav")
    for name, form, subtype in [
        ("24.wav", "WAV", "PCM_24"),
        ("32.WAV", "WAV", "PCM_32"),
        ("float.wav", "WAV", "FLOAT"),
        ("extensible.wav", "WAVEX", "PCM_16"),
        ("rf64.wav", "RF64", "PCM_16"),
        ("a.flac", "FLAC", "PCM_16"),
        ("ultravox.uvd", "WAV", "PCM_16"),
    ]:
        soundfile.write(folder / name, samples / 32768 if subtype == "FLOAT" else samples, rate, subtype, format=form)
    soundfile.write(folder / "stereo.wav", np.column_stack([samples, samples]), rate)
    (folder / "crashed.wav").write_bytes(original.read_bytes()[:40] + bytes(4) + original.read_bytes()[44:])
    soundfile.write(tmp_path / "expanded.wav", samples, rate // 10)

    calls = pd.concat(
        [
            usvnet.detect(folder, tmp_path / "run", method=method).calls,
            usvnet.detect(tmp_path / "expanded.wav", tmp_path / "slow", method=method, time_expansion=10).calls,
        ]
    )
    tables = [
        own.drop(columns=["call_id", "file", "burst_id"]).reset_index(drop=True) for _, own in calls.groupby("file")
    ]
    assert len(tables) == 11
    assert len(tables[0]) > 10
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


@BOTH_METHODS
def test_nan_samples_are_reported_and_harm_no_call(tmp_path, method):
    samples, starts = call_train(1)
    samples[round(0.25 * RATE) :][:20] = np.nan
    run = usvnet.detect(save(tmp_path / "a.wav", samples, subtype="FLOAT"), tmp_path / "run", method=method)
    np.testing.assert_allclose(run.calls.start_s, starts, atol=0.005)
    assert "NaN" in run.files.warnings[0]


def test_a_rate_that_cuts_off_calls_gets_a_warning(tmp_path):
    run = usvnet.detect(save(tmp_path / "a.wav", hiss(0.1, rate=96_000), 96_000), tmp_path / "run")
    assert "nothing above 48 kHz" in run.files.warnings[0]
    assert 0 < run.settings["threshold"] < 1


def test_start_times_are_kept(tmp_path):
    run = usvnet.detect(save(tmp_path / "T2019-09-03_09-53-10_0000010.wav", hiss(0.1)), tmp_path / "run")
    assert run.files.start_time[0] == "2019-09-03T09:53:10"


@BOTH_METHODS
def test_the_number_of_threads_changes_nothing(audio, tmp_path, method):
    save(audio / "long.wav", call_train(62 if method == "lmt" else 30)[0])
    one, three = (usvnet.detect(audio, tmp_path / f"run{jobs}", method=method, jobs=jobs) for jobs in (1, 3))
    assert table_bytes(one.path) == table_bytes(three.path)


def test_short_files_go_through_together_where_the_device_asks_for_batches(audio, tmp_path, monkeypatch):
    settings, sizes = detection_settings(), []
    detectors = detectors_for(settings, "cpu")
    detector = detectors(None, None)
    scan = detector.scan
    monkeypatch.setattr(detector, "batch_frames", 100_000)
    monkeypatch.setattr(detector, "scan", lambda tiles: sizes.append(len(tiles)) or scan(tiles))
    jobs = [Job(str(path), path) for path in sorted(audio.rglob("*.*"))]
    summaries = engine.analyse(jobs, detectors, settings, tmp_path, 2, lambda *_: None)
    assert sizes == [3]
    assert [summary.n_calls for summary in summaries] == [4, 8, 4]


def test_batches_shrink_and_stay_small_after_memory_runs_out(tmp_path, monkeypatch):
    settings, sizes = detection_settings(), []
    detectors = detectors_for(settings, "cpu")
    detector = detectors(None, None)
    scan = detector.scan

    def scan_in_little_memory(tiles):
        sizes.append(len(tiles))
        if len(tiles) > 2:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return scan(tiles)

    monkeypatch.setattr(detector, "batch_frames", 4000)
    monkeypatch.setattr(detector, "scan", scan_in_little_memory)
    jobs = [Job(str(seed), save(tmp_path / f"{seed}.wav", call_train(1, seed)[0])) for seed in range(40)]
    summaries = engine.analyse(jobs, detectors, settings, tmp_path, 1, lambda *_: None)
    assert [summary.n_calls for summary in summaries] == [4] * 40
    assert sizes.count(4) == 1
    assert 2 in sizes


def test_flags_override_the_config_file_which_overrides_the_preset(audio, tmp_path):
    config = tmp_path / "lab.yaml"
    config.write_text("preset: rat\nthreshold: 0.6\nmerge_gap_ms: 5\nmeasure: {burst_gap_ms: 100}\n", "utf-8-sig")
    assert usvnet_command("detect", audio, "-o", tmp_path / "run", "--config", config, "--threshold", 0.7).status == 0
    run = usvnet.open_run(tmp_path / "run")
    assert [run.settings[name] for name in ("threshold", "merge_gap_ms", "min_freq_hz")] == [0.7, 5, 17_000]
    assert len(run.bursts) == len(run.calls) == 16


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "magic"], "Choose from net, lmt"),
        (["--preset", "bat"], "Choose from mouse, pup, rat"),
        (["--threshold", "2"], "threshold is 2.0"),
        (["--merge-gap-ms", "nan"], "merge_gap_ms is nan"),
        (["--gain-db", "6"], "gain_db is not a setting of the net method"),
        (["--channel", "0"], "channel is 0"),
        (["--jobs", "0"], "jobs is 0"),
        (["--device", "cuda:99"], "no device"),
        (["--checkpoint", "missing.pt"], "no such checkpoint"),
        (["--config", "missing.yaml"], "cannot be read"),
        (["missing"], "missing"),
    ],
)
def test_a_wrong_call_exits_with_2_and_does_not_spoil_the_next(audio, tmp_path, flags, message):
    result = usvnet_command("detect", audio, "-o", tmp_path / "run", *flags)
    assert result.status == 2
    assert message in result.err
    assert usvnet_command("detect", audio, "-o", tmp_path / "run", "--method", "lmt").status == 0


def test_recordings_can_be_given_with_their_names(tmp_path):
    path = save(tmp_path / "x.wav", call_train(0.5)[0])
    assert list(usvnet.detect({"day 1/a.wav": path}, tmp_path / "run").files.file) == ["day 1/a.wav"]
    for names in ({"../a.wav": path}, {"/a.wav": path}, {"": path}, {}):
        with pytest.raises(usvnet.UsageError):
            usvnet.detect(names, tmp_path / "other")
