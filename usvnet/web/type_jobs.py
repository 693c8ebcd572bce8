"""The ways in which the app predicts types, and a process that does so for a large run.

In a thread of the server, that would keep the pages waiting for Python's lock.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import usvnet
from usvnet._util.progress import ProgressCallback, reporting_to
from usvnet.errors import UsvnetError

# The model that the app learned last, in the run's folder.
APP_MODEL = "app-types.pt"
PREPARE, LEARN, UPDATE, SCHEME = "prepare", "learn", "update", "scheme"
_NICENESS = 10


def do_type_job(run: usvnet.Run, review: usvnet.Review, job: str, scheme: str | None) -> None:
    if job == SCHEME:
        now = run.reopened()
        ignores = bool((step := now.step("classify")) and step.settings.get("ignore_imported_labels"))
        usvnet.classify(now, scheme=scheme, ignore_imported_labels=ignores, gallery=False, progress=False)
    elif job == UPDATE:
        review.update_types()
    else:
        review.learn_types(run.path / APP_MODEL if job == LEARN else None)


class TypeProcess:
    """It stays for further jobs, since it remembers the calls that it has measured. It ends with the server."""

    def __init__(self, path: Path, audio: Path | None) -> None:
        folders = [str(folder.absolute()) for folder in (path, audio) if folder]
        self._command = [sys.executable, "-P", "-m", __name__, *folders]
        self._process: subprocess.Popen[str] | None = None

    def do(self, job: str, scheme: str | None, report: ProgressCallback) -> None:
        if (process := self._process) is None or process.poll() is not None:
            self.stop()
            process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            self._process = process
        assert process.stdin and process.stdout
        try:
            print(json.dumps([job, scheme]), file=process.stdin, flush=True)
            for line in process.stdout:
                match json.loads(line):
                    case {"problem": ""}:
                        return
                    case {"problem": problem}:
                        raise UsvnetError(problem)
                    case progress:
                        report(*progress)
        except (OSError, ValueError):
            pass
        self.stop()
        raise UsvnetError("It was stopped, perhaps for lack of memory. The terminal may say more.")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.terminate()
            # Leaving the block closes the pipes, and waits.
            with suppress(OSError), process:
                pass


def _serve_jobs(path: str, audio: str | None = None) -> None:
    answers, sys.stdout = sys.stdout, sys.stderr

    def answer(content: object) -> None:
        print(json.dumps(content), file=answers, flush=True)

    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    opened = cache(lambda: (run := usvnet.open_run(path, audio=audio), run.review()))
    for line in sys.stdin:
        try:
            with reporting_to(lambda *progress: answer(progress)):
                do_type_job(*opened(), *json.loads(line))
            answer({"problem": ""})
        except UsvnetError as error:
            answer({"problem": str(error)})


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        _serve_jobs(*sys.argv[1:])
