"""Corrections through crashes, other processes, and changes to the run."""

import shutil
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import usvnet

from commands import usvnet_command
from reviews import new_review, store_now
from signals import call_train, save

STORED = Path(__file__).parents[1] / "stored"
GAP = {"measure": {"burst_gap_ms": 300}}
# With a small cache, SQLite writes into the file before the end of the transaction.
DIE_MID_WRITE = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute("PRAGMA cache_size = 1")
database.execute("BEGIN IMMEDIATE")
database.execute("INSERT INTO entries (made_at, content) VALUES ('', ?)", ["torn" * 100_000])
os._exit(1)
"""
# Each line that it prints is an action that has been acknowledged.
LABEL_FOR_EVER = """
import itertools, sys, usvnet
review = usvnet.open_run(sys.argv[1]).review()
for number in itertools.count(1):
    review.relabel(review.select(), f"n{number}")
    print(number, flush=True)
"""
READ_ALL = """
import sys, usvnet
run = usvnet.open_run(sys.argv[1])
print(len(run.calls), run.contours.call_id.nunique(), run.bursts.n_calls.sum(), "torch" in sys.modules)
"""


def test_a_crash_mid_write_loses_nothing_earlier(lab, review, ids):
    review.reject(ids[:1])
    subprocess.run([sys.executable, "-c", DIE_MID_WRITE, lab / "run" / "corrections.sqlite"], check=False)
    assert b"torntorn" in (lab / "run" / "corrections.sqlite").read_bytes()
    assert list(store_now(review).calls.call_id) == ids[1:]
    review.reject(ids[1:2])
    assert list(review.calls().call_id) == ids[2:]


def test_a_kill_loses_no_acknowledged_action_and_leaves_none_half_done(lab):
    command = [sys.executable, "-P", "-c", LABEL_FOR_EVER, lab / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as labeller:
        lines = [labeller.stdout.readline() for _ in range(5)]
        time.sleep(0.02)
        labeller.kill()
        last = int([*lines, *labeller.stdout][-1])
    assert set(usvnet.open_run(lab / "run").calls.label) in ({f"n{last}"}, {f"n{last + 1}"})


def test_writers_side_by_side_lose_nothing(review, ids):
    reviews = [review, review, new_review(store_now(review))]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda index: reviews[index % 3].relabel([ids[index]], f"n{index}"), range(12)))
    assert all(list(view.calls().label) == [f"n{index}" for index in range(12)] for view in reviews)


def test_a_moved_run_opens_corrected_without_audio_or_torch(lab, review, ids, tmp_path):
    review.split(ids[0], 0.12)
    moved = (lab / "run").rename(tmp_path / "moved")
    shutil.rmtree(lab)
    output = subprocess.run([sys.executable, "-P", "-c", READ_ALL, moved], capture_output=True, text=True, check=True)
    assert output.stdout.split() == ["13", "13", "13", "False"]
    review = new_review(moved)
    with pytest.raises(usvnet.InputError, match="--audio"):
        review.move(ids[1], 0.35, 0.38)
    assert review.reject([ids[1]]).call_ids == [ids[1]]


def test_a_resumed_run_keeps_its_corrections_and_an_open_review_follows(lab, review, ids):
    review.reject(ids[:2])
    revision = review.revision
    save(lab / "audio" / "0 new.wav", call_train(1)[0])
    assert list(usvnet.detect(lab / "audio", lab / "run", **GAP).files.n_calls[:3]) == [4, 4, 6]
    assert len(review.calls()) == 14
    assert review.revision > revision
    assert review.set_aside is None


def test_a_changed_recording_sets_aside_only_its_own_corrections(lab, review, ids, caplog):
    review.reject([ids[6]])
    review.reject([ids[0]])
    review.add("a.wav", 0.2, 0.22)
    save(lab / "audio" / "a.wav", call_train(1.5, seed=5)[0])
    assert list(usvnet.detect(lab / "audio", lab / "run", **GAP).files.n_calls[:2]) == [6, 5]
    assert "2 call(s) in 1 recording(s) are set aside: a.wav has changed" in caplog.text
    assert review.undo().file == "b.wav"
    assert not review.can_undo


def test_other_settings_set_corrections_aside_until_the_old_ones_return(lab, review, ids):
    review.reject(ids[:3])
    result = usvnet_command("detect", lab / "audio", "-o", lab / "run", "--overwrite")
    assert "12 call(s)" in result.out
    assert "set aside" in result.err and "burst_gap_ms was 300.0, now 750.0" in result.err
    assert list(usvnet.detect(lab / "audio", lab / "run", overwrite=True, **GAP).calls.call_id) == ids[3:]


def test_an_id_that_names_another_call_is_not_corrected(lab, review, ids):
    review.reject([ids[0]])
    table = lab / "run" / "calls.csv"
    table.write_text(table.read_text().replace(ids[0], "@").replace(ids[1], ids[0]).replace("@", ids[1]))
    again = new_review(store_now(review))
    assert len(again.calls()) == 12
    assert "no longer holds the calls of a.wav" in again.set_aside


def test_unreadable_corrections_are_an_error_and_stay_untouched(lab, review, ids, caplog):
    review.reject([ids[0]])
    path = lab / "run" / "corrections.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(usvnet.InputError, match="newer usvnet"):
        review.accept(ids)
    for content in (path.read_bytes()[:200], b""):
        path.write_bytes(content)
        result = usvnet_command("export", lab / "run", "--format", "csv", "-o", lab / "out")
        assert (result.status, "corrections cannot be read" in result.err) == (1, True)
        assert path.read_bytes() == content
    path.unlink()
    assert len(store_now(review).calls) == 12
    assert "corrections.sqlite is gone" in caplog.text


def test_corrections_of_format_1_open(tmp_path):
    # In run-1, the first call was set to flat and the second split at 0.37 s. A rejection was undone.
    shutil.copytree(STORED / "run-1", tmp_path, dirs_exist_ok=True)
    shutil.copyfile(STORED / "corrections-1.sqlite", tmp_path / "corrections.sqlite")
    run = usvnet.open_run(tmp_path)
    assert list(run.calls["shape"]) == ["flat", "upward", "upward"]
    assert run.calls.end_s[1] == run.calls.start_s[2] == 0.37
    assert set(run.contours.call_id) == set(run.masks.call_id) == set(run.calls.call_id)
    assert list(run.bursts.n_calls) == [3]
    assert new_review(run).redo().description.startswith("Redone: Rejected")
