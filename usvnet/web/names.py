"""The names of uploaded files, which are whatever a browser was told."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count, zip_longest
from pathlib import PurePosixPath

from usvnet.errors import UsageError

_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE)
# File systems allow 255, and exports add an ending.
_LONGEST_STEM_BYTES, _LONGEST_SUFFIX = 180, 8
_DEEPEST = 12


def portable(name: str) -> str:
    return _NOT_ON_WINDOWS.sub("_", name)


def disk_name(name: str) -> str:
    """Where a name from `run_names` is stored. Other suffixes may mean a file that points to audio elsewhere."""
    return "/".join(map(portable, name.split("/"))) + ("" if name.lower().endswith((".wav", ".flac")) else ".wav")


def _stem_and_suffix(given: str) -> tuple[str, str]:
    last_part = re.split(r"[/\\]", unicodedata.normalize("NFC", given))[-1]
    visible = "".join("_" if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in last_part)
    path = PurePosixPath(visible.strip(". ") or "recording")
    stem, suffix = (path.stem, path.suffix) if len(path.suffix) <= _LONGEST_SUFFIX else (path.name, "")
    return stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore").rstrip(". "), suffix


def run_names(given: Iterable[str], folders: Iterable[str] = ()) -> list[str]:
    """Names whose `disk_name`s differ by more than case. A folder counts only if it comes in `folders`."""
    names, taken = [], set()
    for name, folder in zip_longest(given, folders, fillvalue=""):
        stem, suffix = _stem_and_suffix(name)
        stem = f"{dropped_path(folder)}/{stem}" if folder else stem
        variants = (f"{stem} ({number}){suffix}" if number > 1 else stem + suffix for number in count(1))
        names.append(next(name for name in variants if disk_name(name).casefold() not in taken))
        taken.add(disk_name(names[-1]).casefold())
    return names


def folder_name(given: str) -> str:
    """One plain name for a folder, from any text."""
    return portable("".join(_stem_and_suffix(re.sub(r"[/\\]", "-", given)))).rstrip(". ")


def dropped_path(given: str) -> PurePosixPath:
    """A dropped file's name with its folders. It leads nowhere but down, and to nothing hidden."""
    *folders, last = [part for part in re.split(r"[/\\]", given) if part.strip(". ")] or [""]
    if len(folders) > _DEEPEST:
        raise UsageError(f"{given[:200]}: lies over {_DEEPEST} folders deep. Drop the inner folders.")
    return PurePosixPath(*map(folder_name, [*folders, last]))
