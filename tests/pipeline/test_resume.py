"""Resuming, and what kills, full disks, rivals and moves do to a run."""

import errno
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest

import usvnet
from usvnet.pipeline import update as batch
from usvnet.store import folder
from usvnet.store.identity import setting_differences

from commands import start_usvnet, table_bytes, usvnet_command
from signals import call_train, save


@pytest.fixture
def analysed(monkeypatch):
    """The names of the recordings analysed so far."""
    names, analyse = [], batch._analyse
    monkeypatch.setattr(
        batch, "_analyse", lambda jobs, *rest: names.extend(job.name for job in jobs) or analyse(jobs, *rest)
    )
    return names


def test_only_new_and_changed_files_are_analysed_again(audio, tmp_path, analysed):
    before = usvnet.detect(audio, tmp_path / "run").calls
    analysed.clear()
    save(audio / "0 new.wav", call_train(1, 7)[0])
    save(audio / "a.wav", call_train(1, 8)[0])
    os.utime(audio / "day 2" / "a.wav", (1, 1))
    after = usvnet.detect(audio, tmp_path / "run")
    assert analysed == ["0 new.wav", "a.wav"]
    assert set(before.call_id) & set(after.calls.call_id) == set(before.call_id[before.file != "a.wav"])
    assert table_bytes(after.path) == table_bytes(usvnet.detect(audio, tmp_path / "fresh").path)


def test_an_upgrade_that_changes_no_number_leaves_a_finished_run_as_it_is(audio, tmp_path, monkeypatch):
    manifest = usvnet.detect(audio, tmp_path / "run").path / folder.MANIFEST
    before = manifest.read_bytes()
    monkeypatch.setattr(batch, "__version__", "99.0")
    usvnet.detect(audio, tmp_path / "run")
    assert manifest.read_bytes() == before
    save(audio / "new.wav", call_train(1, 7)[0])
    assert folder.read_manifest(usvnet.detect(audio, tmp_path / "run").path)["usvnet_version"] == "99.0"


