"""Projects from what exists: a run, another project's folder, a ZIP of either, or a corrected upload."""

import shutil
import stat
import zipfile
import zlib
from collections import Counter
from datetime import datetime
from pathlib import Path, PurePosixPath

import usvnet
from usvnet._util.files import write_failure
from usvnet.errors import InputError, UsageError
from usvnet.web.names import folder_name
from usvnet.web.projects.project import DROPPED, JOBS, PROJECT_FILE, RUN_FILE, Project, is_run
from usvnet.web.projects.workspace import Workspace

_UNPACKED_RUN = "opened"
_OPENABLE = "Choose a run (the folder that holds run.json), a project, or a ZIP that usvnet made of either."


def _audio_folder(workspace: Workspace, project: Project, run: Path) -> Path | None:
    """The folder in which most of the run's recordings have the names that the run gives them."""
    folders: Counter[Path] = Counter()
    for name, path in usvnet.open_run(run).recording_paths.items():
        if path:
            workspace.confine(project, path)
            folders[path.resolve().parents[min(name.count("/"), len(path.resolve().parents) - 1)]] += 1
    return folders.most_common(1)[0][0] if folders else None


def _adopt_run(workspace: Workspace, folder: Path, name: str, run: Path) -> Project:
    project = Project(folder)
    project.store(name=name, opened_run=run, audio=_audio_folder(workspace, project, run))
    return project


def _open_folder(workspace: Workspace, folder: Path) -> Project:
    source = Project(folder) if (folder / PROJECT_FILE).is_file() else None
    # A study keeps its run inside.
    run = source.run_folder if source else folder if is_run(folder) else folder / "run"
    for project in workspace.projects():
        if folder == project.folder.resolve() or run.resolve() == _run_if_readable(project):
            return project
    if not is_run(run):
        raise UsageError(f"{folder}: holds no finished run. {_OPENABLE}")
    workspace.roots.resolve(str(run))
    name = source.name if source else folder.name
    own = workspace.new_folder(name)
    try:
        project = _adopt_run(workspace, own, name, run.resolve())
        if source and source.groups_path.is_file():
            shutil.copyfile(workspace.roots.resolve(str(source.groups_path)), project.groups_path)
    except BaseException:
        shutil.rmtree(own, ignore_errors=True)
        raise
    return project


def _run_if_readable(project: Project) -> Path | None:
    try:
        return project.run_folder.resolve()
    except InputError:
        return None


def _members(archive: zipfile.ZipFile, shown: str) -> tuple[dict[PurePosixPath, zipfile.ZipInfo], bool]:
    """The files under the outermost project or run, by their paths below it; and whether it is a project."""
    files = {PurePosixPath(info.filename.replace("\\", "/")): info for info in archive.infolist() if not info.is_dir()}
    for path, info in files.items():
        if path.is_absolute() or ".." in path.parts or ":" in str(path) or stat.S_ISLNK(info.external_attr >> 16):
            raise InputError(f"{shown}: holds {info.filename}, which would lead out of its folder. It was not opened.")
    marks = [path for path in files if path.name in (PROJECT_FILE, RUN_FILE) and path.parts[0] != "__MACOSX"]
    if not marks:
        raise UsageError(f"{shown}: holds no run. A ZIP of tables cannot be reopened. {_OPENABLE}")
    top = min(marks, key=lambda path: (len(path.parts), path.name != PROJECT_FILE))
    below = {path.relative_to(top.parent): info for path, info in files.items() if path.is_relative_to(top.parent)}
    # An unfinished job would be run, and these commands come from elsewhere.
    return {path: info for path, info in below.items() if path.parts[0].casefold() != JOBS}, top.name == PROJECT_FILE


def _unpack(archive: zipfile.ZipFile, members: dict[PurePosixPath, zipfile.ZipInfo], folder: Path) -> None:
    # The file that marks a project comes last, so that half a project is never listed.
    for path in sorted(members, key=lambda path: path.name == PROJECT_FILE):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        with archive.open(members[path]) as packed, (folder / path).open("xb") as file:
            shutil.copyfileobj(packed, file)


def open_zip(workspace: Workspace, path: Path, shown: str) -> Project:
    folder = None
    try:
        with zipfile.ZipFile(path) as archive:
            members, is_project = _members(archive, shown)
            name = PurePosixPath(shown).stem
            folder = workspace.new_folder(name)
            size = sum(info.file_size for info in members.values())
            if size > shutil.disk_usage(folder).free:
                raise UsageError(f"{shown}: there is no room for its {size / 1e6:,.0f} MB in {workspace.folder}.")
            _unpack(archive, members, folder if is_project else folder / _UNPACKED_RUN)
        if not is_project:
            return _adopt_run(workspace, folder, name, folder / _UNPACKED_RUN)
        project = _confined(workspace, Project(folder))
        # A colleague may be sending it back.
        if (workspace.folder / folder_name(project.name)).exists() and folder.name != folder_name(project.name):
            project.store(name=f"{project.name} (from {shown}, {datetime.now():%d %b %H:%M})")
        return project
    except BaseException as error:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, zipfile.BadZipFile | zlib.error | RuntimeError | EOFError | FileExistsError):
            raise InputError(f"{shown}: not a ZIP, or damaged or locked ({error}). {_OPENABLE}") from error
        if isinstance(error, OSError):
            raise write_failure(folder or path, error) from error
        raise


def _confined(workspace: Workspace, project: Project) -> Project:
    """A project from another computer names that one's folders. Its user then chooses the recordings' folder anew."""
    audio, run = project.audio, project.opened_run
    is_here = audio and audio.is_dir() and (project.holds(audio) or workspace.roots.hold(audio))
    project.store(audio=audio if is_here else None, opened_run=run if run and project.holds(run) else None)
    return project


def open_existing(workspace: Workspace, text: str) -> Project:
    path = workspace.roots.resolve(text)
    if path.is_dir():
        return _open_folder(workspace, path)
    if path.name in (PROJECT_FILE, RUN_FILE):
        return _open_folder(workspace, path.parent)
    return open_zip(workspace, path, path.name)


def keep_upload(workspace: Workspace, upload: Path) -> Project:
    """Make a project of an upload, which is a run that holds its own audio."""
    first = min((path.name for path in (upload / "audio").glob("*")), default=DROPPED)
    folder = workspace.new_folder(name := f"Reviewed {PurePosixPath(first).stem}")
    project = Project(folder)
    # First, so that the work is never in a folder that no list shows.
    project.store(name=name, opened_run=folder / _UNPACKED_RUN, audio=folder / _UNPACKED_RUN / "audio")
    try:
        upload.rename(folder / _UNPACKED_RUN)
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise write_failure(folder, error) from error
    return project
