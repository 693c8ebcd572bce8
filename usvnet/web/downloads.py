"""A run's corrected results as one file."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

from usvnet.errors import UsageError
from usvnet.reporting.document import write_report
from usvnet.reporting.exports import export_cautions, export_runs
from usvnet.store.folder import CORRECTIONS_NOTICE, RESUME
from usvnet.store.run_store import RunStore
from usvnet.web.names import portable

_FORMATS = ("csv", "excel", "raven", "audacity", "lmt")


def zipped(paths_by_name: Mapping[str, Path], archive: Path) -> Path:
    # Recordings hardly shrink, and there may be gigabytes of them.
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_STORED, strict_timestamps=False) as packed:
        for name, path in paths_by_name.items():
            packed.write(path, f"{archive.stem}/{portable(name)}")
    return archive


def zip_run(folder: Path, run: RunStore, out: Path) -> Path:
    """The whole folder, less locks and what only resuming needs; and the corrected tables, if they differ."""
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}
    wanted = {name: path for name, path in paths.items() if not name.startswith((".", f"{RESUME}/"))}
    if CORRECTIONS_NOTICE in wanted:
        wanted |= {f"corrected/{path.name}": path for path in export_runs([run], "csv", out)}
    return zipped(wanted, out / "usvnet-run.zip")


def cautions(run: RunStore, format: str) -> str:
    """The warnings of `usvnet export`, which would otherwise reach only the server's terminal."""
    exported = "csv" if format == "calls" else format
    return " ".join(export_cautions(run, exported)) if exported in _FORMATS else ""


def export_file(run: RunStore, format: str, out: Path, title: str | None) -> Path:
    """Write into the empty folder `out`. A format of several files comes as a ZIP."""
    if format == "report":
        return write_report(run, out, progress=False, title=title)
    if format == "calls":
        return export_runs([run], "csv", out / "calls.csv")[0]
    if format not in _FORMATS:
        raise UsageError(f"There is no format {format!r} to download.")
    written = {path.relative_to(out).as_posix(): path for path in export_runs([run], format, out)}
    if not written:
        raise UsageError("Every recording failed, so there is nothing to export.")
    return zipped(written, out / f"usvnet-{format}.zip") if len(written) > 1 else written.popitem()[1]
