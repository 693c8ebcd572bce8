"""One project's folder, and what `project.json` remembers."""

import json
import threading
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import usvnet
from usvnet._util.files import atomic
from usvnet.errors import InputError, UsageError

FORMAT_VERSION = 1
PROJECT_FILE = "project.json"
RUN_FILE, CORRECTIONS = "run.json", "corrections.sqlite"
DROPPED, JOBS = "recordings", "jobs"

_saving = threading.Lock()


def is_run(folder: Path) -> bool:
    return (folder / RUN_FILE).is_file()


@dataclass(frozen=True)
class Project:
    """A folder with a `project.json`. Nothing is held in memory, so two tabs or servers see the same.

    A path inside the folder is stored relative to it, so that the project can move.
    """

    folder: Path

    @property
    def id(self) -> str:
        # Of the folder's name, so that a copied project gets an id of its own.
        return sha256(self.folder.name.encode(errors="backslashreplace")).hexdigest()[:12]

    @property
    def name(self) -> str:
        return str(self._content().get("name") or self.folder.name)

    @property
    def audio(self) -> Path | None:
        """The folder of recordings: one that is read in place, or the project's own for dropped files."""
        return self._stored_path("audio")

    @property
    def opened_run(self) -> Path | None:
        """The existing run that the project was started from. Detection never writes there."""
        return self._stored_path("opened_run")

    @property
    def own_run_folder(self) -> Path:
        return self.folder / "run"

    @property
    def run_folder(self) -> Path:
        return self.own_run_folder if is_run(self.own_run_folder) else self.opened_run or self.own_run_folder

    @property
    def has_run(self) -> bool:
        return is_run(self.run_folder)

    @property
    def study_folder(self) -> Path:
        return self.folder / "study"

    @property
    def groups_path(self) -> Path:
        return self.folder / "groups.csv"

    @property
    def changed_at(self) -> float:
        places = [self.folder, self.folder / JOBS, self.run_folder, self.run_folder / CORRECTIONS]
        return max(place.stat().st_mtime for place in places if place.exists())

    def holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.folder.resolve())

    def recording_paths(self) -> dict[str, Path]:
        """The recordings that are in the audio folder now, by the names that a run gives them."""
        try:
            return usvnet.list_recordings(self.audio, out=self.own_run_folder) if self.audio else {}
        except UsageError:  # The folder is empty, or its drive is not connected.
            return {}

    def recordings(self) -> list[str]:
        return list(self.recording_paths())

    def recall(self, section: str) -> dict[str, Any]:
        return dict(self._content().get("remembered", {}).get(section, {}))

    def remember(self, section: str, values: dict[str, Any]) -> None:
        with _saving:
            content = self._content()
            self._write(content | {"remembered": content.get("remembered", {}) | {section: values}})

    def store(self, **values: str | Path | None) -> None:
        """Set `name`, `audio` or `opened_run`. The first call makes the project."""
        with _saving:
            content = self._content() if (self.folder / PROJECT_FILE).exists() else {}
            stored = {key: self._portable(value) if isinstance(value, Path) else value for key, value in values.items()}
            self._write(content | stored)

    def _portable(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else str(path)

    def _stored_path(self, key: str) -> Path | None:
        text = self._content().get(key)
        return self.folder / str(text) if text else None

    def _content(self) -> dict[str, Any]:
        path = self.folder / PROJECT_FILE
        try:
            content = dict(json.loads(path.read_bytes()))
            version = int(content["format_version"])
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path}: missing or damaged. Restore it, or open the project's run folder.") from error
        if version > FORMAT_VERSION:
            raise InputError(f"{self.folder}: written by a newer usvnet (format {version}). Upgrade usvnet to open it.")
        return content

    def _write(self, content: dict[str, Any]) -> None:
        with atomic(self.folder / PROJECT_FILE) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION} | content, indent=2) + "\n", "utf-8")
