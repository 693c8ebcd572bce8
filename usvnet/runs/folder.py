"""The run folder on disk: its files, its lock, and how all its tables are replaced at once.

New tables are written to a staging folder, run.json last. From the moment that run.json is there, the staged files
count as the run: readers prefer them, and the next writer finishes moving them if this one is killed.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from usvnet.errors import InputError, UsageError
from usvnet.files import TEMPORARY_PREFIX, atomic, flush_to_disk, write_failure

FORMAT_VERSION = 1
MANIFEST = "run.json"
FILES, CALLS, BURSTS, CONTOURS, MASKS = "files.csv", "calls.csv", "bursts.csv", "contours.parquet", "masks.parquet"
TABLES = (FILES, CALLS, BURSTS, CONTOURS, MASKS)
RESUME = "resume"
CORRECTIONS = "corrections.sqlite"
# Named to sort next to calls.csv, and to be understood unopened.
CORRECTIONS_NOTICE = "calls.csv LACKS THE CORRECTIONS.txt"
_STAGING, _LOCK = ".publishing", ".lock"


def current_file(folder: Path, name: str) -> Path:
    staged = folder / _STAGING / name
    return staged if (folder / _STAGING / MANIFEST).exists() and staged.exists() else folder / name


def stamp(folder: Path, name: str) -> tuple[int, ...] | None:
    """A cheap sign of whether a file has been written again."""
    try:
        status = current_file(folder, name).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def write_json(content: dict[str, Any], path: Path) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The content of run.json, or None if the folder has none."""
    path = current_file(folder, MANIFEST)
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path}: damaged, or not usvnet's. Restore it, or use another folder.") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{folder}: written by a newer usvnet (format {version}). Upgrade usvnet to open it.")
    return dict(manifest)


def _move_staged_files(folder: Path) -> None:
    staging = folder / _STAGING
    if (staging / MANIFEST).exists():
        for name in (*TABLES, MANIFEST):
            try:
                if (staging / name).exists():
                    (staging / name).replace(folder / name)
            except OSError as error:
                raise write_failure(folder / name, error) from error
    shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the only writer of a run, after tidying up behind one that was killed."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder}: is a file. Give a folder for the results.")
    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise UsageError(f"{folder}: another usvnet is writing to this run. Wait for it to end.") from None
    except OSError as error:
        raise write_failure(folder, error) from error
    try:
        _move_staged_files(folder)
        for leftover in folder.glob(f"{RESUME}/*/{TEMPORARY_PREFIX}*"):
            leftover.unlink()
        yield
    finally:
        lock.release()


@contextmanager
def publishing(folder: Path, manifest: dict[str, Any]) -> Iterator[Path]:
    """Give a folder to write TABLES into. They and `manifest`, as it is by then, replace the run's own together."""
    staging = folder / _STAGING
    try:
        staging.mkdir()
        yield staging
        for name in TABLES:
            flush_to_disk(staging / name)
        write_json(manifest, staging / MANIFEST)
    except OSError as error:
        raise write_failure(folder, error) from error
    finally:
        _move_staged_files(folder)
