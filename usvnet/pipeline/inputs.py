"""From the paths that a user gives to the recordings that a run analyses."""

import re
from collections.abc import Mapping
from pathlib import Path

from usvnet._util.files import AnyPath
from usvnet.audio import find_recordings
from usvnet.errors import UsageError
from usvnet.pipeline.jobs import Job
from usvnet.settings import ImportSettings
from usvnet.store.folder import MANIFEST


def recordings_outside(given: list[Path], out: Path) -> dict[str, Path]:
    """The recordings, less clips exported into a run that lies among them."""
    recordings, run = find_recordings(given), out.resolve()
    if not (run / MANIFEST).exists() or any(path.resolve().is_relative_to(run) for path in given):
        return recordings
    return {name: path for name, path in recordings.items() if not path.resolve().is_relative_to(run)}


def named_jobs(recordings: Mapping[str, AnyPath]) -> list[Job]:
    if not recordings:
        raise UsageError("No recordings were given.")
    for name in recordings:
        # Exports write a file for each name.
        if not isinstance(name, str) or {"", ".", ".."} & set(re.split(r"[/\\]", name)):
            raise UsageError(f"{name!r} cannot name a recording. Give a name like a.wav or day-1/a.wav.")
    return [Job(name, Path(path)) for name, path in sorted(recordings.items())]


def detection_jobs(given: list[Path], out: Path) -> list[Job]:
    return [Job(name, path) for name, path in recordings_outside(given, out).items()]


def import_jobs(labels: Path, audio: list[Path], out: Path, settings: ImportSettings) -> list[Job]:
    from usvnet.formats.label_files import labels_for

    recordings = recordings_outside(audio, out)
    return [Job(name, recordings[name], file) for name, file in labels_for(labels, list(recordings), settings).items()]
