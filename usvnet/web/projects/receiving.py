"""Files that are dropped into a project. None ever replaces another."""

import filecmp
import shutil
from collections.abc import AsyncIterator
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from uuid import uuid4

from anyio import to_thread
from starlette.exceptions import HTTPException

from usvnet._util.files import flush_to_disk, write_failure
from usvnet.errors import UsageError

# Hidden, so that a file that is half there is never taken for a recording.
_ARRIVING = ".arriving"


def free_bytes(folder: Path) -> int:
    """On the disk where this folder is, or will be."""
    return shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free


def check_room(folder: Path, size: int, largest_mb: int) -> None:
    megabytes = size / 1e6
    if megabytes > largest_mb:
        raise HTTPException(
            413,
            f"That is {megabytes:,.1f} MB, and the limit is {largest_mb:,} MB at a time. Drop fewer at once, or choose "
            "their folder on this computer, which has no limit.",
        )
    if size > free_bytes(folder):
        raise HTTPException(507, f"There is no room for {megabytes:,.0f} MB in {folder}.")


def _settle(arrived: Path, wanted: Path) -> Path:
    """Move a file to its name, or to a numbered one. A file that is there already is not added twice."""
    flush_to_disk(arrived)
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        path = wanted.with_name(f"{wanted.stem} ({number}){wanted.suffix}") if number > 1 else wanted
        if not path.exists():
            return arrived.rename(path)
        if path.is_file() and filecmp.cmp(arrived, path, shallow=False):
            break
    return path


async def receive(folder: Path, name: PurePosixPath, size: int, chunks: AsyncIterator[bytes]) -> Path:
    """Store a file under `folder`. `name` must come from `names.dropped_path`."""
    arriving, remaining = folder / f"{_ARRIVING}-{uuid4().hex}", size
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with arriving.open("wb") as file:
            async for chunk in chunks:
                if (remaining := remaining - len(chunk)) < 0:
                    break
                file.write(chunk)
        if remaining:
            raise UsageError(f"{name}: changed size while it was sent. If it is still being recorded, wait.")
        return await to_thread.run_sync(_settle, arriving, folder / name)
    except OSError as error:
        raise write_failure(folder / name, error) from error
    finally:
        with suppress(OSError):
            arriving.unlink()
