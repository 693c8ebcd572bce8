import numpy as np
import pandas as pd
import pytest
from real_array import agreement, clips_with_noses, locate_clips, longest_calls, longest_sounds

import usvnet
from usvnet.api.run import store_of
from usvnet.store.run_store import RunStore
from usvnet.store.steps import why_outdated

from arrays import RING, array_file, heard, noise
from commands import usvnet_command
from reviews import new_review
from signals import save
from simulators.array_trials import jittered

NOSES = {"left": np.array([-0.15, 0.05, 0.03]), "=$right$": np.array([0.1, -0.12, 0.15])}
CALLS = {0.1: "left", 0.3: "=$right$", 0.5: "left"}
SOURCES_M = [NOSES[animal] for animal in CALLS.values()]
# The quickest method, since these tests are not about detection.
FAST = {"method": "usvseg", "progress": False, "jobs": 1}


def arena(microphones=RING):
    sounds = (heard(NOSES[animal], start_s, 1, microphones=microphones) for start_s, animal in CALLS.items())
    return noise(1, len(microphones)) + sum(sounds)


def save_channels(folder, name, samples):
    return [save(folder / f"ch{number}" / name, channel) for number, channel in enumerate(samples, 1)]


def noses_file(path, until_s=1, delay_s=0):
    rows = [(time_s - delay_s, name, *nose) for time_s in np.arange(0, until_s, 0.04) for name, nose in NOSES.items()]
    pd.DataFrame(rows, columns=["time_s", "animal", "x_m", "y_m", "z_m"]).to_csv(path, index=False)
    return path


@pytest.fixture
def array(tmp_path):
    return array_file(tmp_path / "array.yaml")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("usvnet.localisation.step.save_figure", lambda *_: None)


def test_the_command_on_a_multichannel_file(tmp_path, array):
    audio, noses = save(tmp_path / "a.wav", arena().T), noses_file(tmp_path / "noses.csv")
    result = usvnet_command("locate", audio, "--array", array, "--noses", noses, "-o", tmp_path / "run")
    assert (result.status, result.err) == (0, "")
    assert "3 call(s) located, 3 with a caller" in result.out
    run = usvnet.open_run(tmp_path / "run")
    assert list(run.locations.columns[:6]) == ["call_id", "x_m", "y_m", "z_m", "lci", "caller"]
    assert list(run.locations.call_id) == list(run.calls.call_id)
    assert list(run.locations.caller) == list(CALLS.values())
    np.testing.assert_allclose(run.locations[["x_m", "y_m", "z_m"]], SOURCES_M, atol=0.002)
    assert (run.locations.caller_probability > 0.95).all()
    assert run.locations.expected_error_m.between(0.001, 0.02).all()
    assert "call of =$right$" in (tmp_path / "run" / "locate" / "map.svg").read_text()
    assert (tmp_path / "run" / "locate" / "map.png").stat().st_size > 10_000


def test_mono_files_give_the_same_ordinary_run_which_can_move(tmp_path, array, no_figures):
    whole = usvnet.locate(save(tmp_path / "a.wav", arena().T), tmp_path / "whole", array=array, **FAST)
    save_channels(tmp_path / "lab" / "audio", "a.wav", arena())
    run = usvnet.locate(tmp_path / "lab" / "audio", tmp_path / "lab" / "run", array=array, **FAST)
    pd.testing.assert_frame_equal(run.locations.drop(columns="call_id"), whole.locations.drop(columns="call_id"))
    assert (list(run.files.file), list(run.files.channels)) == (["a.wav"], [4])
    assert set(run.locations.reason) == {"no noses given"}

    moved = (tmp_path / "lab").rename(tmp_path / "moved")
    assert len(usvnet.open_run(moved / "run").export("clips", tmp_path / "clips")) >= 3
    elsewhere = (moved / "audio").rename(tmp_path / "elsewhere")
    with pytest.raises(usvnet.InputError, match="Repeat `usvnet locate`"):
        usvnet.open_run(moved / "run").plot()
    again = usvnet.locate(sorted(elsewhere.iterdir()), moved / "run", array=array, **FAST)
    assert list(again.calls.call_id) == list(run.calls.call_id)
    assert len(list((moved / "run" / "channels").iterdir())) == 2


def test_a_changed_channel_is_analysed_again_but_another_recording_of_that_name_is_refused(tmp_path, array, no_figures):
    files = save_channels(tmp_path / "day1", "a.wav", arena())
    before = list(usvnet.locate(files, tmp_path / "run", array=array, **FAST).calls.call_id)
    save(files[2], arena()[2] / 2)
    assert not set(usvnet.locate(files, tmp_path / "run", array=array, **FAST).calls.call_id) & set(before)
    with pytest.raises(usvnet.UsageError, match="already holds a different recording"):
        usvnet.locate(save_channels(tmp_path / "day2", "a.wav", arena()), tmp_path / "run", array=array, **FAST)


def test_stale_noses_name_nobody_until_their_clock_is_set_right(tmp_path, array, no_figures, caplog):
    audio = save(tmp_path / "a.wav", arena().T)
    run = usvnet.locate(audio, tmp_path / "run", array=array, noses=noses_file(tmp_path / "a.csv", 0.05), **FAST)
    assert list(zip(run.locations.caller, run.locations.reason, strict=True))[1:] == [("", "no nose seen")] * 2
    assert "2 of 3 calls have no nose position" in caplog.text
    usvnet.locate(run, array=array, noses=noses_file(tmp_path / "b.csv", delay_s=3), nose_offset_s=3)
    assert list(run.locations.caller) == list(CALLS.values())


