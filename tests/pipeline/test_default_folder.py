"""`usvnet detect` without -o, which is what `make run` does."""

import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from commands import table_bytes, usvnet_command
from signals import call_train, save


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


def record(path, level=1.0):
    return save(Path(path), call_train(1)[0] * level)


def detect(*arguments):
    """The folder that the closing advice names, and the recordings in it."""
    result = usvnet_command("detect", *arguments, "--method", "lmt")
    assert result.status == 0, result.err
    *command, folder = shlex.split(result.out.splitlines()[-1].partition(": ")[2])
    assert command == ["usvnet", "check"]
    return folder, pd.read_csv(Path(folder) / "files.csv").file.tolist()


def test_each_folder_gets_its_own_run_and_finds_it_again():
    for name in ("first/a", "wt/day 1/b", "ko/day 1/c"):
        record(f"{name}.wav")
    assert detect("first") == ("results", ["a.wav"])
    first = table_bytes(Path("results"))
    assert detect("wt/day 1") == ("results-day-1", ["b.wav"])
    assert detect("ko/day 1/") == ("results-day-1-2", ["c.wav"])
    assert detect(Path("first").absolute()) == ("results", ["a.wav"])
    assert table_bytes(Path("results")) == first
    shutil.rmtree("results")
    shutil.rmtree("results-day-1")
    record("ko/day 1/d.wav", 0.5)
    assert detect("wt/../ko/day 1") == ("results-day-1-2", ["c.wav", "d.wav"])


def test_an_interrupted_run_is_resumed_by_its_own_folder_only():
    record("one/a.wav")
    record("two/b.wav")
    detect("one")
    for path in Path("results").glob("*.*"):
        path.unlink()
    assert detect("two") == ("results-two", ["b.wav"])
    assert detect("one") == ("results", ["a.wav"])


@pytest.mark.parametrize("name", ["a.wav", "b.wav"])
def test_the_next_memory_card_at_the_same_place_is_another_folder(name):
    record("card/a.wav")
    detect("card")
    shutil.rmtree("card")
    record(f"card/{name}", 0.5)
    assert detect("card") == ("results-card", [name])


def test_a_part_of_a_folder_does_not_get_the_whole_folders_results():
    record("mice/a.wav")
    record("mice/b.wav", 0.5)
    detect("mice")
    assert detect("mice/a.wav") == ("results-a", ["a.wav"])


def test_a_run_that_moved_with_its_recordings_is_found(tmp_path, monkeypatch):
    record("mice/a.wav")
    detect("mice")
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "moved", copy_function=shutil.copyfile))
    assert detect("mice") == ("results", ["a.wav"])


def test_failures_stay_with_their_own_folder():
    Path("bad").mkdir()
    Path("bad/x.wav").touch()
    result = usvnet_command("detect", "bad", "--method", "lmt")
    assert (result.status, "usvnet serve" in result.out) == (1, False)
    record("good/a.wav")
    assert detect("good") == ("results-good", ["a.wav"])
    record("bad/x.wav")
    assert detect("bad") == ("results", ["x.wav"])


@pytest.mark.parametrize("name", ["results", "results/thesis.docx", "results/run.json"])
def test_the_users_own_results_are_left_alone(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("mine")
    record("mice/a.wav")
    assert detect("mice", "--overwrite") == ("results-mice", ["a.wav"])
    assert Path(name).read_text() == "mine" and not Path("results/calls.csv").exists()


def test_a_named_folder_still_gathers_recordings_and_says_so():
    record("one/a.wav")
    record("two/b.wav", 0.5)
    detect("one")
    result = usvnet_command("detect", "two", "-o", "results", "--method", "lmt")
    assert "the tables in results hold both sets" in result.err and len(result.out.splitlines()) == 1
    assert pd.read_csv("results/files.csv").file.tolist() == ["a.wav", "b.wav"]
