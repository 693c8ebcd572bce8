"""What the routes of projects ask FastAPI for. Each needs the token."""

from typing import Annotated

from fastapi import Depends, Request
from starlette.exceptions import HTTPException

from usvnet.web.access import NEEDS_TOKEN, has_token
from usvnet.web.projects.project import Project
from usvnet.web.projects.workspace import Workspace


def find_workspace(request: Request) -> Workspace:
    if not has_token(request):
        raise HTTPException(401, NEEDS_TOKEN)
    workspace: Workspace = request.app.state.workspace
    return workspace


def find_project(request: Request, project_id: str) -> Project:
    return find_workspace(request).get(project_id)


def project_of_run(request: Request, run_id: str) -> Project | None:
    """A project's run goes by the project's id."""
    return find_project(request, run_id) if request.app.state.workspace.find(run_id) else None


OpenWorkspace = Annotated[Workspace, Depends(find_workspace)]
OpenProject = Annotated[Project, Depends(find_project)]
