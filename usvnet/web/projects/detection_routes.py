"""What the Detect page asks for: the recordings, a trial of the settings, and the batch."""

import json
import shutil
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.files import write_failure
from usvnet._util.terminal import command_text
from usvnet.errors import UsageError
from usvnet.web import sound, tables
from usvnet.web.names import dropped_path
from usvnet.web.projects import detection, receiving, trial
from usvnet.web.projects.dependencies import OpenProject, OpenWorkspace
from usvnet.web.projects.detection import ChosenSettings
from usvnet.web.projects.folder_changes import folder_changes
from usvnet.web.projects.frame import project_page
from usvnet.web.projects.project import DROPPED, Project
from usvnet.web.projects.roots import printable, sentence_of
from usvnet.web.projects.workspace import Workspace

router = APIRouter()
_API = "/api/projects/{project_id}"
_BATCH = "batch"


class _Stretch(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    file: str
    start_s: float = Field(ge=0)
    seconds: float = Field(gt=0, le=trial.LONGEST_S)
    settings: ChosenSettings
    channel: int = 1


class _Batch(BaseModel):
    """`replace` says that a person has agreed to the consequence for earlier work."""

    settings: ChosenSettings
    check: bool = True
    replace: bool = False


@router.get("/projects/{project_id}/settings")
def settings_page(request: Request, project: OpenProject) -> Response:
    config = {"lowest_threshold": trial.LOWEST_THRESHOLD}
    return project_page(request, project, "detect.html", presets=usvnet.presets(), config=config)


@router.get(f"{_API}/audio")
def describe_audio(workspace: OpenWorkspace, project: OpenProject) -> dict[str, Any]:
    audio = project.audio
    described: dict[str, Any] = {
        "folder": audio and printable(audio),
        "is_dropped": bool(audio and project.holds(audio)),
    }
    described |= {"has_run": project.has_run, "settings": detection.saved(project).model_dump()}
    described |= {"check": project.recall(_BATCH).get("check", _Batch.model_fields["check"].default)}
    try:
        names = list(workspace.recordings(project))
        cautions = folder_changes(workspace.session(project), names).cautions() if names else []
        return described | {"names": names, "cautions": cautions}
    except (usvnet.InputError, HTTPException) as error:
        return described | {"names": [], "problem": sentence_of(error)}


def _refuse_while_at_work(workspace: Workspace, project: Project) -> None:
    if workspace.jobs.under_way(project):
        raise UsageError("This project is at work. Wait for that, or cancel it, before you change its recordings.")


@router.post(f"{_API}/audio")
def choose_audio(workspace: OpenWorkspace, project: OpenProject, path: Annotated[str, Body(embed=True)]) -> None:
    _refuse_while_at_work(workspace, project)
    folder = workspace.roots.resolve(path)
    if not folder.is_dir():
        raise UsageError(f"{path}: is a file. Choose the folder that holds the recordings.")
    if workspace.folder.is_relative_to(folder):
        raise UsageError(f"{path}: holds your projects too. Choose the folder of this experiment's recordings.")
    for recording in usvnet.list_recordings(folder).values():
        workspace.confine(project, recording)
    project.store(audio=folder)


def _dropping_folder(workspace: Workspace, project: Project) -> Path:
    _refuse_while_at_work(workspace, project)
    audio = project.audio
    if audio and project.holds(audio):
        return audio
    if audio and project.has_run:
        raise UsageError(f"This project reads {printable(audio)} in place. Put new recordings there, and reload.")
    return project.folder / DROPPED


@router.post(f"{_API}/dropped")
def announce(
    request: Request, workspace: OpenWorkspace, project: OpenProject, size: Annotated[int, Body(embed=True, ge=0)]
) -> None:
    """Refusals come here, because a browser that is refused while it sends shows only a network error."""
    receiving.check_room(_dropping_folder(workspace, project), size, request.app.state.uploads.largest_mb)


@router.put(f"{_API}/dropped")
async def receive(
    request: Request, workspace: OpenWorkspace, project: OpenProject, name: str, size: Annotated[int, Query(ge=0)]
) -> dict[str, bool]:
    folder, wanted = _dropping_folder(workspace, project), dropped_path(name)
    receiving.check_room(folder, size, request.app.state.uploads.largest_mb)
    path = await receiving.receive(folder, wanted, size, request.stream())
    if project.audio != folder:
        project.store(audio=folder)
    return {"is_renamed": path != folder / wanted}


@router.delete(f"{_API}/dropped")
def remove_dropped(workspace: OpenWorkspace, project: OpenProject) -> None:
    _refuse_while_at_work(workspace, project)
    if project.audio != project.folder / DROPPED:
        raise UsageError("Only copies that were dropped into this project can be removed.")
    try:
        shutil.rmtree(project.audio)
    except OSError as error:
        raise write_failure(project.audio, error) from error
    project.store(audio=None)


def _planned(workspace: Workspace, project: Project, batch: _Batch) -> tuple[list[list[str]], str | None]:
    """Save the settings, and give the batch's commands and what they would do to earlier work."""
    chosen = detection.keywords(workspace, project, batch.settings)
    project.remember(detection.SECTION, chosen)
    project.remember(_BATCH, {"check": batch.check})
    names = project.recordings()
    if not (project.audio and names):
        return [], None
    consequence = detection.consequence(workspace, project, chosen, names)
    replace = batch.replace or bool(consequence)
    return detection.commands(project, project.audio, chosen, replace, batch.check), consequence


@router.post(f"{_API}/detection/plan")
def plan(workspace: OpenWorkspace, project: OpenProject, batch: _Batch) -> dict[str, Any]:
    commands, consequence = _planned(workspace, project, batch)
    chosen, session = project.recall(detection.SECTION), workspace.session(project)
    of_run = session.run.settings if session else None
    return {
        "defaults": detection.defaults(chosen),
        "differences": of_run and detection.differences(of_run, chosen),
        "of_run": of_run and of_run["method"] != "import" and detection.offered(of_run).model_dump(),
        "commands": [printable(command_text(argv)) for argv in commands],
        "consequence": consequence,
    }


@router.post(f"{_API}/detection")
def start(workspace: OpenWorkspace, project: OpenProject, batch: _Batch) -> dict[str, Any]:
    workspace.recordings(project)
    commands, consequence = _planned(workspace, project, batch)
    if not commands:
        raise UsageError("This project has no recordings yet. Choose their folder, or drop them.")
    if consequence and not batch.replace:
        raise HTTPException(409, consequence)
    return workspace.jobs.start(project, "detect", "Finding calls", commands).describe()


def _opened(workspace: Workspace, project: Project, stretch: _Stretch) -> tuple[usvnet.Audio, float, dict[str, Any]]:
    """The recording, the end of the stretch, and the keywords of detection."""
    path = project.recording_paths().get(stretch.file)
    if path is None:
        raise UsageError(f"{stretch.file} is no longer among this project's recordings. Reload the page.")
    workspace.confine(project, path)
    chosen = detection.keywords(workspace, project, stretch.settings)
    audio = usvnet.open_audio(path, time_expansion=chosen.get("time_expansion"))
    if stretch.start_s >= audio.duration_s:
        raise UsageError(f"{stretch.file} lasts only {audio.duration_s:.2f} s.")
    return audio, min(stretch.start_s + stretch.seconds, audio.duration_s), chosen


@router.post(f"{_API}/trial")
def try_settings(workspace: OpenWorkspace, project: OpenProject, stretch: _Stretch) -> Response:
    audio, end_s, chosen = _opened(workspace, project, stretch)
    calls, warnings = trial.find(audio, stretch.start_s, end_s, chosen)
    described = {"duration_s": audio.duration_s, "channels": audio.channels, "end_s": end_s}
    return JSONResponse(described | {"calls": tables.as_columns(calls), "warnings": [*audio.warnings, *warnings]})


@router.post(f"{_API}/trial/next")
def next_calls(workspace: OpenWorkspace, project: OpenProject, stretch: _Stretch) -> dict[str, Any]:
    audio, _, chosen = _opened(workspace, project, stretch)
    start_s, has_calls = trial.next_calls_s(audio, stretch.start_s, chosen)
    return {"start_s": start_s, "has_calls": has_calls}


@router.post(f"{_API}/trial/picture")
def trial_picture(workspace: OpenWorkspace, project: OpenProject, stretch: _Stretch) -> Response:
    audio, end_s, _ = _opened(workspace, project, stretch)
    png, edges = trial.picture(audio, stretch.channel, stretch.start_s, end_s)
    return Response(png, headers={"X-Edges": json.dumps(edges)}, media_type="image/png")


@router.post(f"{_API}/trial/sound")
def trial_sound(workspace: OpenWorkspace, project: OpenProject, stretch: _Stretch) -> Response:
    audio, end_s, _ = _opened(workspace, project, stretch)
    wav = sound.slowed_wav(audio, stretch.channel, stretch.start_s, end_s, sound.SLOWDOWNS[0])
    return Response(wav, media_type="audio/wav")
