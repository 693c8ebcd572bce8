"""The child process of a job. It runs one `usvnet` command as a terminal would, and reports its progress."""

import json
import os
import runpy
import sys
import threading
import time

from usvnet._util.progress import reporting_to
from usvnet.errors import UsvnetError

PROGRESS_MARK = "\x1fprogress "
# The command's own status is 1 both when it gave up and when it only skipped some inputs.
SOME_INPUTS_FAILED = 3
_SECONDS_BETWEEN_REPORTS = 0.2


def _end_with_the_server() -> None:
    """The server holds the other end of standard input, which closes however the server ends."""
    pipe = os.dup(sys.stdin.fileno())
    # On Windows, loading a library waits for any read of standard input itself.
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())

    def wait() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def main() -> None:
    last_report = 0.0

    def report(stage: str, share: float) -> None:
        nonlocal last_report
        if share in (0, 1) or time.monotonic() - last_report > _SECONDS_BETWEEN_REPORTS:
            last_report = time.monotonic()
            sys.stderr.write(f"{PROGRESS_MARK}{json.dumps([stage, share])}\n")

    _end_with_the_server()
    try:
        with reporting_to(report):
            runpy.run_module("usvnet", run_name="__main__")
    except SystemExit as ending:
        if ending.code == 1 and not isinstance(ending.__context__, UsvnetError):
            sys.exit(SOME_INPUTS_FAILED)
        raise


if __name__ == "__main__":
    main()
