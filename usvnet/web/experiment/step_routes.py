"""The Steps page: each later step's form, its command, and what it has written."""

import os
import shutil
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request
from fastapi.responses import FileResponse, Response
from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.files import write_failure
from usvnet._util.terminal import command_text
from usvnet.errors import UsageError, UsvnetError
from usvnet.web.experiment.comparison import check_groups_may_change
from usvnet.web.experiment.forms import checked_values, flag
from usvnet.web.experiment.groups import CellEdit
from usvnet.web.experiment.repeating import RUN_STEPS, repeat_command, section_of
from usvnet.web.experiment.scope import OpenScope, ProjectScope
from usvnet.web.experiment.sheets import EVENTS_HEADING, events_by_row, events_cell
from usvnet.web.experiment.step_forms import STEP_FORMS, StepForm, tuned_weights
from usvnet.web.names import folder_name
from usvnet.web.projects.frame import project_page
from usvnet.web.projects.project import CORRECTIONS, DROPPED, Project

router = APIRouter()

_API = "/api/projects/{project_id}"
_SHOWN_SUFFIXES = (".png", ".svg", ".csv", ".npz")
_TYPE_COUNTS = "classify/usage.csv"
_LONGEST_NAME = 60

Values = Annotated[dict[str, str], Body(embed=True)]


def _form(name: str) -> StepForm:
    if name not in STEP_FORMS:
        raise HTTPException(404, f"There is no step {name!r}.")
    return STEP_FORMS[name]


def _files(scope: ProjectScope, name: str) -> dict[str, Path]:
    if name == "fine-tune":
        return {path.name: path for path in tuned_weights(scope.project)}
    step = scope.run.step(name) if scope.session and name in RUN_STEPS else None
    return {own: path for own, path in step.files.items() if own.endswith(_SHOWN_SUFFIXES)} if step else {}


def _has_old_counts(scope: ProjectScope, step: "usvnet.Step") -> bool:
    """Types follow rejections and labels call by call, so `classify` stays current. The counts that it wrote do not."""
    paths = step.files.get(_TYPE_COUNTS), scope.project.run_folder / CORRECTIONS
    counted_at, corrected_at = (path.stat().st_mtime_ns if path and path.exists() else 0 for path in paths)
    return 0 < counted_at < corrected_at


def _state(scope: ProjectScope, name: str) -> dict[str, Any]:
    state: dict[str, Any] = {
        "values": scope.project.recall(section_of(name)),
        "files": [],
        "version": None,
        "problem": "",
    }
    try:
        if step := scope.run.step(name) if scope.session and name in RUN_STEPS else None:
            state |= {"version": step.version, "is_outdated": bool(step.outdated) or _has_old_counts(scope, step)}
            with suppress(UsageError, HTTPException):
                state["repeat"] = step.outdated and command_text(repeat_command(scope, name))
        return state | {"files": list(_files(scope, name))}
    except UsvnetError as error:
        return state | {"problem": str(error)}


def _has_calls_to_lose(scope: ProjectScope) -> bool:
    """A detection that has only begun, or is waiting, counts too."""
    project = scope.project
    is_at_work = any(job.is_under_way and job.commands[0][0] == "detect" for job in scope.workspace.jobs.of(project))
    return project.has_run or is_at_work or any(project.own_run_folder.glob("resume/*/*.arrow"))


def _name_for_import(scope: ProjectScope) -> str:
    stem = scope.project.name[:_LONGEST_NAME]
    names = (f"Imported{f' {number}' if number > 1 else ''} - {stem}" for number in count(1))
    return next(name for name in names if not (scope.workspace.folder / folder_name(name)).exists())


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _project_for_import(scope: ProjectScope) -> Project:
    """With the same recordings, settings and groups. Either project can then be deleted without the other."""
    source, audio = scope.project, scope.audio_folder()
    scope.path(str(audio))
    project = scope.workspace.create(_name_for_import(scope), audio=None if source.holds(audio) else audio)
    try:
        if source.holds(audio):
            shutil.copytree(audio, project.folder / DROPPED, copy_function=_link_or_copy)
            project.store(audio=project.folder / DROPPED)
        if (events := source.folder / "files" / "events").is_dir():
            shutil.copytree(events, project.folder / "files" / "events", symlinks=True, copy_function=_link_or_copy)
        if source.groups_path.is_file():
            shutil.copyfile(source.groups_path, project.groups_path)
    except OSError as error:
        raise write_failure(project.folder, error) from error
    for section in ("detection", "groups", "study"):
        project.remember(section, {key: own for key, own in source.recall(section).items() if key != "checkpoint"})
    return project


