"""Every writer of results, with each of its file operations failing in turn."""

import builtins
import errno
import io
import os
import shutil
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import usvnet
from usvnet.behaviour import outputs as behaviour
from usvnet.noise_filter import workflow as sorting
from usvnet.store import steps
from usvnet.store.replacing import current_file, replacing, restore
from usvnet.store.run_store import RunStore
from usvnet.studies.compare import step as comparison

from signals import call_train, save


@contextmanager
def before_each_change(root, check):
    """Call `check` with the paths of each operation that changes something under `root`."""

    def checked(operation, n_paths):
        def run(*arguments, **options):
            paths = [Path(path) for path in arguments[:n_paths] if isinstance(path, str | os.PathLike)]
            mode = options.get("mode", arguments[1] if arguments[1:] else "r") if operation is real_open else "w"
            is_ours = not n_paths or options.get("dir_fd") or any(path.is_relative_to(root) for path in paths)
            if is_ours and set(mode) & set("wax+") and not (operation is real_mkdir and paths[0].exists()):
                check(paths)
            return operation(*arguments, **options)

        return run

    real_open, real_mkdir = io.open, os.mkdir
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", checked(lambda descriptor: None, 0))
        for name, n_paths in {"replace": 2, "rename": 2, "unlink": 1, "mkdir": 1, "rmdir": 1}.items():
            patch.setattr(os, name, checked(getattr(os, name), n_paths))
        for module in (io, builtins):
            patch.setattr(module, "open", checked(real_open, 1))
        yield


def visible(root):
    """What a user sees of the results: each file's content, and None for each folder."""
    names = (path.relative_to(root) for path in root.rglob("*"))
    return {
        name: (root / name).read_bytes() if (root / name).is_file() else None
        for name in names
        if not any(part.startswith(".") or part == "resume" for part in name.parts)
    }


def write_files(folder, version):
    """One file is in both versions, and each has one of its own."""
    for name in ("both.csv", f"only-{version}.csv"):
        (folder / name).write_text(f"{name}, {'version ' * version}")


def write_step(root, version):
    runs = [RunStore(root / name) for name in "ab"]
    tables = [{steps.CLUSTERS: pd.DataFrame({"cluster": [version]})}] * 2
    with steps.writing_steps(runs, "cluster", tables, {"version": version}) as folders:
        for folder in folders:
            write_files(folder, version)


def write_comparison(root, version):
    comparison.check_folder(root / "a" / "study", overwrite=False)
    with comparison.writing_results(root / "a" / "study", {"version": version}) as folder:
        write_files(folder, version)


def write_behaviour(root, version):
    labelling = behaviour.Labelling(pd.DataFrame({"event": [version]}), [], (0, 1), {})
    behaviour.check_replaceable(root / "a" / "video", {}, overwrite=False)
    with behaviour.staging(root / "a" / "video") as folder:
        (folder / f"contacts-{version}").mkdir()
        write_files(folder, version)
        write_files(folder / f"contacts-{version}", version)
        behaviour.write_results(folder, labelling, {"inputs": {}})


def write_run(root, version):
    paths = [root.parent / "0.wav", root.parent / "1.wav"][:version]
    usvnet.detect(paths, root / "a", method="lmt", jobs=1, progress=False)
    if version == 1:
        (root / "a" / "calls.csv").write_text("edited by the user")


def write_export(root, version):
    usvnet.open_run(root / "ab"[version - 1]).export("csv", root / "a" / "tables", overwrite=True)


def write_sorted(root, version):
    sorting._write_table(pd.DataFrame({"label": [version]}), root / "a" / "sorted.csv")


WRITERS = [write_run, write_step, write_comparison, write_behaviour, write_export, write_sorted]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replacing")
    for seed, name in enumerate("ab"):
        recording = save(folder / f"{seed}.wav", call_train(0.5, seed)[0])
        usvnet.detect(recording, folder / "results" / name, method="lmt", progress=False)
    return folder


@pytest.fixture(params=WRITERS)
def case(request, runs, monkeypatch):
    """A folder, what replaces its result, its content before and after, and what resets it."""
    monkeypatch.setattr(behaviour, "ethogram", lambda *_: None)
    monkeypatch.setattr(behaviour, "save_figure", lambda *_: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    root, earlier = runs / "work", runs / "earlier"

    def copy(source, target):
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source, target)

    copy(runs / "results", root)
    request.param(root, 1)
    copy(root, earlier)
    request.param(root, 2)
    assert visible(root) != visible(earlier)
    return root, lambda: request.param(root, 2), visible(earlier), visible(root), lambda: copy(earlier, root)


