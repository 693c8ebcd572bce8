"""A server's temporary folder. One that a crash left behind is deleted when the next server starts."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PREFIX, _LOCK, _MARK = "usvnet-serve-", "lock", "locked"


def _remove_abandoned(own: Path) -> None:
    for folder in own.parent.glob(f"{_PREFIX}*"):
        # A lock that is held raises Timeout, which is an OSError.
        with suppress(OSError):
            is_ours = folder != own and not folder.is_symlink() and folder.stat().st_uid == own.stat().st_uid
            if is_ours and (folder / _MARK).exists():
                with FileLock(folder / _LOCK, timeout=0):
                    pass
                shutil.rmtree(folder)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    try:
        with FileLock(folder / _LOCK):
            # Until this is there, a free lock may mean a server that is just starting.
            (folder / _MARK).touch()
            _remove_abandoned(folder)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
