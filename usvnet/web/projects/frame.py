"""The navigation and the job bar that all pages of a project share."""

from typing import Any

from fastapi import Request
from fastapi.responses import Response

from usvnet.web.projects.project import Project
from usvnet.web.rendering import page


def project_page(request: Request, project: Project, template: str, **values: Any) -> Response:
    base = f"/projects/{project.id}"
    links = {
        "Detect": f"{base}/settings",
        "Recordings": f"{base}/recordings",
        "Review": f"/runs/{project.id}",
        "Steps": f"{base}/steps",
        "Results": f"{base}/results",
    }
    shared = {"project_id": project.id, "may_browse": bool(request.app.state.workspace.roots.folders)}
    config = {"run_id": project.id} | shared | values.pop("config", {})
    return page(template, project=project, links=links, here=request.url.path, config=config, **values)
