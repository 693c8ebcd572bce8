"""The queue of commands. To be quick, most tests here run a stand-in for `usvnet` in the real child process."""

import time

import psutil
import pytest

from usvnet.errors import UsageError
from usvnet.web.projects import job as job_module
from usvnet.web.projects import jobs as jobs_module
from usvnet.web.projects.job import Progress
from usvnet.web.projects.jobs import Jobs

STAND_IN = """
import os, pathlib, runpy, sys, time
from usvnet._util.progress import progress_bar
from usvnet.web.projects import worker

def command(*_, **__):
    with open("ran", "a") as file:
        print(sys.argv[1], file=file)
    if sys.argv[1] == "wait":
        pathlib.Path("pid").write_text(str(os.getpid()))
        with progress_bar("waiting", 4) as advance:
            time.sleep(0.25)
            advance(1)
            while not os.path.exists("go"):
                time.sleep(0.01)
    if sys.argv[1] == "skip":
        print("Error: b.wav: the file is empty.", file=sys.stderr)
        sys.exit(1)

runpy.run_module = command
worker.main()
"""


@pytest.fixture
def project(workspace):
    return workspace.create("Pups")


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    (tmp_path / "stand_in.py").write_text(STAND_IN)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(jobs_module.worker, "__name__", "stand_in")


@pytest.fixture
def servers():
    queues = Jobs(), Jobs()
    yield queues
    for queue in queues:
        queue.close()


def until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def ran(project):
    return (project.folder / "ran").read_text().split()


def test_a_refused_command_fails_with_its_own_words_and_ends_the_job(servers, project):
    job = servers[0].start(project, "detect", "Finding calls", [["--version"], ["report", "<no run>"], ["--version"]])
    until(lambda: not job.is_under_way)
    assert (job.state, job.n_finished) == ("failed", 1)
    assert job.error.startswith("<no run>: not a usvnet run")
    assert job.describe()["commands"][1] == "usvnet report '<no run>'"


def test_a_command_that_gave_up_is_told_from_one_that_skipped_a_file(servers, project, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "run.json").write_text("{")
    job = servers[0].start(project, "report", "Report", [["report", tmp_path / "run"]])
    until(lambda: not job.is_under_way)
    assert job.state == "failed" and "damaged" in job.error


def test_skipped_files_are_named_and_the_job_goes_on(servers, project, stand_in):
    job = servers[0].start(project, "detect", "Finding calls", [["skip"], ["next"]])
    until(lambda: not job.is_under_way)
    assert (job.state, job.error, ran(project)) == ("done", "b.wav: the file is empty.", ["skip", "next"])


def test_cancelling_ends_the_process_and_is_not_taken_up_again(servers, project, stand_in):
    first, second = servers
    running = first.start(project, "a", "A", [["wait"], ["never"]])
    waiting = first.start(project, "b", "B", [["never"]])
    assert first.start(project, "a", "A", [["wait"], ["never"]]) is running
    until(lambda: running.progress.share == 0.25)
    for job in (waiting, running):
        first.cancel(project, job.id)
    until(lambda: not any(job.is_under_way for job in second.of(project)))
    assert not psutil.pid_exists(int((project.folder / "pid").read_text()))
    assert [job.state for job in second.of(project)] == ["cancelled", "cancelled"]
    first.close()
    assert ran(project) == ["wait"]


def test_the_next_server_takes_up_a_job_but_not_while_the_first_is_at_it(servers, project, stand_in):
    first, second = servers
    job = first.start(project, "a", "A", [["before"], ["wait"]])
    first.start(project, "b", "B", [["after"]])
    until(lambda: job.progress.share == 0.25)
    assert [(seen.is_under_way, seen.was_resumed) for seen in second.of(project)] == [(True, False)] * 2
    with pytest.raises(UsageError, match="Another usvnet"):
        second.cancel(project, job.id)
    first.close()
    (project.folder / "go").touch()
    until(lambda: [seen.state for seen in second.of(project)] == ["done", "done"])
    assert ran(project) == ["before", "wait", "wait", "after"]


def test_the_time_left_leaves_out_the_time_before_the_first_advance(monkeypatch):
    progress, now = Progress(), [0]
    monkeypatch.setattr(job_module.time, "monotonic", lambda: now[0])
    for now[0], share in ((0, 0), (30, 0.1), (40, 0.3)):
        progress.advance("detecting", share)
    # A fifth took 10 s, and seven tenths are left.
    assert progress.seconds_left == pytest.approx(35)
    progress.advance("checking", 0.5)
    assert progress.seconds_left is None
