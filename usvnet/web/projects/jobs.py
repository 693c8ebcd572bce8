"""The queue of jobs. Each is on the disk before it starts, so the next server takes up what this one leaves."""

import json
import logging
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from usvnet.errors import UsageError, UsvnetError
from usvnet.web.projects import worker
from usvnet.web.projects.job import Job, Progress, State, read_job
from usvnet.web.projects.project import JOBS, Project

log = logging.getLogger("usvnet")

_MOST_SHOWN = 40
_ERROR = "Error: "


@dataclass
class _Claim:
    """A job of this server's. Its lock tells another server that the job is not abandoned."""

    job: Job
    project: Project
    lock: BaseFileLock
    process: subprocess.Popen[str] | None = None
    is_cancelled: bool = False


def _record(project: Project, job_id: str) -> Path:
    return project.folder / JOBS / f"{job_id}.json"


def _locked(project: Project, job_id: str) -> BaseFileLock:
    lock = FileLock(_record(project, job_id).with_suffix(".lock"), thread_local=False)
    (project.folder / JOBS).mkdir(exist_ok=True)
    lock.acquire(timeout=0)
    return lock


def _kill(process: subprocess.Popen[str] | None) -> None:
    # No command needs a gentler end: each replaces its results in one step, and detection resumes.
    if process and process.poll() is None:
        with suppress(OSError):
            process.kill() if sys.platform == "win32" else os.killpg(process.pid, signal.SIGKILL)


def _explained(lines: Sequence[str], status: int) -> str:
    first = next((index for index, line in enumerate(lines) if line.startswith(_ERROR)), None)
    if first is None:
        cause = lines[-1] if lines and status > 0 else "it was stopped from outside, perhaps for lack of memory"
        return f"The command ended with status {status}: {cause}"
    return "\n".join(line.removeprefix(_ERROR) for line in lines[first:])


class Jobs:
    """Runs one job at a time, as one already fills the cores."""

    def __init__(self) -> None:
        self._claims: dict[Path, _Claim] = {}
        self._lock = threading.RLock()
        self._runner = ThreadPoolExecutor(1)
        self._is_closed = False

    def start(self, project: Project, kind: str, title: str, commands: Sequence[Sequence[str]]) -> Job:
        """`commands` lack the word `usvnet`. Asking twice for the same work, as by a double click, starts it once."""
        argvs = [[str(part) for part in argv] for argv in commands]
        if any("\0" in part for argv in argvs for part in argv):
            raise UsageError("A name holds a character that no command can take.")
        with self._lock:
            if same := [job for job in self.under_way(project) if job.commands == argvs]:
                return same[0]
            job = Job(f"{time.time_ns():020}-{secrets.token_hex(2)}", kind, title, argvs)
            self._claim(project, job, _locked(project, job.id))
            return job

    def of(self, project: Project) -> list[Job]:
        """The latest jobs, newest last. Any that a stopped server left unfinished is taken up again."""
        jobs = []
        with self._lock:
            for path in sorted((project.folder / JOBS).glob("[0-9]*.json"))[-_MOST_SHOWN:]:
                if claim := self._claims.get(path):
                    jobs.append(claim.job)
                elif job := read_job(path):
                    jobs.append(self._take_up(project, job) if job.is_under_way and not self._is_closed else job)
        return jobs

    def under_way(self, project: Project) -> list[Job]:
        return [job for job in self.of(project) if job.is_under_way]

    def cancel(self, project: Project, job_id: str) -> None:
        with self._lock:
            job = next((job for job in self.under_way(project) if job.id == job_id), None)
            if job is None:
                return
            claim = self._claims.get(_record(project, job.id))
            if claim is None:
                raise UsageError("Another usvnet on this computer is doing this work. Cancel it there.")
            claim.is_cancelled = True
            _kill(claim.process)
            if job.state == "waiting":
                self._end(claim, "cancelled")

    def close(self) -> None:
        """Stop the work, and leave it on record as unfinished."""
        with self._lock:
            self._is_closed = True
            for claim in self._claims.values():
                _kill(claim.process)
        self._runner.shutdown(cancel_futures=True)
        for claim in self._claims.values():
            claim.lock.release()

    def _take_up(self, project: Project, job: Job) -> Job:
        try:
            lock = _locked(project, job.id)
        except Timeout:  # Another server is at it.
            return job
        # That server may have ended it since it was read.
        job = read_job(_record(project, job.id)) or job
        if job.is_under_way:
            job.state, job.was_resumed = "waiting", True
            self._claim(project, job, lock)
        else:
            lock.release()
        return job

    def _claim(self, project: Project, job: Job, lock: BaseFileLock) -> None:
        path = _record(project, job.id)
        job.save(path)
        self._claims[path] = claim = _Claim(job, project, lock)
        self._runner.submit(self._run, claim)

    def _end(self, claim: _Claim, state: State) -> None:
        job, path = claim.job, _record(claim.project, claim.job.id)
        job.state, job.ended_at, job.progress = state, time.time(), Progress()
        job.save(path)
        del self._claims[path]
        claim.lock.release()
        with suppress(OSError):
            path.with_suffix(".lock").unlink()

    def _run(self, claim: _Claim) -> None:
        job = claim.job
        with self._lock:
            if not job.is_under_way:
                return
            job.state = "running"
        try:
            while job.n_finished < len(job.commands) and self._run_next_command(claim):
                job.n_finished += 1
                job.save(_record(claim.project, job.id))
        except (OSError, UsvnetError) as error:
            job.error = str(error)
        with self._lock:
            state: State = "done" if job.n_finished == len(job.commands) else "failed"
            try:
                if state == "done" or claim.is_cancelled or not self._is_closed:
                    self._end(claim, "cancelled" if claim.is_cancelled and state != "done" else state)
            except UsvnetError as error:
                log.warning(str(error))

    def _run_next_command(self, claim: _Claim) -> bool:
        """Whether the command wrote its results."""
        job = claim.job
        with self._lock:
            if claim.is_cancelled or self._is_closed:
                return False
            job.progress = Progress()
            claim.process = process = subprocess.Popen(
                # -P, or a folder named like a module could be imported in its place.
                [sys.executable, "-P", "-u", "-m", worker.__name__, *job.commands[job.n_finished]],
                cwd=claim.project.folder,
                env=os.environ | {"PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                start_new_session=True,
            )
        said = []
        with process:
            for line in process.stdout or ():
                text, _, report = line.rstrip("\n").partition(worker.PROGRESS_MARK)
                if report:
                    with suppress(ValueError):
                        job.progress.advance(*json.loads(report))
                if text or not report:
                    job.add_line(text)
                    said.append(text)
            # Leaving the block closes its standard input, which would end it early.
            status = process.wait()
        if claim.is_cancelled or self._is_closed:
            return status == 0
        if status == worker.SOME_INPUTS_FAILED:
            skipped = [line.removeprefix(_ERROR) for line in said if line.startswith(_ERROR)]
            job.error = "\n".join(filter(None, [job.error, *(skipped or ["Some inputs failed."])]))
        elif status:
            job.error = _explained(said, status)
        return status in (0, worker.SOME_INPUTS_FAILED)
