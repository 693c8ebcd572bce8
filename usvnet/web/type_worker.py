"""Predicting a run's types in the background, and keeping them in step with the corrections."""

import logging
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import usvnet
from usvnet._util.progress import reporting_to
from usvnet.errors import UsvnetError
from usvnet.web.step_notices import usable_step
from usvnet.web.type_jobs import LEARN, PREPARE, SCHEME, UPDATE, TypeProcess, do_type_job

log = logging.getLogger("usvnet")

# In a larger run, learning after every label would slow the labelling, and predicting gets a process of its own.
MOST_CALLS_UNASKED = 10_000
_PAUSE_S = 0.6


class _StoppedError(Exception):
    """The server is closing."""


class TypeWorker:
    """Does one job at a time: what a page asked for last, and then whatever the corrections call for.

    Attributes:
        problem: Why the last job failed, if it did.
        progress: What is being done, and the share of it that is finished.
    """

    def __init__(self, run: usvnet.Run, review: usvnet.Review, audio: Path | None) -> None:
        self._run, self._review, self._process = run, review, TypeProcess(run.path, audio)
        self._changed = threading.Condition()
        self._asked: Callable[[], None] | None = None
        self._is_corrected = self._is_stopped = self._is_prepared = self.is_working = False
        self.problem, self.progress = "", ("", 0.0)

    def predict(self, scheme: str | None) -> None:
        """Start typing every call by a scheme, or without one by a model of the labels."""
        with self._changed:
            self._asked, self.problem = partial(self._do, SCHEME if scheme else LEARN, scheme), ""
            self._start()

    def prepare(self) -> None:
        """Load the libraries and measure the calls now, so that the first prediction does not wait for that."""
        with self._changed:
            if not self._is_prepared and not self._asked:
                self._asked, self._is_prepared = self._measure, True
                self._start()

    def follow(self) -> None:
        """After a correction."""
        if self.is_working or usable_step(self._run, "classify"):
            with self._changed:
                self._is_corrected = True
                self._start()

    def wait(self, longest_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self.is_working, longest_s)

    def stop(self) -> None:
        self._is_stopped = True
        self._process.stop()

    def _start(self) -> None:
        self._changed.notify_all()
        if not self.is_working:
            self.is_working, self.progress = True, ("", 0.0)
            threading.Thread(target=self._work, daemon=True).start()

    def _next_job(self) -> Callable[[], None] | None:
        with self._changed:
            # Corrections come in quick runs, and only the last of a run is followed.
            while self._is_corrected and not self._asked and self._changed.wait(_PAUSE_S):
                pass
            job, self._asked = self._asked, None
            if job is None and self._is_corrected:
                job, self._is_corrected = self._follow, False
            if job is None or self._is_stopped:
                self.is_working = False
                self._changed.notify_all()
                return None
            return job

    def _report(self, description: str, share: float) -> None:
        if self._is_stopped:
            raise _StoppedError
        self.progress = description, share

    def _work(self) -> None:
        while job := self._next_job():
            try:
                with reporting_to(self._report):
                    job()
            except _StoppedError:
                self._process.stop()
            except UsvnetError as error:
                self.problem = f"The types could not be predicted. {error}"
            except Exception as error:
                log.exception("Predicting types failed.")
                self.problem = f"usvnet failed ({type(error).__name__}). Please report what its terminal shows."
            self.progress = "", 0.0

    def _is_small(self) -> bool:
        return bool(self._review.files().n_calls.sum() <= MOST_CALLS_UNASKED)

    def _do(self, job: str, scheme: str | None = None) -> None:
        if self._is_small():
            do_type_job(self._run, self._review, job, scheme)
        else:
            self._process.do(job, scheme, self._report)
            # Read here, so that no page has to wait for it.
            self._review.calls(ids=[], columns=["type"])
        self.problem = ""

    def _measure(self) -> None:
        try:
            if self._is_small():
                do_type_job(self._run, self._review, PREPARE, None)
        except UsvnetError as error:
            # Nobody has asked yet, and the standard schemes need no audio.
            log.debug(error)

    def _follow(self) -> None:
        try:
            if self._is_small() and self._review.has_new_labels:
                self._do(LEARN)
        finally:
            # Also if too few labels are left to learn from.
            if (step := self._run.reopened().step("classify")) and step.outdated:
                self._do(UPDATE)
        self.problem = ""