def test_a_run_from_before_the_screen_is_continued_without_it(audio, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("usvnet.store.identity.ANALYSIS_VERSION", 3)
        ids = set(usvnet.detect(audio, tmp_path / "run").calls.call_id)
    new = save(audio / "new.wav", call_train(2, 7, period_s=0.4)[0])
    run = usvnet.detect(audio, tmp_path / "run")
    exact, screened = (usvnet.detect(new, tmp_path / f"{way}", exact=way) for way in (True, False))
    assert ids < set(run.calls.call_id)
    assert list(run.calls.score[run.calls.file == "new.wav"]) == list(exact.calls.score) != list(screened.calls.score)
    assert setting_differences(*(folder.read_manifest(own.path) for own in (run, screened))) == []
    assert folder.read_manifest(run.path)["analysis_version"] == 3
    assert folder.read_manifest(usvnet.detect(audio, run.path, overwrite=True).path)["analysis_version"] == 4


def test_a_failed_file_is_tried_again(audio, tmp_path):
    (audio / "late.wav").touch()
    assert usvnet_command("detect", audio, "-o", tmp_path / "run").status == 1
    save(audio / "late.wav", call_train(1)[0])
    assert usvnet_command("detect", audio, "-o", tmp_path / "run").status == 0


def test_other_settings_are_refused_unless_told_to_overwrite(audio, tmp_path):
    run = usvnet.detect(audio, tmp_path / "run")
    ids, tables = set(run.calls.call_id), table_bytes(run.path)
    (run.path / "notes.txt").write_text("mine")
    refused = usvnet_command("detect", audio, "-o", run.path, "--merge-gap-ms", 20)
    assert (refused.status, "merge_gap_ms was 10.0, now 20.0" in refused.err) == (2, True)
    assert table_bytes(run.path) == tables
    assert usvnet_command("detect", audio, "-o", run.path, "--merge-gap-ms", 10).status == 0

    assert not ids & set(usvnet.detect(audio, run.path, merge_gap_ms=20, overwrite=True).calls.call_id)
    assert (run.path / "notes.txt").read_text() == "mine"
    with pytest.raises(usvnet.InputError, match="Open it again"):
        _ = run.contours


def test_the_mend_that_an_error_suggests_needs_no_overwrite(tmp_path):
    slowed = save(tmp_path / "a.wav", call_train(1)[0], 25_000)
    assert usvnet_command("detect", slowed, "-o", tmp_path / "run").status == 1
    assert usvnet_command("detect", slowed, "-o", tmp_path / "run", "--time-expansion", 10).status == 0


def test_changes_and_copies_are_announced_even_after_a_move(audio, tmp_path):
    usvnet.detect(audio, audio / "run")
    moved = audio.rename(tmp_path / "moved")
    shutil.copyfile(moved / "day 2" / "a.wav", moved / "a.wav")
    warnings = usvnet_command("detect", moved, "-o", moved / "run").err
    assert "changed and get new results, such as a.wav" in warnings
    assert "exact copies" in warnings


def test_clips_exported_into_the_run_are_not_new_recordings(audio):
    usvnet.detect(audio, audio / "run").export("clips", audio / "run" / "clips")
    assert len(usvnet.detect(audio, audio / "run").files) == 3


def test_a_failure_stays_on_record_while_its_file_exists(audio, tmp_path):
    (bad := tmp_path / "bad.wav").touch()
    usvnet.detect([bad, audio], tmp_path / "run")
    assert "error" in set(usvnet.detect(audio, tmp_path / "run").files.status)
    bad.unlink()
    assert "error" not in set(usvnet.detect(audio, tmp_path / "run").files.status)


def test_overwriting_with_nothing_but_failures_keeps_the_run(audio, tmp_path):
    tables = table_bytes(usvnet.detect(audio, tmp_path / "run").path)
    assert usvnet_command("detect", audio, "-o", tmp_path / "run", "--channel", 2, "--overwrite").status == 1
    assert table_bytes(tmp_path / "run") == tables


def test_edited_tables_give_a_warning_or_a_clear_error(audio, tmp_path):
    run = usvnet.detect(audio, tmp_path / "run").path
    (run / "calls.csv").write_bytes(b"".join((run / "calls.csv").read_bytes().splitlines(keepends=True)[:-5]))
    assert "has been edited" in usvnet_command("export", run, "--format", "excel", "-o", tmp_path / "a.xlsx").err
    (run / "files.csv").write_bytes((run / "files.csv").read_bytes().replace(b",", b";"))
    assert "saved by another program" in usvnet_command("detect", audio, "-o", run).err


def test_someone_elses_tables_are_not_replaced(audio, tmp_path):
    (tmp_path / "calls.csv").write_text("mine")
    assert usvnet_command("detect", audio, "-o", tmp_path).status == 2
    assert (tmp_path / "calls.csv").read_text() == "mine"


def test_an_edited_table_is_kept_aside(audio, tmp_path):
    calls = usvnet.detect(audio, tmp_path / "run").path / "calls.csv"
    calls.write_text("my corrections")
    with pytest.raises(usvnet.InputError, match="another program"):
        _ = usvnet.open_run(calls.parent).calls
    save(audio / "new.wav", call_train(1)[0])
    assert len(usvnet.detect(audio, calls.parent).calls) == 20
    assert calls.with_name("calls.edited-1.csv").read_text() == "my corrections"


def test_results_outlive_their_recording_but_a_renamed_one_counts_once(audio, tmp_path):
    usvnet.detect(audio, tmp_path / "run")
    (audio / "a.wav").rename(audio / "renamed.wav")
    (audio / "day 2" / "a.wav").unlink()
    result = usvnet_command("detect", audio, "-o", tmp_path / "run")
    assert "keeps 1 earlier recording(s)" in result.err
    assert list(usvnet.open_run(tmp_path / "run").files.file) == ["day 2/a.wav", "day 2/bébé.WAV", "renamed.wav"]
    assert len(usvnet.detect(audio, tmp_path / "run", overwrite=True).files) == 2


@pytest.mark.parametrize("archived", [False, True])
def test_another_recording_of_the_same_name_does_not_replace_results(audio, tmp_path, archived):
    usvnet.detect(audio / "a.wav", tmp_path / "run")
    if archived:
        (audio / "a.wav").unlink()
    with pytest.raises(usvnet.UsageError, match=r"different recording named a\.wav"):
        usvnet.detect(audio / "day 2", tmp_path / "run")


def test_damaged_or_lost_parts_are_redone(audio, tmp_path, analysed):
    run = usvnet.detect(audio, tmp_path / "run")
    tables, (torn, lost, _) = table_bytes(run.path), run.path.glob("resume/*/*.arrow")
    torn.write_bytes(torn.read_bytes()[:-30])
    lost.unlink()
    (run.path / "calls.csv").unlink()
    analysed.clear()
    assert table_bytes(usvnet.detect(audio, run.path).path) == tables
    assert len(analysed) == 2


def test_a_run_opens_and_resumes_after_moving(audio, tmp_path, analysed):
    usvnet.detect(audio, tmp_path / "run")
    analysed.clear()
    for name in ("run", "audio"):
        shutil.copytree(tmp_path / name, tmp_path / "moved" / name, copy_function=shutil.copyfile)
        shutil.rmtree(tmp_path / name)
    run = tmp_path / "moved" / "run"
    assert len(usvnet.open_run(run).export("clips", tmp_path / "clips")) == 16

    apart = (tmp_path / "moved" / "audio").rename(tmp_path / "apart")
    assert len(usvnet.open_run(run).calls) == 16
    with pytest.raises(usvnet.InputError, match="--audio"):
        usvnet.open_run(run).plot()
    assert usvnet.open_run(run, audio=apart).plot().axes
    assert usvnet.detect(apart, run).plot().axes
    assert analysed == []

    save(apart / "a.wav", call_train(1, 9)[0])
    with pytest.raises(usvnet.InputError, match="not the file that was analysed"):
        usvnet.open_run(run).plot("a.wav")


def test_a_second_writer_is_refused(audio, tmp_path):
    with folder.writing(tmp_path / "run"):
        rival = start_usvnet("detect", audio, "-o", tmp_path / "run")
        assert "another usvnet is writing" in rival.communicate()[1]
    assert rival.returncode == 2


@pytest.mark.parametrize("stop", [signal.SIGINT, getattr(signal, "SIGKILL", signal.SIGTERM)])
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_run_resumes_to_identical_tables(audio, tmp_path, analysed, stop):
    for seed in range(40):
        save(audio / f"more{seed}.wav", call_train(3, seed)[0])
    run = tmp_path / "run"
    process = start_usvnet("detect", audio, "-o", run, "--jobs", 1)
    while len(list(run.glob("resume/*/[!.]*.arrow"))) < 3 and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    with pytest.raises(usvnet.InputError, match="not finished"):
        usvnet.open_run(run)
    usvnet.detect(audio, run)
    assert 0 < len(analysed) <= 40
    assert table_bytes(run) == table_bytes(usvnet.detect(audio, tmp_path / "fresh").path)
    assert not list(run.rglob(".writing-*"))


def test_a_kill_at_any_rename_leaves_the_old_run(audio, tmp_path, monkeypatch):
    run = usvnet.detect(audio, tmp_path / "run", method="lmt").path
    save(audio / "new.wav", call_train(1)[0])
    snapshots, replace = [], Path.replace

    def replace_after_snapshot(source, target):
        snapshots.append(shutil.copytree(run, tmp_path / f"killed{len(snapshots)}"))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_after_snapshot)
        usvnet.detect(audio, run, method="lmt", jobs=1)
    counts = []
    for snapshot in snapshots:
        found = usvnet.open_run(snapshot)
        counts.append(len(found.calls))
        assert found.files.n_calls.sum() == found.bursts.n_calls.sum() == found.contours.call_id.nunique() == counts[-1]
        assert table_bytes(usvnet.detect(audio, snapshot, method="lmt").path) == table_bytes(run)
    assert len(counts) > 12
    assert set(counts) == {16}


