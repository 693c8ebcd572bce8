"""Analysing recordings on the workers of a Dask scheduler, one recording to a task."""

import logging
import platform
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from usvnet._util.files import atomic
from usvnet._util.terminal import install_text
from usvnet.detectors.devices import device_and_notice, is_surely_cpu
from usvnet.errors import InputError, UsageError
from usvnet.pipeline.jobs import DetectorSource, Job, detector_test, detectors_for
from usvnet.pipeline.threads import Advance, analyse
from usvnet.settings import Settings
from usvnet.store.identity import analysis_identity
from usvnet.store.recording_results import RecordingSummary, result_path

log = logging.getLogger("usvnet")

_CONNECT_TIMEOUT_S = 15
_WORKER_CHECK_S = 3
# Enough to keep thousands of workers busy, without a queue that grows with the experiment.
_TASKS_AHEAD = 2000


@lru_cache(maxsize=1)
def _worker_detectors(settings: Settings, device: str, identity: str) -> tuple[DetectorSource, str]:
    """With a line for the user, who does not see the worker's log, if its GPU is passed over."""
    if analysis_identity(settings).digest != identity:
        raise UsageError("A worker has another usvnet version or checkpoint. Install the same one on every machine.")
    try:
        notice = "" if is_surely_cpu(device) else device_and_notice(device, detector_test(settings))[1]
    except UsageError as error:
        raise UsageError(f"Worker on {platform.node()}: {error}") from None
    return detectors_for(settings, device), notice and f"Worker on {platform.node()}: {notice}"


def _analyse_remotely(
    job: Job, settings: Settings, device: str, identity: str, threads: int
) -> tuple[RecordingSummary, bytes, str]:
    """The results come back as bytes, so that only the client writes to the run and a dying worker cannot harm it."""
    with TemporaryDirectory() as scratch:
        detectors, notice = _worker_detectors(settings, device, identity)
        (summary,) = analyse([job], detectors, settings, Path(scratch), threads, lambda _name, _share: None)
        return summary, b"" if summary.error else result_path(Path(scratch), job.name).read_bytes(), notice


@contextmanager
def _warning_while_no_workers(client: Any, address: str) -> Iterator[None]:
    """No error, as a cluster's queue can take hours to start them."""
    is_over = threading.Event()

    def watch() -> None:
        had_workers = True
        # The loop over the tasks reports a lost scheduler.
        with suppress(Exception):
            while not is_over.is_set():
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    log.warning(
                        f"The Dask scheduler at {address} has no worker, so nothing is being analysed. Waiting for "
                        f"one. Start it with: dask worker {address} --nthreads 1"
                    )
                elif has_workers and not had_workers:
                    log.info("A worker has joined.")
                had_workers = has_workers
                is_over.wait(_WORKER_CHECK_S)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def analyse_on_cluster(
    jobs: Sequence[Job], settings: Settings, folder: Path, address: str, device: str, threads: int, advance: Advance
) -> list[RecordingSummary]:
    """Like `threads.analyse`. Workers must see the recordings under the same absolute paths."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise UsageError(
            f"--scheduler needs Dask. Install it with: {install_text(['distributed', 'dask-jobqueue'])}"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"No Dask scheduler answers at {address}. Start one, or check the address.") from error

    identity, run_key = analysis_identity(settings).digest, uuid4().hex
    waiting = enumerate(replace(job, path=job.path.absolute()) for job in jobs)
    summaries, job_of, notices = [], {}, {""}
    with client, _warning_while_no_workers(client, address):
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index, job in islice(waiting, count):
                key = f"usvnet-{run_key}-{index}"
                job_of[key] = job
                finished.add(client.submit(_analyse_remotely, job, settings, device, identity, threads, key=key))

        submit(_TASKS_AHEAD)
        for task in finished:
            job = job_of.pop(task.key)
            try:
                summary, content, notice = task.result()
                if notice not in notices:
                    notices.add(notice)
                    log.warning(notice)
            except KilledWorker:
                summary, content = RecordingSummary(job.name, "several workers died on it. Give them more memory."), b""
            except (OSError, CancelledError) as error:
                raise InputError(
                    f"The scheduler at {address} was lost ({error!r}). Run the command again to resume."
                ) from error
            task.release()
            if content:
                with atomic(result_path(folder, job.name), flush=False) as temporary:
                    temporary.write_bytes(content)
            summaries.append(summary)
            advance(job.name, 1)
            submit(1)
    return summaries