def attempts(case, fails):
    """For each operation in turn, whether the write succeeded when `fails(operations since that one)` said."""
    root, write, _, _, reset = case
    for first in count():
        reset()
        numbers = count(-first)

        def check(_paths, numbers=numbers):
            if error := fails(next(numbers)):
                raise error

        is_written = False
        with suppress(usvnet.WriteError, KeyboardInterrupt), before_each_change(root, check):
            write()
            is_written = True
        if next(numbers) <= 0:
            assert first > 10
            return
        yield is_written


def test_one_failed_operation_leaves_the_earlier_result_in_place(case):
    root, _, before, after, _ = case
    for is_written in attempts(case, lambda since: since == 0 and OSError(errno.ENOSPC, "")):
        assert visible(root) == (after if is_written else before)
        assert is_written or not list(root.rglob(".replacing-*"))


def test_after_a_kill_or_a_lost_drive_the_earlier_result_is_read_and_put_back(case):
    root, write, before, after, _ = case
    files_before = {name: content for name, content in before.items() if content is not None}
    for is_written in attempts(case, lambda since: since >= 0 and OSError(errno.EIO, "")):
        folders = {work.parent for work in root.rglob(".replacing-*")}
        for folder in folders:
            own = {name: content for name, content in visible(root).items() if (root / name).is_relative_to(folder)}
            assert own.items() <= before.items() | after.items()
            changed = {name: content for name, content in own.items() if content and before.get(name) != content}
            replaced = {name for name in files_before.keys() & own.keys() if after.get(name) != before[name]}
            assert not changed or replaced <= changed.keys(), "old and new files lie side by side"
        # Two runs cannot be changed in one instant, so the first may have its new result.
        if not is_written and not list(root.glob("a/.replacing-*/closed.json")):
            for folder in folders:
                for name, content in files_before.items():
                    if (root / name).is_relative_to(folder):
                        assert (
                            current_file(folder, (root / name).relative_to(folder).as_posix()).read_bytes() == content
                        )
                restore(folder)
            assert visible(root) == before
            write()
        assert not is_written or visible(root) == after


def test_a_file_that_is_open_in_excel_is_named_and_nothing_changes(case):
    root, write, before, after, reset = case
    for name in [name for name, content in before.items() if content and after.get(name) != content]:
        reset()

        def refuse(paths, held=root / name):
            if held in paths:
                raise PermissionError(errno.EACCES, "")

        with before_each_change(root, refuse), pytest.raises(usvnet.WriteError) as failure:
            write()
        assert str(failure.value).startswith(f"{root / name}: cannot be written")
        assert visible(root) == before
        write()
        assert visible(root) == after


@pytest.mark.parametrize("case", [write_step], indirect=True)
def test_ctrl_c_leaves_one_result_in_all_runs(case):
    root, _, before, after, _ = case
    for _ in attempts(case, lambda since: since == 0 and KeyboardInterrupt()):
        assert visible(root) in (before, after)


def kill_before_closing(folder, write):
    is_dead = False

    def check(paths):
        nonlocal is_dead
        if is_dead := is_dead or any(path.name == "closed.json" for path in paths):
            raise OSError(errno.EIO, "")

    with before_each_change(folder, check), pytest.raises(usvnet.WriteError):
        write()


def test_opening_a_run_puts_its_files_back_and_keeps_what_was_edited_since(runs, tmp_path):
    root = shutil.copytree(runs / "results", tmp_path / "results")
    write_step(root, 1)
    before = visible(root)
    kill_before_closing(root, lambda: write_step(root, 2))
    (root / "a/cluster/both.csv").write_text("my notes")
    assert [usvnet.open_run(root / name).clusters.cluster[0] for name in "ab"] == [1, 1]
    (notes,) = root.glob("a/cluster/both.edited-*.csv")
    assert visible(root) == before | {notes.relative_to(root): b"my notes"}


def test_only_the_results_own_files_go(tmp_path):
    (tmp_path / "out" / "table.csv").mkdir(parents=True)
    for name in ("outside.txt", "out/mine.txt", "out/old.csv", "out/table.csv/mine.txt"):
        (tmp_path / name).write_text(name)
    before = visible(tmp_path)
    with pytest.raises(usvnet.WriteError, match=r"table\.csv"), replacing(tmp_path / "out", ["old.csv"]) as new:
        (new / "table.csv").touch()
    assert visible(tmp_path) == before
    with replacing(tmp_path / "out", ["old.csv", "../outside.txt", str(tmp_path / "outside.txt"), "table.csv", ""]):
        pass
    assert before.keys() - visible(tmp_path).keys() == {Path("out/old.csv")}


def test_two_writers_share_a_folder(tmp_path):
    with replacing(tmp_path) as first:
        (first / "a.txt").touch()
        with replacing(tmp_path) as second:
            (second / "b.txt").touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.txt", "b.txt"]
