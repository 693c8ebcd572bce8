"""All of a user's projects, what they may read, and their jobs."""

import re
import shutil
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.files import write_failure
from usvnet.errors import InputError, UsageError, UsvnetError
from usvnet.web.names import folder_name
from usvnet.web.projects.jobs import Jobs
from usvnet.web.projects.project import PROJECT_FILE, Project
from usvnet.web.projects.roots import Roots, real_path
from usvnet.web.session import Session

_NO_PROJECT = "There is no such project. It may have been deleted, or its folder renamed."
# Each holds its run's calls in memory.
_MOST_OPEN_RUNS = 3
# The project's own page says what is wrong.
_UNREADABLE = (UsvnetError, HTTPException, OSError)


class _ConfinedSession(Session):
    """A run may name recordings anywhere, and a file may have become a link since it was analysed."""

    def __init__(self, path: Path, audio: Path | None, confine: Callable[[Path], None]) -> None:
        super().__init__(path, audio)
        self._confine = confine
        for recording in filter(None, self.run.recording_paths.values()):
            confine(recording)

    def recording(self, file: str) -> usvnet.Audio:
        try:
            recording = super().recording(file)
        except InputError as error:
            mend = "On the Detect page, choose the folder that holds the recordings now, or find the calls again."
            raise InputError(re.sub(r"Give [^.]*--audio\.", mend, str(error))) from error
        self._confine(recording.path)
        return recording


class Workspace:
    """The folder that holds the projects. It is made when the first project is."""

    def __init__(self, folder: Path, roots: Roots) -> None:
        self.folder, self.roots = real_path(folder), roots
        self.jobs = Jobs()
        self._folders_by_id: dict[str, Path] = {}
        self._sessions: OrderedDict[tuple[str, Path, Path | None], Session] = OrderedDict()
        self._opening = threading.Lock()

    def projects(self) -> list[Project]:
        projects = [Project(path.parent) for path in sorted(self.folder.glob(f"[!.]*/{PROJECT_FILE}"))]
        self._folders_by_id = {project.id: project.folder for project in projects}
        return projects

    def find(self, project_id: str) -> Project | None:
        if project_id not in self._folders_by_id:
            self.projects()
        folder = self._folders_by_id.get(project_id)
        return Project(folder) if folder and (folder / PROJECT_FILE).exists() else None

    def get(self, project_id: str) -> Project:
        """A project that this start of the server may open."""
        project = self.find(project_id)
        if project is None:
            raise HTTPException(404, _NO_PROJECT)
        self.check_reach(project)
        return project

    def check_reach(self, project: Project) -> None:
        for path in filter(None, (project.audio, project.run_folder)):
            self.confine(project, path)

    def confine(self, project: Project, path: Path) -> None:
        if not (self.roots.hold(path) or project.holds(real_path(path))):
            raise self.roots.refusal(path)

    def chosen_path(self, project: Project, text: str) -> Path:
        """A path that a page names: one that was dropped into the project, or else one within the roots."""
        real = real_path(text)
        return real if Path(text).is_absolute() and project.holds(real) and real.exists() else self.roots.resolve(text)

    def recordings(self, project: Project) -> dict[str, Path]:
        """The project's recordings, unless one is a link that leads out of the roots."""
        recordings = project.recording_paths()
        for path in recordings.values():
            self.confine(project, path)
        return recordings

    def new_folder(self, name: str) -> Path:
        """An empty folder for a project. It counts as one once it has a project.json."""
        stem = folder_name(name)
        for number in count(1):
            folder = self.folder / (f"{stem} ({number})" if number > 1 else stem)
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                if not self.folder.is_dir():
                    raise UsageError(f"{self.folder}: is a file. Give --projects a folder.") from None
            except OSError as error:
                raise write_failure(folder, error) from error
            else:
                break
        return folder

    def create(self, name: str, **paths: Path | None) -> Project:
        project = Project(self.new_folder(name))
        project.store(name=name, **paths)
        return project

    def delete(self, project: Project) -> None:
        """Only the project's own folder goes: never a folder of recordings, or a run that it was opened from."""
        if self.jobs.under_way(project):
            raise UsageError("This project is at work. Cancel that first.")
        for other in self.projects():
            with suppress(UsvnetError):
                if other != project and any(map(project.holds, filter(None, (other.audio, other.opened_run)))):
                    raise HTTPException(409, f"The project {other.name} uses this one's files. Delete that one first.")
        with self._opening:
            for key in [key for key in self._sessions if key[0] == project.id]:
                self._sessions.pop(key).close()
        try:
            project.folder.unlink() if project.folder.is_symlink() else shutil.rmtree(project.folder)
        except OSError as error:
            raise write_failure(project.folder, error) from error

    def session(self, project: Project) -> Session | None:
        """The project's run, open for review. None until detection has finished once."""
        if not project.has_run:
            return None
        key = project.id, project.run_folder, project.audio
        with self._opening:
            if key not in self._sessions:
                self._sessions[key] = _ConfinedSession(*key[1:], lambda path: self.confine(project, path))
                if len(self._sessions) > _MOST_OPEN_RUNS:
                    self._sessions.popitem(last=False)[1].close()
            self._sessions.move_to_end(key)
            return self._sessions[key]

    def resume(self) -> None:
        """Take up the jobs that the last server left unfinished, and open the latest run: a large one takes seconds."""
        changed_at = {}
        for project in self.projects():
            with suppress(*_UNREADABLE):
                self.check_reach(project)
                self.jobs.of(project)
                changed_at[project] = project.changed_at

        def open_latest() -> None:
            with suppress(*_UNREADABLE):
                self.session(max(changed_at, key=changed_at.__getitem__))

        if changed_at:
            threading.Thread(target=open_latest, daemon=True).start()

    def close(self) -> None:
        self.jobs.close()
        with self._opening:
            for session in self._sessions.values():
                session.close()