def test_a_run_that_the_first_release_left_half_moved_opens_whole(audio, tmp_path):
    run = usvnet.detect(audio, tmp_path / "run", method="lmt").path
    save(audio / "new.wav", call_train(1)[0])
    newer = usvnet.detect(audio, tmp_path / "newer", method="lmt").path
    shutil.copytree(newer, run / ".publishing", ignore=shutil.ignore_patterns("resume", ".lock"))
    (run / ".publishing" / "calls.csv").replace(run / "calls.csv")
    assert usvnet.open_run(run).bursts.n_calls.sum() == len(usvnet.open_run(run).calls) == 20
    with folder.writing(run):
        assert table_bytes(run) == table_bytes(newer)
    assert not (run / ".publishing").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize("limit_bytes", [5000, 45_000], ids=["in a part", "in the tables"])
def test_a_write_that_fails_loses_nothing(audio, tmp_path, limit_bytes):
    import resource

    run = usvnet.detect(audio, tmp_path / "run", method="lmt").path
    tables = table_bytes(run)
    for seed in range(20):
        save(audio / f"more{seed}.wav", call_train(2, seed)[0])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limits[1]))
    try:
        with pytest.raises(usvnet.WriteError, match=os.strerror(errno.EFBIG)) as failure:
            usvnet.detect(audio, run, method="lmt")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ("resume" in str(failure.value)) == (limit_bytes == 5000)
    assert table_bytes(run) == tables
    assert len(usvnet.detect(audio, run, method="lmt").calls) == 16 + 20 * 8
