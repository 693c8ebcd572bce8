"""A project of simulated recordings, for a first try."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body

import usvnet
from usvnet.errors import UsvnetError
from usvnet.web.experiment.scope import ProjectScope
from usvnet.web.experiment.sheets import loaded_table
from usvnet.web.projects import detection
from usvnet.web.projects.dependencies import OpenWorkspace
from usvnet.web.projects.project import DROPPED

router = APIRouter()

_PRESETS = {"pups": "pup", "mice": "mouse", "rats": "rat"}


def _fill(scope: ProjectScope, example: str) -> None:
    project, folder = scope.project, scope.project.folder / "example"
    usvnet.write_example(example, folder, progress=False)
    # Where dropped recordings go, so that they can be added to and removed like those.
    project.store(audio=(folder / "recordings").rename(project.folder / DROPPED))
    project.remember(detection.SECTION, {"preset": _PRESETS[example]})
    table, _ = loaded_table(scope, str(folder / "animals.xlsx"), None, None)
    with scope.groups.editing(None):
        scope.groups.save(table)


@router.post("/api/example-projects")
def create_example(
    workspace: OpenWorkspace, example: Annotated[Literal["pups", "mice", "rats"], Body(embed=True)]
) -> dict[str, str]:
    """It has its recordings, its preset and its groups, but no calls yet."""
    project = workspace.create(f"Simulated {example}")
    try:
        _fill(ProjectScope(workspace, project), example)
    except UsvnetError:
        # A full disk must not leave half an example.
        workspace.delete(project)
        raise
    return {"id": project.id}