def test_corrected_calls_are_located(tmp_path, array, no_figures):
    files, noses = save_channels(tmp_path, "a.wav", arena()), noses_file(tmp_path / "noses.csv")
    run = usvnet.locate(files, tmp_path / "run", array=array, noses=noses, **FAST)
    first, second, _ = run.calls.call_id
    review = new_review(run)
    review.reject([first])
    review.split(second, 0.32)
    assert why_outdated(RunStore(run.path), "locate")
    run = usvnet.locate(files, tmp_path / "run", array=array, noses=noses, **FAST)
    assert list(run.locations.call_id) == list(run.calls.call_id)
    assert list(run.locations.caller) == ["=$right$", "=$right$", "left"]
    assert not why_outdated(store_of(run), "locate")


def test_each_faulty_recording_gets_its_cause_and_the_rest_finishes(tmp_path, array, no_figures):
    audio, samples = tmp_path / "audio", arena()
    faults = {"silent": np.zeros(250_000), "unplugged": noise(1)[2], "copy": samples[0], "short": samples[2, :-5]}
    for name, third in (faults | {"good": samples[2], "missing": samples[2]}).items():
        save_channels(audio, f"{name}.wav", [*samples[:2], third, samples[3]])
    (audio / "ch3" / "missing.wav").unlink()
    result = usvnet_command("locate", audio, "--array", array, "-o", tmp_path / "run", "--method", "usvseg")
    assert result.status == 1
    for message in (
        "silent.wav: channel 3 is dead (digital silence)",
        "unplugged.wav: channel 3 is dead (it holds noise",
        "copy.wav: channel 1 is a copy of channel 3",
        "short.wav: its channels differ in length",
        "missing.wav: channel 3 is missing",
    ):
        assert f"Error: {message}" in result.err
    run = usvnet.open_run(tmp_path / "run")
    both = run.calls.merge(run.locations)
    assert len(both) == 12
    assert set(both.file[both.x_m.notna()]) == {"good.wav"}
    assert set(both.reason[both.x_m.isna()]) == {"recording not usable"}


def test_a_spare_microphone_makes_up_for_a_dead_one(tmp_path, no_figures):
    microphones = np.vstack([[0.1, 0.1, 0.4], RING])
    samples, array = arena(microphones), array_file(tmp_path / "array.yaml", microphones_m=microphones.tolist())
    samples[1] = noise(1)[1]
    audio, noses = save(tmp_path / "a.wav", samples.T), noses_file(tmp_path / "noses.csv")
    result = usvnet_command("locate", audio, "--array", array, "--noses", noses, "-o", tmp_path / "run")
    assert (result.status, "located with the other 4 microphones" in result.err) == (0, True)
    np.testing.assert_allclose(
        usvnet.open_run(tmp_path / "run").locations[["x_m", "y_m", "z_m"]], SOURCES_M, atol=0.003
    )


def test_the_wrong_number_of_channels_is_refused_before_any_work(tmp_path, array):
    result = usvnet_command(
        "locate", save(tmp_path / "a.wav", noise(0.1, 3).T), "--array", array, "-o", tmp_path / "run"
    )
    assert result.status == 1
    assert "a.wav: has 3 channel(s), but the array file lists 4 microphones" in result.err
    assert not (tmp_path / "run").exists()


def test_the_wrong_array_file_leaves_earlier_locations_alone(tmp_path, array, no_figures):
    run = usvnet.locate(save(tmp_path / "a.wav", arena().T), tmp_path / "run", array=array, **FAST)
    with pytest.raises(usvnet.InputError, match=r"left as it was. a.wav: has 4 channel"):
        usvnet.locate(run, array=array_file(array, microphones_m=[*RING.tolist(), [0, 0, 1]]))
    assert run.locations.x_m.notna().sum() == 3


def test_channels_that_were_detected_one_by_one_do_not_count_again(tmp_path, array, no_figures):
    save_channels(tmp_path / "audio", "a.wav", arena())
    assert len(usvnet.detect(tmp_path / "audio", tmp_path / "run", **FAST).calls) == 12
    with pytest.raises(usvnet.UsageError, match="as a recording of its own"):
        usvnet.locate(tmp_path / "audio", tmp_path / "run", array=array, **FAST)
    assert len(usvnet.locate(tmp_path / "audio", tmp_path / "run", array=array, overwrite=True, **FAST).calls) == 3


def test_no_calls_gives_an_empty_table_and_a_map(tmp_path, array):
    run = usvnet.locate(save(tmp_path / "a.wav", noise(1).T), tmp_path / "run", array=array, **FAST)
    assert run.locations.empty
    assert "caller" in run.locations
    assert (tmp_path / "run" / "locate" / "map.png").exists()


def test_real_clips_mostly_get_the_caller_that_arbur_names(data, tmp_path, no_figures):
    """ARBUR's labels are that program's output, not the truth."""
    folder = data / "rat-array"
    run = locate_clips(folder, tmp_path)
    callers = longest_calls(run).caller
    assert sum(callers[file] == caller for file, (caller, _) in clips_with_noses(folder).items()) >= 10

    sounds, rng = longest_sounds(folder, run), np.random.default_rng(0)
    for marked in (sounds, *({file: jittered(rng, sound) for file, sound in sounds.items()} for _ in range(3))):
        n_same, median_m = agreement(folder, marked)
        assert n_same >= 10
        assert median_m <= 0.09
