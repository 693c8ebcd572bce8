"""Recordings dropped for a quick look: announced, received, and analysed one upload at a time.

An upload is deleted after an hour, unless a person has corrected it. Then it becomes a project when the server stops,
or after a crash when the next one starts.
"""

import logging
import secrets
import shutil
import threading
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from filelock import BaseFileLock, FileLock
from starlette.exceptions import HTTPException

from usvnet._util.files import write_failure
from usvnet.errors import UsageError, UsvnetError
from usvnet.web.analysis import make_run, warm_up
from usvnet.web.names import disk_name
from usvnet.web.projects.project import CORRECTIONS
from usvnet.web.projects.receiving import free_bytes
from usvnet.web.session import Session

log = logging.getLogger("usvnet")

KEPT_S = 3600
MOST_FILES = 500
MOST_UNDER_WAY = 3
# A tab closed in mid-upload must not keep its place in the queue.
_STALLED_S = 120
_USE_DETECT = "For more, start a project."
_AUDIO, _LOCK = "audio", ".in-use"
GONE = (
    "This upload is gone: uploads are deleted after an hour, and when the server stops. "
    "If you corrected any of its calls, it is now among your projects."
)


class _Cancelled(Exception):
    pass


@dataclass
class Upload:
    """Recordings that were dropped together.

    `folder` becomes a run that holds its own audio, so that it opens wherever it is unzipped.
    """

    id: str
    folder: Path
    settings: dict[str, Any]
    recordings: dict[str, Path]
    sizes: list[int]
    deadline: float
    # Tells another server that this one is still running.
    lock: BaseFileLock
    state: Literal["receiving", "waiting", "analysing", "done", "deleted"] = "receiving"
    begun: set[int] = field(default_factory=set)
    n_received: int = 0
    progress: float = 0
    error: str = ""
    session: Session | None = None

    @property
    def name(self) -> str:
        first, *others = self.recordings
        return first + (f" and {len(others)} more" if others else "")

    @property
    def is_corrected(self) -> bool:
        return (self.folder / CORRECTIONS).exists()

    @property
    def is_under_way(self) -> bool:
        return self.state in ("receiving", "waiting", "analysing")


