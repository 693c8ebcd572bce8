"""Find the recordings under the paths a user gives, name them, and identify their content.

Extensions count in any letter case. macOS `._` files, `__MACOSX`, hidden folders and recycle bins are ignored. Links
are followed, and a file reached twice counts once. Folders that hold equal names are told apart by their parents, as in
`wt/ch1/a.wav` and `ko/ch1/a.wav`. Bytes in a name that are not UTF-8 are spelled out.
"""

import hashlib
import os
import time
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from usvnet.audio.source import explain_os_errors
from usvnet.errors import InputError, UsageError

_EXTENSIONS = (".wav", ".flac", ".uvd")
# What operating systems leave on a drive: copies of metadata, deleted files, and folders no user may list.
_SYSTEM_FOLDERS = frozenset({"__MACOSX", "$RECYCLE.BIN", "$Recycle.Bin", "System Volume Information", "lost+found"})
_COARSEST_FILE_TIME_NS = 2_000_000_000
_HASHED_BYTES = 4 << 20


@dataclass
class _Found:
    """A recording, the folder its name is relative to, and its name below that folder."""

    path: Path
    base: Path
    parts: tuple[str, ...]


def find_recordings(paths: Sequence[Path]) -> dict[str, Path]:
    """List the recordings in the given files and folders, sub-folders included.

    Returns:
        Name to path, sorted by name. A name is relative to the folder given, with `/`. If given folders hold equal
        names, every name from those folders starts with as much of the folder's own path as tells them apart.

    Raises:
        UsageError: A path does not exist, or there is no recording at all.
        InputError: A folder cannot be listed.
    """
    found: dict[str, _Found] = {}
    # Outermost first, so that a file given twice gets the same name whatever the order of the paths.
    for given in sorted(map(Path, paths), key=lambda path: (os.path.realpath(path).count(os.sep), path)):
        for recording, real_path in _search(given):
            found.setdefault(real_path, recording)
    if not found:
        where = ", ".join(map(str, paths)) or "an empty list of paths"
        raise UsageError(
            f"No recordings ({', '.join(_EXTENSIONS)}) in {where}. "
            "Check the folder; a recording with another extension is read if you name the file itself."
        )
    recordings = list(found.values())
    return dict(sorted(zip(_distinct_names(recordings), (recording.path for recording in recordings), strict=True)))


def fingerprint(path: Path) -> str:
    """Return the SHA-256 of a file's whole content, in hexadecimal.

    A process reads an unchanged file only once.

    Raises:
        InputError: The file cannot be read.
    """
    with explain_os_errors(path):
        status = Path(path).stat()
        times_ns = status.st_mtime_ns, status.st_ctime_ns
        # A file written just now could be written again without its times changing.
        is_settled = time.time_ns() - max(times_ns) > _COARSEST_FILE_TIME_NS
        stamp = status.st_ino, status.st_size, *times_ns
        return _remembered_sha256(Path(path).absolute(), stamp) if is_settled else _sha256(Path(path))


def copies_among(fingerprints: Mapping[str, str]) -> dict[str, str]:
    """The names whose content an earlier name has too, each with the first of that content."""
    firsts: dict[str, str] = {}
    return {name: first for name, own in fingerprints.items() if (first := firsts.setdefault(own, name)) != name}


@lru_cache(maxsize=4096)
def _remembered_sha256(path: Path, _stamp: tuple[int, ...]) -> str:
    return _sha256(path)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        # Large pieces, as this thread must wait for Python's lock after each.
        while piece := file.read(_HASHED_BYTES):
            digest.update(piece)
    return digest.hexdigest()


def _search(given: Path) -> Iterator[tuple[_Found, str]]:
    """Yield each recording under one given path, with its path once links are resolved."""
    with explain_os_errors(given):
        if not given.exists():
            raise UsageError(f"{given}: no such file or folder. Check the spelling, and that its drive is connected.")
        is_folder = given.is_dir()
    absolute = Path(os.path.normpath(given.absolute()))
    if not is_folder:
        yield _Found(given, absolute.parent, (given.name,)), os.path.realpath(given)
        return

    visited = set()
    # Links wait until last, so that what can be reached both ways is named by its real place.
    folders, links = [given], list[Path]()
    while folders or links:
        path = folders.pop() if folders else links.pop(0)
        real_path = os.path.realpath(path)
        if not _is_folder(path):
            yield _Found(path, absolute, path.relative_to(given).parts), real_path
        elif real_path not in visited:
            visited.add(real_path)
            parts = path.relative_to(given).parts
            for entry in _entries(path):
                child = path / entry.name
                if entry.is_symlink():
                    if _is_wanted_link(child, given):
                        links.append(child)
                elif entry.is_dir():
                    if _is_wanted_folder(entry.name):
                        folders.append(child)
                elif _is_wanted_file(entry.name):
                    yield _Found(child, absolute, (*parts, entry.name)), f"{real_path}{os.sep}{entry.name}"


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entries, key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(
            f"{folder}: this folder cannot be listed ({error.strerror}), so recordings in it would be missed. "
            "Get read access to it, or name the other folders one by one."
        ) from error


def _is_folder(path: Path) -> bool:
    with explain_os_errors(path):
        return path.is_dir()


def _is_wanted_file(name: str) -> bool:
    return name.lower().endswith(_EXTENSIONS) and not name.startswith("._")


def _is_wanted_folder(name: str) -> bool:
    return not name.startswith(".") and name not in _SYSTEM_FOLDERS


def _is_wanted_link(link: Path, given: Path) -> bool:
    if _is_folder(link):  # A link back up the tree would pull in the given folder's neighbours.
        return _is_wanted_folder(link.name) and not given.resolve().is_relative_to(link.resolve())
    if not link.suffix and _is_wanted_folder(link.name) and not os.path.lexists(os.path.realpath(link)):
        raise InputError(
            f"{link}: this link leads to {link.readlink()}, which is not there, so recordings in it would be missed. "
            "Connect the drive it leads to, or remove the link."
        )
    # A broken link to a recording is kept, so that it is reported as a failed file.
    return _is_wanted_file(link.name)


def _distinct_names(recordings: list[_Found]) -> list[str]:
    """Name the recordings, lengthening all names of a given folder together so that it stays one group."""
    depths: Counter[Path] = Counter()
    while True:
        raw = [
            "/".join(found.base.parts[len(found.base.parts) - depths[found.base] :] + found.parts).replace("//", "/")
            for found in recordings
        ]
        names = [_printable(name) for name in raw]
        counts = Counter(names)
        bases: dict[str, set[Path]] = {}
        for name, found in zip(names, recordings, strict=True):
            if counts[name] > 1:
                bases.setdefault(name, set()).add(found.base)
        clashing = {base for group in bases.values() if len(group) > 1 for base in group}
        can_grow = {base for base in clashing if depths[base] < len(base.parts)}
        if not can_grow:
            break
        depths.update(can_grow)
    # What still clashes differs only in how an accent is encoded, so the bytes are spelled out.
    return [
        name if counts[name] == 1 else repr(os.fsencode(original))[2:-1]
        for name, original in zip(names, raw, strict=True)
    ]


def _printable(name: str) -> str:
    """Return a name in NFC, with bytes that are not UTF-8 written as `\\xe9`."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode("utf-8", "backslashreplace"))
