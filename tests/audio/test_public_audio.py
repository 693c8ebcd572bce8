"""What a script may know of recordings and settings before there is a run."""

import numpy as np
import pytest

import usvnet

from signals import hiss, save


def test_a_span_is_the_files_own_samples_on_the_true_time_axis(tmp_path):
    ramps = np.column_stack([np.arange(25_000), -np.arange(25_000)]).astype(np.int16)
    audio = usvnet.open_audio(save(tmp_path / "a.wav", ramps, 25_000), time_expansion=10)
    assert (audio.sample_rate_hz, audio.duration_s, audio.read(0, 0.01).shape) == (250_000, 0.1, (2, 2500))
    np.testing.assert_array_equal(audio.read(0.04, 0.05, channel=2) * 32768, -np.arange(10_000, 12_500))
    assert not audio.read(0.1, 0.2).any()
    for span, keywords in (
        ((0.2, 0.1), {}),
        ((0, np.inf), {}),
        ((0, 1), {"channel": 0}),
        ((0, 1), {"sample_rate_hz": 0}),
    ):
        with pytest.raises(usvnet.UsageError):
            audio.read(*span, **keywords)


def test_names_and_settings_are_those_that_a_run_then_has(tmp_path):
    for name in ("wt/a.wav", "ko/a.wav"):
        save(tmp_path / name, hiss(0.3))
    names = list(usvnet.list_recordings(tmp_path))
    run = usvnet.detect(tmp_path, tmp_path / "run", preset="rat")
    save(tmp_path / "run" / "clip.wav", hiss(0.1))
    assert names == list(run.files.file) == list(usvnet.list_recordings(tmp_path, out=run.path))
    assert run.settings == usvnet.presets()["rat"]
    (tmp_path / "ko/a.wav").unlink()
    assert {name: bool(path) for name, path in run.recording_paths.items()} == {"ko/a.wav": False, "wt/a.wav": True}
