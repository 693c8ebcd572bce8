"""One request's project: its run, its groups, and the paths that its commands may be given."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from fastapi import Depends

import usvnet
from usvnet.errors import UsageError
from usvnet.web.experiment.groups_file import GroupsFile
from usvnet.web.projects.dependencies import OpenProject, OpenWorkspace
from usvnet.web.projects.folder_changes import FolderChanges, folder_changes, run_cautions
from usvnet.web.session import Session

NO_RUN = "There are no calls yet. Detect them first, or import annotations under Steps."
# `usvnet behaviour` writes such files beside its events, and they are read with them.
_SUFFIXES_BESIDE_EVENTS = (".csv", ".json")


@dataclass
class ProjectScope:
    workspace: OpenWorkspace
    project: OpenProject

    @cached_property
    def session(self) -> Session | None:
        return self.workspace.session(self.project)

    @cached_property
    def run(self) -> "usvnet.Run":
        if self.session is None:
            raise UsageError(NO_RUN)
        return self.session.run

    @cached_property
    def groups(self) -> GroupsFile:
        analysed = self.session.review.files().file.tolist() if self.session else []
        return GroupsFile(self.project, [*analysed, *self.in_folder])

    @cached_property
    def in_folder(self) -> list[str]:
        return self.project.recordings()

    @cached_property
    def changes(self) -> FolderChanges:
        return folder_changes(self.session, self.in_folder)

    def cautions(self) -> list[str]:
        """What could bias a comparison, though the results follow from the run as it is."""
        of_folder = self.changes.cautions()
        mend = ["The Detect page settles this."] if of_folder and not self.changes.is_imported else []
        return [*of_folder, *mend, *run_cautions(self.session)]

    def run_argument(self) -> str:
        """For a command that does not read audio."""
        return str(self.run.path.absolute())

    def run_and_audio(self) -> list[str]:
        """For a command that may read the run's recordings, wherever they are now."""
        audio = self.project.audio
        return [self.run_argument(), *([f"--audio={audio}"] if audio and audio.is_dir() else [])]

    def start(self, kind: str, title: str, command: list[str]) -> None:
        """As a job, unless a recording that it may read lies outside the roots."""
        for path in self._audio_paths:
            self.workspace.confine(self.project, path)
        self.workspace.jobs.start(self.project, kind, title, [command])

    @cached_property
    def _audio_paths(self) -> set[Path]:
        of_run = self.run.recording_paths.values() if self.session else ()
        return {*filter(None, of_run), *self.project.recording_paths().values()}

    def audio_folder(self) -> Path:
        if not (self.project.audio and self.project.recordings()):
            raise UsageError("The project has no recordings yet. Choose them under Detect.")
        return self.project.audio

    def path(self, text: str) -> Path:
        """A file or folder that the page names. A folder may hold no link that leads out of the roots."""
        top = self.workspace.chosen_path(self.project, text)
        waiting, seen = [top], {top}
        while waiting:
            for parent, folders, files in os.walk(waiting.pop()):
                for link in filter(Path.is_symlink, (Path(parent, name) for name in (*folders, *files))):
                    self.workspace.confine(self.project, link)
                    if (target := Path(os.path.realpath(link))) not in seen:
                        seen.add(target)
                        waiting.append(target)
        return top

    def events_files(self, paths: set[Path]) -> dict[Path, Path]:
        """Where each file of events really is. What is read beside it must be within the roots too."""
        real = {path: self.workspace.chosen_path(self.project, str(path)) for path in paths}
        for folder in {path.parent for path in (*real, *real.values())}:
            for other in folder.iterdir():
                if other.suffix in _SUFFIXES_BESIDE_EVENTS and other.is_symlink():
                    self.workspace.confine(self.project, other)
        return real


OpenScope = Annotated[ProjectScope, Depends()]
