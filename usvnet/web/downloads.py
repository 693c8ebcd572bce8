"""A run's corrected results as one file."""

import logging
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fastapi import Request
from starlette.background import BackgroundTask

import usvnet
from usvnet._util.logs import filtering_this_thread
from usvnet.errors import UsageError
from usvnet.web.names import portable

log = logging.getLogger("usvnet")


@contextmanager
def download_folder(request: Request) -> Iterator[tuple[Path, BackgroundTask]]:
    """A folder in which to prepare a download, and the task that removes it once sent. An error removes it at once."""
    folder = Path(tempfile.mkdtemp(dir=request.app.state.scratch))
    try:
        yield folder, BackgroundTask(shutil.rmtree, folder, ignore_errors=True)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def zipped(paths_by_name: Mapping[str, Path], archive: Path) -> Path:
    # Recordings hardly shrink, and there may be gigabytes of them.
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_STORED, strict_timestamps=False) as packed:
        for name, path in paths_by_name.items():
            packed.write(path, f"{archive.stem}/{portable(name)}")
    return archive


def zip_run(folder: Path, run: usvnet.Run, out: Path) -> Path:
    """The whole folder, less locks and what only resuming needs; and the corrected tables, if they differ."""
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}
    wanted = {name: path for name, path in paths.items() if not name.startswith((".", "resume/"))}
    if "n_unreviewed" in run.files:
        wanted |= {f"corrected/{path.name}": path for path in run.export("csv", out)}
    return zipped(wanted, out / "usvnet-run.zip")


@contextmanager
def hearing_cautions() -> Iterator[list[str]]:
    """Collect this thread's warnings, which would otherwise reach only the server's terminal."""
    cautions = list[str]()

    def hear(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            cautions.append(record.getMessage())
        return True

    with filtering_this_thread(hear, log):
        yield cautions


def as_header(sentences: list[str]) -> str:
    return " ".join(" ".join(dict.fromkeys(sentences)).split()).encode("ascii", "backslashreplace").decode()


def export_file(run: usvnet.Run, format: str, out: Path, title: str | None) -> Path:
    """Write into the empty folder `out`. A format of several files comes as a ZIP."""
    if format == "report":
        return run.report(out, title=title, progress=False)
    if format == "calls":
        return run.export("csv", out / "calls.csv")[0]
    written = {path.relative_to(out).as_posix(): path for path in run.export(format, out)}
    if not written:
        raise UsageError("No recording has results in this format, so there is nothing to export.")
    return zipped(written, out / f"usvnet-{format}.zip") if len(written) > 1 else written.popitem()[1]
