"""Choosing a run folder when the user names none, so that two sets of recordings never end up in one run."""

import os
import re
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from usvnet._util.text import natural_order
from usvnet.audio import fingerprint
from usvnet.errors import InputError
from usvnet.pipeline.inputs import recordings_outside
from usvnet.store.folder import RESUME, read_manifest
from usvnet.store.recording_results import SourceFile, read_summary

DEFAULT_FOLDER = Path("results")
_LONGEST_NAME = 60
# A folder that is damaged, or is not usvnet's, is left alone.
_UNREADABLE = (InputError, OSError, KeyError)


class _Held(NamedTuple):
    """A recording of an earlier run: where it was or moved to with the run, and its `source` unless it failed."""

    places: list[Path]
    source: SourceFile | None


def _held_recordings(folder: Path) -> dict[str, _Held]:
    manifest = read_manifest(folder) or {}
    held = {name: _Held([Path(failure["path"])], None) for name, failure in manifest.get("errors", {}).items()}
    # An interrupted run has results that its manifest does not list yet.
    for path in folder.glob(f"{RESUME}/*/[!.]*.arrow"):
        if (summary := read_summary(path)) and summary.source:
            held[summary.file] = _Held([Path(summary.source.path)], summary.source)
    for name, audio in manifest.get("audio", {}).items():
        source = SourceFile(audio["path"], audio["size_bytes"], audio["modified_ns"], audio["sha256"])
        held[name] = _Held([Path(source.path), folder / (audio.get("relative_path") or source.path)], source)
    return held


def _is_unchanged(path: Path, source: SourceFile) -> bool:
    status = path.stat()
    is_same_size = status.st_size == source.size_bytes
    return is_same_size and (status.st_mtime_ns == source.modified_ns or fingerprint(path) == source.sha256)


def _is_run_of(folder: Path, given: list[Path]) -> bool:
    """Whether it holds a run of these recordings. Some may have been added, changed or deleted since."""
    if not (held := _held_recordings(folder)):
        return False
    recordings = recordings_outside(given, folder)
    kept = {
        name: path
        for name, path in recordings.items()
        if name in held and path.resolve() in map(Path.resolve, held[name].places)
    }
    if any(place.exists() for name in held.keys() - kept.keys() for place in held[name].places):
        return False
    # A recorder's next card can have the same path and the same file names.
    if analysed := {name: source for name, (_, source) in held.items() if source}:
        return any(_is_unchanged(kept[name], analysed[name]) for name in analysed.keys() & kept.keys())
    return bool(kept)


def _is_free(folder: Path) -> bool:
    """Missing, empty, or left by a run that was stopped before it finished any recording."""
    if not os.path.lexists(folder):
        return True
    with suppress(*_UNREADABLE):
        has_files = any(entry.name != RESUME and not entry.name.startswith(".") for entry in folder.iterdir())
        return not (has_files or _held_recordings(folder))
    return False


def default_run_folder(given: list[Path]) -> Path:
    """The earlier run of these recordings, or else the first free one of `results`, `results-NAME`, `results-NAME-2`...

    NAME is that of the first folder or file given.
    """
    first = given[0].resolve()
    name = re.sub(r"[^\w-]+", "-", first.stem if first.is_file() else first.name)[:_LONGEST_NAME]
    named = Path(f"{DEFAULT_FOLDER}-{name}".rstrip("-"))
    numbered = [path for path in Path().glob(f"{named}-*") if path.name.removeprefix(f"{named}-").isdigit()]
    for folder in (DEFAULT_FOLDER, named, *sorted(numbered, key=natural_order)):
        with suppress(*_UNREADABLE):
            if _is_run_of(folder, given):
                return folder
    return next(filter(_is_free, chain([DEFAULT_FOLDER, named], (Path(f"{named}-{number}") for number in count(2)))))