class Uploads:
    """A server's uploads, and the thread that analyses them."""

    def __init__(
        self,
        folder: Path,
        largest_mb: int,
        make_project: Callable[[Path], object],
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`make_project` takes over the folder of a corrected upload."""
        self.largest_mb = largest_mb
        self._folder, self._make_project, self._clock = folder, make_project, clock
        self._uploads: dict[str, Upload] = {}
        self._lock = threading.RLock()
        # One analysis already fills the cores.
        self._worker = ThreadPoolExecutor(1)

    def warm_up(self) -> None:
        self._worker.submit(warm_up)

    def clear_abandoned(self) -> None:
        for audio in self._folder.glob(f"*/{_AUDIO}"):
            # A lock that is held raises Timeout, which is an OSError.
            with suppress(OSError):
                with FileLock(audio.with_name(_LOCK), timeout=0):
                    pass
                self._clear(audio.parent)

    def _clear(self, folder: Path) -> None:
        if not (folder / CORRECTIONS).exists():
            shutil.rmtree(folder, ignore_errors=True)
            return
        try:
            self._make_project(folder)
        except UsvnetError as error:
            log.warning(f"{error} Your corrected upload stays in {folder}, which `usvnet serve` opens.")

    def delete_expired(self) -> None:
        with self._lock:
            for upload in list(self._uploads.values()):
                is_idle = upload.state not in ("waiting", "analysing")
                if is_idle and self.seconds_left(upload) <= 0 and not upload.is_corrected:
                    self.delete(upload)

    def all(self) -> list[Upload]:
        with self._lock:
            self.delete_expired()
            return list(self._uploads.values())

    def get(self, upload_id: str) -> Upload:
        for upload in self.all():
            if upload.id == upload_id:
                return upload
        raise HTTPException(404, GONE)

    def seconds_left(self, upload: Upload) -> float:
        return upload.deadline - self._clock()

    def _check_room(self, sizes: Sequence[int]) -> None:
        megabytes = sum(sizes) / 1e6
        if len(sizes) > MOST_FILES:
            raise HTTPException(413, f"That is {len(sizes):,} files, and the limit is {MOST_FILES}. {_USE_DETECT}")
        if megabytes > self.largest_mb:
            limit = f"the limit is {self.largest_mb:,} MB at a time"
            raise HTTPException(413, f"That is {megabytes:,.1f} MB, and {limit}. {_USE_DETECT}")
        under_way = [upload for upload in self.all() if upload.is_under_way]
        if len(under_way) >= MOST_UNDER_WAY:
            raise HTTPException(
                429, f"{MOST_UNDER_WAY} uploads are under way, which is the limit. Wait for one to end."
            )
        expected = sum(sum(upload.sizes) for upload in under_way if upload.state == "receiving")
        # The download holds a second copy.
        if 2 * sum(sizes) + expected > free_bytes(self._folder):
            raise HTTPException(507, f"There is no room for {megabytes:,.0f} MB in {self._folder.parent}.")

    def announce(self, names: Sequence[str], sizes: Sequence[int], settings: dict[str, Any]) -> Upload:
        """Refusals come here, because a browser that is refused while it sends shows only a network error.

        `names` must come from `run_names`.
        """
        with self._lock:
            self._check_room(sizes)
            upload_id = secrets.token_hex(8)
            folder = self._folder / upload_id
            lock = FileLock(folder / _LOCK, thread_local=False)
            try:
                folder.mkdir(parents=True)
                # Before the audio's folder, by which another server knows an upload.
                lock.acquire()
                (folder / _AUDIO).mkdir()
            except OSError as error:
                raise write_failure(folder, error) from error
            recordings = {name: folder / _AUDIO / disk_name(name) for name in names}
            upload = Upload(upload_id, folder, settings, recordings, list(sizes), self._clock() + _STALLED_S, lock)
            self._uploads[upload_id] = upload
            return upload

    async def receive(self, upload: Upload, index: int, chunks: AsyncIterator[bytes]) -> None:
        """Store one announced file. The last one starts the analysis; any fault ends the whole upload."""
        if not 0 <= index < len(upload.recordings) or index in upload.begun:
            raise UsageError("This file was not announced, or has been sent already.")
        upload.begun.add(index)
        (name, path), remaining = list(upload.recordings.items())[index], upload.sizes[index]
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                async for chunk in chunks:
                    remaining -= len(chunk)
                    if remaining < 0 or upload.state == "deleted":
                        break
                    file.write(chunk)
                    upload.deadline = self._clock() + _STALLED_S
            if remaining:
                raise UsageError(f"{name}: changed size while it was sent. If it is still being recorded, wait.")
        except BaseException as error:
            self.delete(upload)
            if isinstance(error, OSError):
                raise write_failure(path, error) from error
            raise
        with self._lock:
            upload.n_received += 1
            if upload.n_received == len(upload.recordings) and upload.state == "receiving":
                upload.state = "waiting"
                self._worker.submit(self._analyse, upload)

    def _analyse(self, upload: Upload) -> None:
        def on_progress(share: float) -> None:
            if upload.state == "deleted":
                raise _Cancelled
            upload.progress = share

        with self._lock:
            if upload.state == "deleted":
                return
            upload.state = "analysing"
        session = None
        try:
            make_run(upload.recordings, upload.settings, upload.folder, on_progress)
            session = Session(upload.folder)
        except _Cancelled:
            pass
        except UsvnetError as error:
            upload.error = str(error)
        except Exception as error:
            log.exception("An upload could not be analysed.")
            upload.error = f"usvnet failed ({type(error).__name__}: {error}). Please report this."
        with self._lock:
            was_deleted = upload.id not in self._uploads
            upload.deadline = self._clock() + KEPT_S
            upload.session, upload.state = session, "done"
            if was_deleted:
                self.delete(upload)

    def delete(self, upload: Upload) -> None:
        """Take an upload off the list. A corrected one becomes a project."""
        with self._lock:
            self._uploads.pop(upload.id, None)
            is_in_use, upload.state = upload.state == "analysing", "deleted"
        # An analysis stops at its next step, and then comes back here.
        if not is_in_use:
            if upload.session:
                upload.session.close()
            upload.lock.release()
            self._clear(upload.folder)

    def close(self) -> None:
        for upload in self.all():
            self.delete(upload)
        self._worker.shutdown(cancel_futures=True)