@router.get("/projects/{project_id}/steps")
def steps_page(request: Request, scope: OpenScope) -> Response:
    forms = [
        {"name": form.name, "title": form.title, "help": form.help, "button": form.button}
        | {"fields": [asdict(own) | {"choices": list(own.choices.items())} for own in form.fields]}
        for form in STEP_FORMS.values()
    ]
    return project_page(request, scope.project, "steps.html", config={"forms": forms})


@router.get(f"{_API}/steps")
def describe_steps(scope: OpenScope) -> dict[str, Any]:
    return {
        "has_run": scope.project.has_run,
        "imports_elsewhere": _has_calls_to_lose(scope),
        "weights_in_use": Path(scope.project.recall("detection").get("checkpoint", "")).name,
        "steps": {name: _state(scope, name) for name in STEP_FORMS},
    }


@router.post(f"{_API}/steps/{{name}}/command")
def show_command(scope: OpenScope, name: str, values: Values) -> dict[str, str]:
    """A form that is not yet complete is no failed request."""
    form = _form(name)
    try:
        command = form.command(scope, checked_values(form.fields, values, scope))
    except UsageError as error:
        return {"problem": str(error)}
    if name == "import":
        other = Project(scope.workspace.folder / folder_name(_name_for_import(scope)))
        command.append(flag("out", (other if _has_calls_to_lose(scope) else scope.project).own_run_folder))
    return {"command": command_text(command)}


@router.post(f"{_API}/steps/{{name}}")
def start_step(scope: OpenScope, name: str, values: Values) -> dict[str, str]:
    """Gives the project in which the work is done."""
    form = _form(name)
    checked = checked_values(form.fields, values, scope)
    command = form.command(scope, checked)
    if name == "import":
        if _has_calls_to_lose(scope):
            scope = ProjectScope(scope.workspace, _project_for_import(scope))
        command = [*form.command(scope, checked), flag("out", scope.project.own_run_folder)]
    scope.project.remember(section_of(name), checked)
    scope.start(name, form.title, command)
    return {"project_id": scope.project.id}


@router.post(f"{_API}/steps/{{name}}/again")
def repeat_step(scope: OpenScope, name: str) -> None:
    scope.start(name, _form(name).title, repeat_command(scope, name))


@router.get(f"{_API}/steps/{{name}}/file")
def step_file(scope: OpenScope, name: str, file: str) -> Response:
    if (path := _files(scope, name).get(file)) is None or not path.is_file():
        raise HTTPException(404, f"This step has no file {file}. Run it again.")
    scope.workspace.confine(scope.project, path)
    return FileResponse(
        path, filename=path.name, content_disposition_type="inline" if path.suffix == ".png" else "attachment"
    )


@router.post(f"{_API}/weights")
def use_weights(scope: OpenScope, file: Annotated[str, Body(embed=True)]) -> None:
    """For the next detection. The threshold that suited other weights, or another method, is dropped."""
    if (path := _files(scope, "fine-tune").get(file)) is None:
        raise HTTPException(404, f"This project has no weights {file}.")
    kept = {name: value for name, value in scope.project.recall("detection").items() if name != "threshold"}
    scope.project.remember("detection", kept | {"method": "net", "checkpoint": str(path)})


@router.post(f"{_API}/study-events")
def add_study_events(scope: OpenScope, paths: Annotated[list[str], Body(embed=True)]) -> dict[str, Any]:
    """Fill the groups' column of events, for the rows that the files are named after."""
    chosen, groups = [scope.path(path) for path in paths], scope.groups
    with groups.editing(None):
        check_groups_may_change(scope)
        saved = groups.read()
        table, names = saved.table, saved.table.cells(saved.table.file_column)
        found = events_by_row(chosen, table, saved.row_of_recording)
        files = {tuple(saved.sheet.recordings[row]): path for row, path in found.items()}
        if not files:
            raise UsageError(
                "None of these files is named after a recording, as usv-001.csv is after usv-001.wav. Rename them, "
                f"or type their paths under Recordings, in a column {EVENTS_HEADING}."
            )
        real, heading = scope.events_files(set(files.values())), saved.sheet.columns.get("events", EVENTS_HEADING)
        # A recording may have a row for each of several time windows.
        paths_of_rows = [files.get(tuple(own)) for own in saved.sheet.recordings]
        edits = [
            CellEdit(row, names[row], heading, events_cell(real[path], scope))
            for row, path in enumerate(paths_of_rows)
            if path
        ]
        table = table.with_columns([] if heading in table.headings else [heading]).filled(edits, {})
        groups.save(table)
    lacking = [name for name, cell in zip(names, table.cells(heading), strict=True) if not cell]
    return {"n_filled": len(edits), "heading": heading, "lacking": lacking}
