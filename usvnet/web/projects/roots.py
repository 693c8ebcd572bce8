"""The folders of this computer that the pages may look into."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from starlette.exceptions import HTTPException

from usvnet._util.terminal import command_text
from usvnet._util.text import natural_order
from usvnet.errors import UsageError
from usvnet.web.projects.project import PROJECT_FILE, is_run

NO_BROWSING = "This server was started with --host, so it does not show the computer's folders. Drop the files instead."
_MOST_LISTED = 3000


def real_path(path: Path | str) -> Path:
    try:
        return Path(os.path.realpath(path))
    except (OSError, ValueError):
        raise UsageError(f"{str(path)!r} is not the name of a file or a folder.") from None


def printable(path: Path | str) -> str:
    """A name that is not valid Unicode could not be sent to the page."""
    return os.fsencode(path).decode(errors="replace")


def sentence_of(error: Exception) -> str:
    """For a page that shows a refusal among other things. An HTTPException's own text begins with its status."""
    return error.detail if isinstance(error, HTTPException) else str(error)


class Roots:
    """A path counts by where it leads, once every symbolic link is followed. With no roots, nothing is allowed."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = list(dict.fromkeys(real_path(folder.expanduser()) for folder in folders))
        for folder in self.folders:
            if not folder.is_dir():
                raise UsageError(f"{folder}: no such folder. Give --root a folder, and check that its drive is there.")

    def hold(self, path: Path) -> bool:
        real = real_path(path)
        return any(real.is_relative_to(folder) for folder in self.folders)

    def refusal(self, path: Path | str) -> HTTPException:
        # The same words whether or not the path exists, and without the target of a link.
        if not self.folders:
            return HTTPException(403, NO_BROWSING)
        allowed = ", ".join(map(printable, self.folders))
        return HTTPException(
            403,
            f"{printable(path)} lies outside the folders that usvnet may read ({allowed}), or is a link that leads "
            "out of them. To allow another folder or drive, start again with: "
            + command_text(["serve", "--root", "FOLDER"]),
        )

    def resolve(self, text: str) -> Path:
        """The real path of something that exists within the roots."""
        # Windows puts a copied path in quotes.
        given = Path(os.path.expanduser(text.strip('"')))  # noqa: PTH111 - Path.expanduser raises for an unknown user
        if not (given.is_absolute() and self.hold(given)):
            raise self.refusal(text)
        real = real_path(given)
        if not os.path.lexists(real):
            raise UsageError(f"{text}: no such file or folder. Check the spelling, and that its drive is connected.")
        return real

    def listing(self, text: str | None) -> dict[str, Any]:
        """What a folder holds, less hidden names and links that lead out."""
        if not self.folders:
            raise self.refusal("")
        folder = self.resolve(text) if text else self.folders[0]
        folder = folder if folder.is_dir() else folder.parent
        try:
            with os.scandir(folder) as found:
                entries = [entry for entry in found if not entry.name.startswith(".")]
        except OSError as error:
            raise UsageError(f"{printable(folder)}: this folder cannot be listed ({error.strerror}).") from error
        entries = [entry for entry in entries if not entry.is_symlink() or self.hold(Path(entry.path))]
        entries.sort(key=lambda entry: (not _is_folder(entry), natural_order(entry.name)))
        return {
            "path": printable(folder),
            "parent": printable(folder.parent) if folder.parent != folder and self.hold(folder.parent) else None,
            "roots": [printable(root) for root in self.folders],
            "entries": [_described(entry) for entry in entries[:_MOST_LISTED]],
            "n_left_out": max(len(entries) - _MOST_LISTED, 0),
        }


def _is_folder(entry: os.DirEntry[str]) -> bool:
    return os.path.isdir(entry)  # noqa: PTH112 - Path.is_dir raises where there is no permission


def _described(entry: os.DirEntry[str]) -> dict[str, Any]:
    kind = "folder" if _is_folder(entry) else "file"
    if kind == "folder" and os.access(entry, os.X_OK):
        path = Path(entry.path)
        kind = "project" if (path / PROJECT_FILE).is_file() else "run" if is_run(path) else kind
    return {"name": printable(entry.name), "path": printable(entry.path), "kind": kind}
