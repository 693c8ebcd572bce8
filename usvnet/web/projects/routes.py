"""What the home page and the frame of a project ask for."""

import tempfile
from contextlib import nullcontext
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Body, Query, Request
from fastapi import Path as InPath
from fastapi.responses import FileResponse, RedirectResponse, Response
from starlette.exceptions import HTTPException

from usvnet.errors import UsageError, UsvnetError
from usvnet.web.downloads import download_folder, zipped
from usvnet.web.names import dropped_path, folder_name
from usvnet.web.projects import opening, receiving
from usvnet.web.projects.dependencies import OpenProject, OpenWorkspace
from usvnet.web.projects.project import JOBS, Project
from usvnet.web.projects.roots import NO_BROWSING, printable, sentence_of
from usvnet.web.projects.workspace import Workspace
from usvnet.web.rendering import page

router = APIRouter()

Name = Annotated[str, Body(embed=True, min_length=1, max_length=200, pattern=r"\S")]
Size = Annotated[int, Query(ge=0)]


def _listed(workspace: Workspace, project: Project) -> dict[str, Any] | None:
    listed: dict[str, Any] = {
        "id": project.id,
        "name": printable(project.folder.name),
        "folder": printable(project.folder),
    }
    try:
        listed |= {"name": project.name, "changed_at": project.changed_at}
        workspace.check_reach(project)
        at_work = workspace.jobs.under_way(project)
    except (UsvnetError, HTTPException) as error:
        # Other machines are not told of the folders on this one.
        return listed | {"problem": sentence_of(error)} if workspace.roots.folders else None
    audio, run = project.audio, project.run_folder
    return listed | {
        "audio": audio and not project.holds(audio) and printable(audio),
        "has_dropped_audio": bool(audio and project.holds(audio)),
        "run_elsewhere": not project.holds(run) and printable(run),
        "has_run": project.has_run,
        "has_results": (project.study_folder / "report.html").exists(),
        "at_work": at_work[0].title if at_work else None,
    }


@router.get("/projects")
def home_page(request: Request, workspace: OpenWorkspace) -> Response:
    served = request.app.state.served
    return page(
        "home.html",
        served=served and served.path.resolve().name,
        folder=printable(workspace.folder),
        config={"may_browse": bool(workspace.roots.folders)},
    )


@router.get("/projects/{project_id}")
def project_start(project: OpenProject) -> Response:
    return RedirectResponse(f"/projects/{project.id}/{'recordings' if project.has_run else 'settings'}")


@router.get("/api/folders")
def list_folder(workspace: OpenWorkspace, path: str | None = None) -> dict[str, Any]:
    return workspace.roots.listing(path)


@router.get("/api/projects")
def list_projects(workspace: OpenWorkspace) -> list[dict[str, Any]]:
    listed = filter(None, (_listed(workspace, project) for project in workspace.projects()))
    return sorted(listed, key=lambda project: -project.get("changed_at", 0))


@router.post("/api/projects")
def create(workspace: OpenWorkspace, name: Name) -> dict[str, str]:
    return {"id": workspace.create(name.strip()).id}


@router.post("/api/opened-projects")
def open_existing(workspace: OpenWorkspace, path: Annotated[str, Body(embed=True)]) -> dict[str, str]:
    return {"id": opening.open_existing(workspace, path).id}


@router.put("/api/opened-projects")
async def open_dropped_zip(request: Request, workspace: OpenWorkspace, name: str, size: Size) -> dict[str, str]:
    # A run names its recordings by their paths on this computer.
    if not workspace.roots.folders:
        raise HTTPException(403, f"A ZIP can be opened only on the computer that runs usvnet. {NO_BROWSING}")
    scratch = request.app.state.scratch
    receiving.check_room(scratch, size, request.app.state.uploads.largest_mb)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        path = await receiving.receive(Path(folder), PurePosixPath("dropped.zip"), size, request.stream())
        project = await to_thread.run_sync(opening.open_zip, workspace, path, dropped_path(name).name)
    return {"id": project.id}


@router.post("/api/projects/{project_id}/name")
def rename(project: OpenProject, name: Name) -> None:
    project.store(name=name.strip())


@router.delete("/api/projects/{project_id}")
def delete(workspace: OpenWorkspace, project: OpenProject) -> None:
    workspace.delete(project)


@router.get("/api/projects/{project_id}/zip")
def download_project(request: Request, workspace: OpenWorkspace, project: OpenProject) -> Response:
    if workspace.jobs.under_way(project):
        raise UsageError("This project is at work. Download it when that has ended.")
    session = workspace.session(project)
    found = {path.relative_to(project.folder): path for path in sorted(project.folder.rglob("*"))}
    wanted = {
        name.as_posix(): path
        for name, path in found.items()
        if path.is_file() and project.holds(path) and name.parts[0] != JOBS and not name.name.startswith(".")
    }
    with download_folder(request) as (out, tidying), session.correcting if session else nullcontext():
        path = zipped(wanted, out / f"{folder_name(project.name)}.zip")
    return FileResponse(path, filename=path.name, background=tidying)


@router.put("/api/projects/{project_id}/files/{kind}")
async def receive_file(
    request: Request,
    project: OpenProject,
    kind: Annotated[str, InPath(pattern="^[a-z-]{1,30}$")],
    name: str,
    size: Size,
) -> dict[str, str]:
    folder = project.folder / "files" / kind
    receiving.check_room(folder, size, request.app.state.uploads.largest_mb)
    path = await receiving.receive(folder, dropped_path(name), size, request.stream())
    return {"path": str(path)}


@router.get("/api/projects/{project_id}/jobs")
def list_jobs(workspace: OpenWorkspace, project: OpenProject) -> list[dict[str, Any]]:
    return [job.describe() for job in workspace.jobs.of(project)]


@router.delete("/api/projects/{project_id}/jobs/{job_id}")
def cancel_job(workspace: OpenWorkspace, project: OpenProject, job_id: str) -> None:
    workspace.jobs.cancel(project, job_id)
